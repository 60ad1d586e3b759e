"""Streams of messages between nodes.

A reader asks for each message when it is ready for it, and the writer answers with the newest.
So no queue can fill with stale frames, a late reader gets the current picture, and the first
request is the handshake. Made lossless, a writer waits until all its readers have asked again.
"""

import asyncio
import logging
import secrets
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, Self

import zmq

from pipeline.codec import M, Malformed, Message, build, pack, unpack
from pipeline.messages import End
from pipeline.requests import Next
from pipeline.sockets import Socket, post

log = logging.getLogger(__name__)

Envelope = tuple[bytes, ...]

# A restarted writer has forgotten who was waiting.
_ASK_AGAIN_MS = 400
_MOST_WAITING = 256
# A writer's cursors start at random. One further off than this is from a restarted writer.
_SAME_RUN = 2**32


@dataclass
class Counters:
    frames: int = 0
    dropped: int = 0
    malformed: int = 0

    def reject(self, who: str, error: Exception) -> None:
        """Count a bad message. The log thins out, so that a flood cannot fill a disk."""
        self.malformed += 1
        if self.malformed.bit_count() == 1:
            log.warning("%s dropped a bad message (%d so far): %s", who, self.malformed, error)


class Outlet:
    """The writing end. It keeps the last `depth` messages for readers that lag."""

    def __init__(self, socket: Socket, depth: int = 1, wait_for: Iterable[str] = ()) -> None:
        self._socket = socket
        self._kept: deque[bytes] = deque(maxlen=depth)
        self._cursor = secrets.randbits(52) + 1
        self._waiting: dict[Envelope, None] = {}
        self._wait_for = frozenset(wait_for)
        self._behind: set[str] = set()
        self._all_read = asyncio.Event()

    async def publish(self, message: Message) -> None:
        while self._behind:
            self._all_read.clear()
            await self._all_read.wait()
        self.put(message)

    def put(self, message: Message) -> None:
        """Publish without waiting for any reader."""
        self._cursor += 1
        data = pack(message, cursor=self._cursor)
        self._kept.append(data)
        self._behind = set(self._wait_for)
        waiting, self._waiting = self._waiting, {}
        for envelope in waiting:
            post(self._socket, (*envelope, data))

    def serve(self, envelope: Envelope, request: Next) -> None:
        lag = self._cursor - request.after
        if lag and self._kept:
            back = min(lag, len(self._kept)) if 0 < lag < _SAME_RUN else 1
            post(self._socket, (*envelope, self._kept[-back]))
            return
        self._waiting[envelope] = None
        if len(self._waiting) > _MOST_WAITING:
            del self._waiting[next(iter(self._waiting))]
        self._behind.discard(request.reader)
        if not self._behind:
            self._all_read.set()


class Inlet(Generic[M]):
    """The reading end: an async iterator, which ends only when an offline stream does."""

    def __init__(
        self, socket: Socket, writer: str, kind: type[M], reader: str, counters: Counters
    ) -> None:
        self._socket = socket
        self._socket.rcvtimeo = _ASK_AGAIN_MS
        self._writer = writer
        self._kind = kind
        self._reader = reader
        self._counters = counters
        self._cursor = 0

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> M:
        self._ask()
        while True:
            try:
                fields = unpack((await self._socket.recv_multipart())[-1])
                if not self._advance(fields.get("cursor")):
                    continue
                if fields["type"] == End.TYPE:
                    raise StopAsyncIteration
                return build(self._kind, fields)
            except zmq.Again:
                self._ask()
            except Malformed as error:
                self._counters.reject(self._reader, error)

    def close(self) -> None:
        self._socket.close()

    def _ask(self) -> None:
        request = Next(stream=self._kind.TYPE, after=self._cursor, reader=self._reader)
        post(self._socket, (b"", pack(request, to=self._writer)))

    def _advance(self, cursor: object) -> bool:
        """False for a repeat, which comes when an answer crosses a second request."""
        if type(cursor) is not int:
            raise Malformed("a stream message has no cursor")
        step = cursor - self._cursor
        if -_SAME_RUN < step <= 0:
            return False
        if 0 < step < _SAME_RUN:
            self._counters.dropped += step - 1
        self._cursor = cursor
        return True
