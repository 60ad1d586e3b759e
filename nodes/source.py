"""The source node: plays content by its timestamps."""

import asyncio
import itertools
import time
from collections.abc import Generator
from dataclasses import replace
from typing import Self

from pydantic import model_validator

from nodes.content.media import count_frames, read_media
from nodes.content.patterns import PATTERNS, read_pattern
from nodes.content.picture import Fit, Picture
from nodes.settings import ConfigPath, KeyProblem, Table
from pipeline.errors import InputError, suggest
from pipeline.messages import Condition, Frame, Timing
from pipeline.node import Node
from pipeline.worker import Worker

Pictures = Generator[Picture, None, None]

_STILL_FRAME_S = 0.04
_RETRY_S = 2.0
# When decoding cannot keep up at all, a late frame is better than none.
_LONGEST_SKIP_NS = 200e6


class SourceConfig(Table):
    path: ConfigPath | None = None
    pattern: str | None = None
    fit: Fit = "contain"
    loop: bool = True

    @model_validator(mode="after")
    def _one_content(self) -> Self:
        if self.path and self.pattern:
            raise KeyProblem("pattern", "cannot stand beside `path`. Remove one of the two.")
        if self.pattern is not None and self.pattern not in PATTERNS:
            raise KeyProblem(
                "pattern", f"there is no {self.pattern!r}. {suggest(self.pattern, PATTERNS)}"
            )
        return self

    def read(self, size: tuple[int, int]) -> Pictures:
        if self.path:
            return read_media(self.path, size, self.fit)
        return read_pattern(self.pattern or "demo", size)

    def count_frames(self) -> int | None:
        return count_frames(self.path) if self.path else None


class _Source(Node):
    gives = (Frame,)

    def __init__(self, config: SourceConfig, size: tuple[int, int]) -> None:
        self._config = config
        self._size = size
        self._worker = Worker("source")
        self._pictures = config.read(size)
        self._first: Picture | None = None

    async def start(self) -> None:
        self._first = await self._next()

    async def stop(self) -> None:
        await self._worker.close(self._pictures.close)

    async def _next(self) -> Picture | None:
        picture, self._first = self._first, None
        return picture or await self._worker.call(lambda: next(self._pictures, None))

    async def _send(self, picture: Picture, due_ns: int = 0) -> None:
        timing = Timing(time_s=picture.time_s, duration_s=picture.duration_s, due_ns=due_ns)
        await self.publish(Frame(pixels=picture.pixels, timing=timing))
        self._port.counters.frames += 1


class OfflineSource(_Source):
    """One pass as fast as it is taken, of `frames` at most. A still gives just that many."""

    def __init__(self, config: SourceConfig, size: tuple[int, int], frames: int | None) -> None:
        super().__init__(config, size)
        self._frames = frames

    async def run(self) -> None:
        for count in itertools.count():
            if count == self._frames or (picture := await self._next()) is None:
                return
            if picture.duration_s is None and self._frames and not count:
                for number in range(self._frames):
                    time_s = number * _STILL_FRAME_S
                    await self._send(replace(picture, time_s=time_s, duration_s=_STILL_FRAME_S))
                return
            await self._send(picture)


class SourceNode(_Source):
    """Sends each frame `ahead_s` before it is due, so that every panel can load it on time."""

    def __init__(self, config: SourceConfig, size: tuple[int, int], ahead_s: float) -> None:
        super().__init__(config, size)
        self._ahead_ns = round(ahead_s * 1e9)

    async def run(self) -> None:
        origin_ns: int | None = time.monotonic_ns() + self._ahead_ns
        while origin_ns is not None:
            try:
                origin_ns = await self._play(origin_ns)
                self._port.resolve("source_error")
            except InputError as error:
                self._port.report(Condition(kind="source_error", message=str(error)))
                await asyncio.sleep(_RETRY_S)
                origin_ns = time.monotonic_ns() + self._ahead_ns
            if not self._config.loop:
                break
            self._pictures = self._config.read(self._size)
        await asyncio.Event().wait()

    async def _play(self, origin_ns: int) -> int | None:
        """One pass. Gives the time at which it ends, or None for a still."""
        end_ns, sent_ns = None, time.monotonic_ns()
        while picture := await self._next():
            due_ns = origin_ns + round(picture.time_s * 1e9)
            if picture.duration_s is None:
                await self._send(picture, due_ns)
                return None
            end_ns = due_ns + round(picture.duration_s * 1e9)
            now_ns = time.monotonic_ns()
            if end_ns < now_ns < sent_ns + _LONGEST_SKIP_NS:
                self._port.counters.dropped += 1
                continue
            await asyncio.sleep((due_ns - self._ahead_ns - now_ns) / 1e9)
            await self._send(picture, due_ns)
            sent_ns = time.monotonic_ns()
        return end_ns and max(end_ns, time.monotonic_ns())
