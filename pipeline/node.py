"""The base class of every node."""

import time
from collections.abc import Mapping
from typing import Any, ClassVar

from pipeline.codec import Malformed, Message
from pipeline.messages import Window
from pipeline.port import Port


class Node:
    """An async task that talks only over the bus.

    Most nodes set `takes` and `gives` and write `process`. A node that crashes is stopped, made
    anew and started again.
    """

    takes: ClassVar[type[Message] | None] = None
    """What it reads from its input."""
    gives: ClassVar[tuple[type[Message], ...]] = ()
    """What it publishes."""
    _serves: ClassVar[tuple[type[Message], ...]] = ()
    _window: Window | None = None
    """The part of the canvas that it needs."""
    _port: Port

    async def start(self) -> None:
        """Open what the node needs. An error at the first start stops the whole sign."""

    async def stop(self) -> None:
        """Release it again. Called on every exit, also when `start` failed."""

    async def process(self, message: Any) -> Message | None:
        """Turn one input into one output, or into none."""
        raise NotImplementedError

    async def run(self) -> None:
        """Feed `process`. A node with no input writes its own `run` and calls `publish`."""
        await self._consume(self._port.inputs[0])

    async def publish(self, message: Message) -> None:
        await self._port.publish(message)

    async def _consume(self, writer: str) -> None:
        if self.takes is None:
            raise NotImplementedError("a node that takes nothing needs a `run` of its own")
        async for message in self._port.read(writer, self.takes, window=self._window):
            self._port.busy += 1
            began_ns = time.monotonic_ns()
            try:
                result = await self.process(message)
            except Malformed as error:
                self._port.counters.reject(self._port.name, error)
                continue
            finally:
                self._port.busy -= 1
            self._port.counters.frames += 1
            self._port.processed(message, began_ns)
            if result is not None:
                await self.publish(result)

    async def _answer(self, request: Any) -> Message:
        """Reply to a request of a type in `_serves`."""
        raise NotImplementedError

    def _details(self) -> Mapping[str, Any]:
        """Extra figures for `status`."""
        return {}
