"""Talks to a running sign from another process."""

import contextlib
from collections.abc import AsyncIterator

from nodes.requests import Faults, GetFaults
from pipeline.calls import Caller
from pipeline.codec import M, Message
from pipeline.messages import Fault
from pipeline.sockets import DEFAULT_ADDRESS, Sockets

_WAIT_S = 2.0
_PATIENCE_S = 3.0


class Sign:
    """A connection to a running sign. Get one from `connect`."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller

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
async def connect(address: str = DEFAULT_ADDRESS) -> AsyncIterator[Sign]:
    """Calls on the result raise `SignError` if no sign answers at `address`."""
    sockets = Sockets()
    silence = f"no sign answers at {address}. Start one with `tlcsign run`, or check the address."
    try:
        yield Sign(Caller(lambda: sockets.connect(address), silence))
    finally:
        sockets.close()
