"""The source node of a running sign."""

import asyncio
import contextlib
import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from nodes.blackout import AwaitBlackout, BlackoutFollower
from nodes.source.config import SourceConfig
from nodes.source.content.picture import Picture, Pixels
from nodes.source.held import Held
from nodes.source.mixer import LOOK_AHEAD_S
from nodes.source.overlay import Overlay
from nodes.source.player import Player
from nodes.source.receivers.config import ReceiverConfig, UniverseConfig
from nodes.source.receivers.listener import Listener, listen
from nodes.source.receivers.udp import PortTaken
from nodes.source.source_requests import (
    GetSource,
    Release,
    SetBrightness,
    Show,
    ShowText,
    SourceState,
)
from nodes.source.stage import Stage
from pipeline.bus.codec import Message
from pipeline.bus.messages import Condition, Frame, Timing
from pipeline.bus.requests import Done
from pipeline.errors import InputError
from pipeline.runtime.node import BuiltinNode

_RETRY_S = 2.0
_STREAM_HOLD_S = 2.5
# Content that takes longer than this to open is left to the watchdog, and the sign starts.
_PEEK_TIMEOUT_S = 5.0
# Opening a large file or a stream may take this much longer than the watchdog gives other nodes.
_DECODE_GRACE_NS = 2_000_000_000
_LIVE = Timing(live=True)


