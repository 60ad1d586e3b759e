"""Makes every ZeroMQ socket, so that limits and endpoints stand in one place."""

import asyncio
import contextlib
import errno
from collections.abc import Sequence
from typing import cast

import zmq
import zmq.asyncio

from pipeline.codec import MAX_MESSAGE_BYTES
from pipeline.errors import InputError, SignError

Socket = zmq.asyncio.Socket

DEFAULT_ADDRESS = "tcp://127.0.0.1:5928"
# Up to here an oversized message is read, so that it can be counted and its sender told.
# Past it ZeroMQ hangs up before it allocates.
_HANG_UP_BYTES = 2 * MAX_MESSAGE_BYTES
# Every peer waits for a reply before it asks again, so honest queues stay far shorter.
_QUEUE_LENGTH = 64


class Sockets:
    """One process's sockets. Each node listens on one, and all who want it connect there."""

    def __init__(self) -> None:
        self._context = zmq.asyncio.Context()

    def listen(self, node: str) -> Socket:
        return self.bind(f"inproc://{node}")

    def share(self, socket: Socket, name: str) -> None:
        """Let `reach` find a socket that is already bound elsewhere."""
        socket.bind(f"inproc://{name}")

    def reach(self, node: str) -> Socket:
        return self.connect(f"inproc://{node}")

    def bind(self, address: str) -> Socket:
        socket = self._new(zmq.ROUTER)
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            socket.close()
            if error.errno == errno.EADDRINUSE:
                raise SignError(
                    f"the bus address {address} is in use, probably by another sign. "
                    "Stop that one, or choose another with --bus or bus.address."
                ) from error
            raise _bad_address(address, error) from error
        return socket

    def connect(self, address: str) -> Socket:
        socket = self._new(zmq.DEALER)
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            socket.close()
            raise _bad_address(address, error) from error
        return socket

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _new(self, kind: int) -> Socket:
        socket = self._context.socket(kind)
        socket.linger = 0
        socket.maxmsgsize = _HANG_UP_BYTES
        socket.sndhwm = socket.rcvhwm = _QUEUE_LENGTH
        return socket


def post(socket: Socket, frames: Sequence[bytes]) -> None:
    """Send without ever waiting. What finds no room is lost, and its asker asks again."""
    if not socket.closed:
        with contextlib.suppress(zmq.Again):
            cast("asyncio.Future[None]", socket.send_multipart(frames, zmq.DONTWAIT)).result()


def _bad_address(address: str, error: zmq.ZMQError) -> InputError:
    return InputError(
        f"cannot use {address!r} as a bus address: {zmq.strerror(error.errno or 0)}. "
        f"Write it like {DEFAULT_ADDRESS}."
    )
