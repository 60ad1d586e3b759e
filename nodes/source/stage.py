"""Chooses which input the sign shows."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from pipeline.bus.messages import Frame
from pipeline.ticks import tick_after

HELD = "held"
"""The `owner` name for a picture or text that a client left showing. New inputs replace it."""

_MAX_INPUTS = 32
_DIMMER_POLL_S = 1.0


@dataclass
class _Input:
    """One input's latest frame, with the timer that ends it and a callback for when it ends."""

    label: str
    frame: Frame
    expiry: asyncio.TimerHandle | None = None
    on_end: Callable[[], object] = lambda: None


class Stage:
    """Chooses the frame to publish, and stamps it with the current brightness.

    Live inputs (network receivers, client streams, and a held picture or text) form a stack, keyed
    by an `owner` name. The one that started last is shown. When there is none, the sign's own
    content is shown.
    """

    def __init__(
        self, blank: Frame, put: Callable[[Frame], None], brightness: Callable[[], float]
    ) -> None:
        self._put = put
        self._brightness = brightness
        self._own = _Input("", blank)
        self._live: dict[str, _Input] = {}
        self._sent: tuple[Frame, float] | None = None
        self._last_due_ns = 0
        self._changed = asyncio.Event()
        self._settled = asyncio.Event()
        self._blank = blank

    @property
    def is_live(self) -> bool:
        return bool(self._live)

    @property
    def playing(self) -> str:
        return self._showing.label

    def show_own(self, label: str, frame: Frame) -> None:
        """Set the current frame of the sign's own content.

        That content keeps playing behind a live input, so it is at the right point when it returns.
        """
        self._own = _Input(label, frame)
        if not self._live:
            self._send(frame, frame.timing.due_ns)

    def show(self, owner: str, label: str, frame: Frame, hold_s: float | None) -> None:
        """Start or continue a live input. It ends after `hold_s`, unless that is None."""
        if owner not in self._live:
            self.release(HELD)
            if len(self._live) == _MAX_INPUTS:
                self.release(next(iter(self._live)))
        elif expiry := self._live[owner].expiry:
            expiry.cancel()
        entry = self._live.setdefault(owner, _Input(label, frame))
        if hold_s is not None:
            entry.expiry = asyncio.get_running_loop().call_later(hold_s, self.release, owner)
        self.update(owner, frame)

    def update(self, owner: str, frame: Frame) -> None:
        """Change an input's picture without restarting its timeout."""
        self._live[owner].frame = frame
        self.refresh()

    def when_ended(self, owner: str, call: Callable[[], object]) -> None:
        self._live[owner].on_end = call

    def release(self, owner: str) -> None:
        if entry := self._live.pop(owner, None):
            if entry.expiry:
                entry.expiry.cancel()
            entry.on_end()
            self.refresh()

    def release_held(self) -> None:
        """End the held picture or text. If there is none, end the inputs that have no timeout."""
        endless = [owner for owner, entry in self._live.items() if not entry.expiry]
        for owner in [HELD] if HELD in self._live else endless:
            self.release(owner)

    def close(self) -> None:
        for owner in list(self._live):
            self.release(owner)
        self._settled.set()

    def refresh(self) -> None:
        """Make `run` publish a frame if the picture or the brightness has changed."""
        self._settled.clear()
        self._changed.set()

    async def settled(self) -> None:
        """Wait until the changes made so far have been published."""
        await self._settled.wait()

    async def run(self, has_schedule: bool) -> None:
        """Publish a frame after each `refresh`. With a schedule, also watch the brightness."""
        loop = asyncio.get_running_loop()
        self.refresh()
        while True:
            poll_at_s = tick_after(loop.time(), _DIMMER_POLL_S) if has_schedule else None
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(poll_at_s):
                    await self._changed.wait()
            # Wait until the frames that were sent early are due. A frame that overtook them would
            # cause them to be dropped.
            while self._is_stale() and (early_ns := self._last_due_ns - time.monotonic_ns()) > 0:
                await asyncio.sleep(early_ns / 1e9)
            if self._is_stale():
                self._send(self._showing.frame, time.monotonic_ns())
            self._changed.clear()
            self._settled.set()

    @property
    def _showing(self) -> _Input:
        return next(reversed(self._live.values()), self._own)

    def _is_stale(self) -> bool:
        """Whether the last frame published differs from what should be showing now."""
        if self._sent is None:
            # Nothing has been sent yet. After a restart the panels may still show an old picture,
            # so a blackout or a dimmed level must be sent even if there is no content.
            return self._showing.frame is not self._blank or self._brightness() != 1
        return self._sent[0] is not self._showing.frame or self._sent[1] != self._brightness()

    def _send(self, frame: Frame, due_ns: int) -> None:
        self._last_due_ns = max(due_ns, self._last_due_ns + 1)
        self._sent = (frame, self._brightness())
        if frame.timing.due_ns != self._last_due_ns:
            frame = replace(frame, timing=replace(frame.timing, due_ns=self._last_due_ns))
        if frame.brightness != self._sent[1]:
            frame = replace(frame, brightness=self._sent[1])
        self._put(frame)
