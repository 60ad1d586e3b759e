"""Talks to a running sign from another process."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nodes.requests import Faults, GetFaults
from nodes.source.requests import GetSource, SetBrightness, Show, SourceState
from pipeline.calls import Caller
from pipeline.codec import M, Message
from pipeline.keys import credentials
from pipeline.messages import Fault
from pipeline.requests import Done
from pipeline.sockets import DEFAULT_ADDRESS, Sockets

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from PIL.Image import Image

_WAIT_S = 2.0
_PATIENCE_S = 3.0


class Sign:
    """A connection to a running sign. Get one from `connect`."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller

    async def show(self, image: "Image | NDArray[Any]", *, duration_s: float | None = None) -> None:
        """Show a picture, fitted as the sign's config says, until it is replaced or time is up.

        An array is [height, width] or [height, width, 3 or 4], of 0 to 255, or of floats to 1.
        """
        from nodes.content.arrays import fit_any

        state = await self._call(GetSource(), SourceState)
        pixels = await asyncio.to_thread(fit_any, image, (state.width, state.height), state.fit)
        await self._call(Show(pixels=pixels, duration_s=duration_s), Done)

    async def set_brightness(self, brightness: float) -> None:
        """Scale the sign's light, from 0 to 1."""
        await self._call(SetBrightness(brightness=brightness), Done)

    async def faults(self) -> AsyncIterator[Fault]:
        """The active faults, and then each event as it happens."""
        async for event in self._events(None, follow=True):
            yield event

    async def _events(self, since: int | None, follow: bool) -> AsyncIterator[Fault]:
        wait_s = 0.0
        while True:
            request = GetFaults(since=since, wait_s=wait_s)
            reply = await self._call(request, Faults, wait_s + _PATIENCE_S)
            for event in reply.events:
                yield event
            if not follow and (since is None or not reply.events):
                return
            since, wait_s = reply.seq, _WAIT_S if follow else 0.0

    async def _call(self, request: Message, reply: type[M], timeout_s: float = _PATIENCE_S) -> M:
        return await self._caller.call(request, reply, timeout_s)


@contextlib.asynccontextmanager
async def connect(
    address: str = DEFAULT_ADDRESS,
    *,
    key: str | os.PathLike[str] | None = None,
    sign_key: str | os.PathLike[str] | None = None,
) -> AsyncIterator[Sign]:
    """Calls on the result raise `SignError` if no sign answers at `address`.

    For a sign with keys, `key` is your .key file and `sign_key` the sign's .pub file.
    """
    keys = credentials(Path(key) if key else None, Path(sign_key) if sign_key else None)
    sockets = Sockets()
    silence = f"no sign answers at {address}. Start one with `tlcsign run`, or check the address"
    silence += " and the keys." if keys else ". If the sign has keys, give yours."
    try:
        yield Sign(Caller(lambda: sockets.connect(address, keys), silence))
    finally:
        sockets.close()
