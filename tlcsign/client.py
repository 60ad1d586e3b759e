"""Talks to a running sign from another process."""

import asyncio
import contextlib
import logging
import math
import os
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nodes.requests import Faults, GetFaults
from nodes.source.requests import GetSource, SetBrightness, Show, SourceState
from pipeline.calls import Caller
from pipeline.codec import M, Message
from pipeline.errors import InputError, SignError
from pipeline.keys import credentials
from pipeline.messages import Fault
from pipeline.requests import Done
from pipeline.sockets import DEFAULT_ADDRESS, Sockets
from tlcsign.address import bus_address

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from PIL.Image import Image

log = logging.getLogger(__name__)

_WAIT_S = 2.0
_PATIENCE_S = 3.0
_RESTART_S = 30.0
_RETRY_S = 0.2


class Sign:
    """A connection to a running sign. Get one from `connect`: its constructor is not public."""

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
        if not 0 <= brightness <= 1:
            raise InputError(f"brightness cannot be {brightness}. Give 0 to 1.")
        await self._call(SetBrightness(brightness=brightness), Done)

    async def faults(self, *, since: int | None = None) -> AsyncIterator[Fault]:
        """The active faults, or the events after number `since`, and then each new event.

        Once the sign has answered, this outlasts its restarts and fills every gap from the
        journal. Where it cannot, it logs a warning.
        """
        async for event in self._events(since, follow=True):
            yield event

    async def _events(
        self, since: int | None, follow: bool, wait_for_sign: bool = False
    ) -> AsyncIterator[Fault]:
        patience_s = math.inf if follow else _RESTART_S
        reply = await self._ask(GetFaults(since=since), math.inf if wait_for_sign else 0)
        if since is None:
            page = reply
            while True:
                for event in page.events:
                    if event.seq <= reply.seq:  # A later one comes again below.
                        yield event
                if not page.more:
                    break
                page = await self._ask(GetFaults(active_after=page.events[-1].seq), patience_s)
            reply = Faults(events=(), seq=reply.seq, time=reply.time)
        elif reply.renumbered:
            log.warning("there is no event %d: the journal ends at %d.", since, reply.seq)
        seen = reply.seq if since is None or reply.renumbered else since
        while True:
            for event in reply.events:
                _report_gap(seen, event.seq - 1)
                seen = event.seq
                yield event
            _report_gap(seen, reply.seq)
            if not (follow or reply.more):
                return
            seen = reply.seq
            request = GetFaults(since=seen, since_time=reply.time, wait_s=_WAIT_S * follow)
            reply = await self._ask(request, patience_s)
            if reply.renumbered:
                log.warning("the sign's numbering has started anew. Its whole journal follows.")
                seen, reply = 0, Faults(events=(), seq=0, more=True)

    async def _ask(self, request: GetFaults, patience_s: float) -> Faults:
        give_up_s, told = time.monotonic() + patience_s, False
        while True:
            try:
                return await self._call(request, Faults, request.wait_s + _PATIENCE_S)
            except SignError as error:
                if isinstance(error, InputError) or time.monotonic() >= give_up_s:
                    raise
                if not told:
                    log.warning("waiting: %s", error)
                told = True
            await asyncio.sleep(_RETRY_S)

    async def _call(self, request: Message, reply: type[M], timeout_s: float = _PATIENCE_S) -> M:
        return await self._caller.call(request, reply, timeout_s)


def _report_gap(seen: int, upto: int) -> None:
    if upto > seen:
        log.warning("the journal no longer holds events %d to %d.", seen + 1, upto)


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
    address = bus_address(address)
    keys = credentials(Path(key) if key else None, Path(sign_key) if sign_key else None)
    sockets = Sockets()
    silence = f"no sign answers at {address}. Start one with `tlcsign run`, or check the address"
    silence += " and the keys." if keys else ". If the sign has keys, give yours."
    try:
        yield Sign(Caller(lambda: sockets.connect(address, keys), silence))
    finally:
        sockets.close()