class SourceNode(BuiltinNode):
    """Publishes the sign's frames, from its configured content or from a live input.

    Frames of the configured ("own") content are sent `ahead_s` before they are due. Live frames,
    from clients or network receivers, are sent at once. The `Stage` chooses between them.
    """

    gives = (Frame,)
    serves = (Show, ShowText, Release, SetBrightness, AwaitBlackout, GetSource)

    def __init__(self, config: SourceConfig, size: tuple[int, int], ahead_s: float) -> None:
        self._config = config
        self._size = size
        self._dimmer = config.dimmer()
        self._blackout = BlackoutFollower()
        self._loop = asyncio.get_running_loop()
        self._blank = Frame(pixels=np.zeros((size[1], size[0], 3), np.uint8))
        self._stage = Stage(self._blank, self._put, self._level)
        self._reader = config.reader(size, self._report_soon)
        self._overlay: Overlay | None = None
        self._put_own = self._stage.show_own
        if config.zones:
            self._overlay = Overlay(
                config, size, ahead_s, self._stage.show_own, self._report_soon, self._count_drop
            )
            self._put_own, ahead_s = self._overlay.show_own, ahead_s + LOOK_AHEAD_S
        self._player = Player(self._reader, ahead_s, self._count_drop, self._expect_picture)
        tables = {"ddp": config.ddp, "sacn": config.sacn, "artnet": config.artnet}
        self._receivers = {name: table for name, table in tables.items() if table}
        self._listeners: dict[str, Listener] = {}
        self._problems: set[str] = set()

    async def start(self) -> None:
        config, memory = self._config, self.port.memory
        self._held = Held(self.port, self._stage, self._blank)
        self._dimmer.brightness = memory.get("brightness", 1.0)
        self._following = asyncio.create_task(self._blackout.run(self.port, self._stage.refresh))
        await self._blackout.until(lambda: self._blackout.known)
        if not (config.is_stream or config.text_file or config.playlist or self.port.restarts):
            await self._check_content()
        await self._held.restore()
        await self._listen()

    async def _listen(self) -> None:
        """Open each receiver that is not open yet."""
        for name, table in self._receivers.items():
            if name in self._listeners:
                continue
            key, deliver = f"source.{name}", partial(self._receive, name, table)
            try:
                listener = await listen(key, table, self._size, deliver, self.port.counters)
            except PortTaken as error:
                # Lighting software binds the E1.31 and Art-Net ports even to send. What has DDP's
                # is another display, which is a mistake in the config.
                if not isinstance(table, UniverseConfig):
                    raise
                self._report(key, str(error))
            else:
                self._listeners[name] = listener
                self._report(key, None)

    async def _wait_for_ports(self) -> None:
        while len(self._listeners) < len(self._receivers):
            await asyncio.sleep(_RETRY_S)
            await self._listen()

    async def _check_content(self) -> None:
        """Fail for a single piece of content that cannot be read, which is a mistake in the config.

        A folder's files, like a stream, a text file or a playlist's, may become available later.
        """
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._player.peek(), _PEEK_TIMEOUT_S)
        except InputError:
            if not self._reader.is_playlist:
                raise

    async def stop(self) -> None:
        self._following.cancel()
        for listener in self._listeners.values():
            listener.close()
        parts = self._held, self._player, self._overlay
        await asyncio.gather(*(part.close() for part in parts if part), return_exceptions=True)
        self._stage.close()
        for subject in list(self._problems):
            self._report(subject, None)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._stage.run(bool(self._config.schedule)))
            tasks.create_task(self._wait_for_ports())
            if self._overlay:
                await self._overlay.line_up(self._player)
                tasks.create_task(self._overlay.run())
            await self._play_own()
            self.port.flow.arrived(self.port.name)

    async def _play_own(self) -> None:
        """Play the configured content, looping it and retrying after errors if so configured."""
        config = self._config
        while True:
            try:
                animated = await self._player.play(self._show_own)
            except InputError as error:
                self._report("", config.without_folders(str(error)))
                # An error that comes at once is no stall. But a stream that times out again and
                # again stays stalled, instead of raising a new fault for each attempt.
                self.port.flow.withdraw(self.port.name)
                if not config.retries:
                    return
                await asyncio.sleep(_RETRY_S)
                # Blank the sign, so that the last picture of a lost source does not look current.
                if not config.path or self._reader.is_playlist:
                    self._put_own("nothing", self._blank)
            else:
                self._report("", None)
                if not (animated and config.repeats):
                    return

    def _expect_picture(self, needed_ns: int | None) -> None:
        if needed_ns is None:
            self.port.flow.arrived(self.port.name)
        else:
            self.port.flow.expect(
                self.port.name, self._reader.stalled, needed_ns + _DECODE_GRACE_NS
            )

    async def _show_own(self, picture: Picture, due_ns: int) -> None:
        # A playlist item or a stream clears the fault with its first picture. A single file may be
        # truncated further on, so only a complete pass clears its fault.
        if picture.label or self._config.is_stream:
            self._report("", None)
        live = self._config.is_stream
        timing = Timing(
            time_s=picture.time_s, duration_s=picture.duration_s, due_ns=due_ns, live=live
        )
        frame = Frame(pixels=picture.pixels, timing=timing)
        self._put_own(picture.label or self._config.label, frame)

    def _receive(self, name: str, table: ReceiverConfig, pixels: Pixels | None) -> None:
        """Show a frame from a network receiver. `pixels` is None when its stream has ended."""
        if pixels is None:
            self._stage.release(name)
            return
        frame = Frame(pixels=pixels, linear=table.linear, timing=_LIVE)
        if table.hold_s < math.inf:
            self._stage.show(name, name, frame, table.hold_s)
        else:  # No silence ends this stream, so the receiver must be told when `Release` does.
            self._stage.show(name, name, frame, None)
            self._stage.when_ended(name, lambda: self._listeners[name].end_stream())

    async def answer(self, request: Message) -> Message:
        reply = Done()
        match request:
            case GetSource():
                return self._state()
            case Show():
                await self._show(request)
            case ShowText():
                reply = await self._held.show(request)
            case Release(stream=None):
                self._stage.release_held()
            case Release(stream=stream):
                self._stage.release(f"stream {stream}")
            case SetBrightness(brightness=brightness):
                self._dimmer.brightness = brightness
                self.port.remember(brightness=brightness)
            case AwaitBlackout(on=on):
                await self._blackout.until(lambda: self._blackout.on == on)
        self._stage.refresh()
        await self._stage.settled()
        await self.port.remembered()
        return reply

    async def _show(self, request: Show) -> None:
        height, width, _ = request.pixels.shape
        if (width, height) != self._size:
            raise InputError(
                f"the picture is {width}x{height}. Fit it to {self._size[0]}x{self._size[1]}."
            )
        if request.stream:
            frame = Frame(pixels=request.pixels, timing=_LIVE)
            self._stage.show(f"stream {request.stream}", "stream", frame, _STREAM_HOLD_S)
        else:
            await self._held.show(request)

    def _state(self) -> SourceState:
        return SourceState(
            width=self._size[0],
            height=self._size[1],
            fit=self._config.fit,
            background=self._config.background,
            brightness=self._dimmer.brightness,
            scheduled=self._dimmer.scheduled(self._blackout.time),
            blackout=self._blackout.on,
            playing=_encodable(self._stage.playing or self._config.label),
            live=self._stage.is_live,
            text=self._held.text,
        )

    def details(self) -> Mapping[str, Any]:
        details: dict[str, Any] = {"playing": self._state().playing, "brightness": self._level()}
        details |= dict.fromkeys(self._receivers, "waiting for its port")
        for name, listener in self._listeners.items():
            details[name] = listener.address
            for line in listener.ignored.lines(time.monotonic()):
                details.setdefault("ignored", []).append(line)
        return details

    def _level(self) -> float:
        return 0.0 if self._blackout.on else self._dimmer.level(self._blackout.time)

    def _put(self, frame: Frame) -> None:
        self.port.put(frame)
        self.port.counters.frames += 1

    def _count_drop(self) -> None:
        self.port.counters.dropped += 1

    def _report(self, subject: str, problem: str | None) -> None:
        """Report a `source_error` for `subject`, or clear it if `problem` is None."""
        subject = _encodable(subject)
        if problem is None:
            self._problems.discard(subject)
            self.port.resolve("source_error", subject)
        else:
            self._problems.add(subject)
            self.port.report(Condition(kind="source_error", message=problem, subject=subject))

    def _report_soon(self, subject: str, problem: str | None) -> None:
        """Like `_report`, but safe to call from the decoding thread."""
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._report, subject, problem)


def _encodable(text: str) -> str:
    """Replace what UTF-8 cannot encode. File names may hold such bytes, and the bus needs UTF-8."""
    return text.encode(errors="replace").decode()
