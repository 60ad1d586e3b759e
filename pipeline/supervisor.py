"""Runs a graph: starts its nodes, restarts those that crash, and stops them all."""

import asyncio
import logging
import time
from collections.abc import Callable

from pipeline.errors import SignError
from pipeline.graph import Graph, NodeSpec
from pipeline.hub import Hub
from pipeline.messages import Condition
from pipeline.node import Node
from pipeline.port import Port
from pipeline.sockets import Sockets

log = logging.getLogger(__name__)

_FIRST_BACKOFF_S = 0.1
_LONGEST_BACKOFF_S = 10.0


async def run_live(graph: Graph, address: str, on_ready: Callable[[str], None]) -> None:
    """Run until cancelled. `on_ready` gets the bound address once every node has started."""
    await _run(graph, address, on_ready)


async def run_offline(graph: Graph) -> None:
    """Run until every node has ended. No frame is dropped, no port bound, no crash survived."""
    await _run(graph, None, lambda _: None)


async def _run(graph: Graph, address: str | None, on_ready: Callable[[str], None]) -> None:
    sockets = Sockets()
    try:
        hub = None if address is None else Hub(sockets, graph, address)
        keepers = [_Keeper(sockets, graph, spec, offline=hub is None) for spec in graph]
        async with asyncio.TaskGroup() as tasks:
            servers = [tasks.create_task(keeper.port.serve()) for keeper in keepers]
            lives = []
            # One at a time, so that bad content is found before any panel is touched.
            for keeper in keepers:
                lives.append(tasks.create_task(keeper.keep()))
                await keeper.started.wait()
            if hub is not None:
                on_ready(hub.address)
            for keeper in keepers:
                keeper.go.set()
            if hub is not None:
                await hub.serve()
            await asyncio.wait(lives)
            for server in servers:
                server.cancel()
    except ExceptionGroup as group:
        raise _first(group) from None
    finally:
        sockets.close()


class _Keeper:
    """One node's life."""

    def __init__(self, sockets: Sockets, graph: Graph, spec: NodeSpec, offline: bool) -> None:
        self._spec = spec
        self._offline = offline
        self.started = asyncio.Event()
        self.go = asyncio.Event()
        gives = {
            kind: graph.readers(spec.name, kind) if offline else () for kind in spec.kind.gives
        }
        self.port = Port(
            sockets, spec.name, inputs=spec.inputs, gives=gives, serves=spec.kind._serves
        )

    async def keep(self) -> None:
        backoff_s = _FIRST_BACKOFF_S
        while True:
            born = time.monotonic()
            try:
                await self._live()
            except Exception as error:
                if self._offline or not self.started.is_set():
                    raise
                if time.monotonic() - born > _LONGEST_BACKOFF_S:
                    backoff_s = _FIRST_BACKOFF_S
                self._mourn(_first(error))
                await asyncio.sleep(backoff_s)
                backoff_s = min(2 * backoff_s, _LONGEST_BACKOFF_S)
                self.port.restarts += 1
            else:
                self.port.state = "finished"
                if self._offline:
                    await self.port.end()
                return

    async def _live(self) -> None:
        node: Node = self._spec.make()
        port = node._port = self.port
        try:
            await node.start()
            port.answer, port.details, port.state = node._answer, node._details, "running"
            port.resolve("node_down", port.name)
            self.started.set()
            await self.go.wait()
            await node.run()
        finally:
            port.detach()
            await node.stop()

    def _mourn(self, error: Exception) -> None:
        name = self._spec.name
        expected = isinstance(error, SignError)
        message = f"{name} stopped and is being restarted: {error if expected else repr(error)}"
        log.error("%s", message, exc_info=None if expected else error)
        self.port.state = "restarting"
        self.port.report(
            Condition(kind="node_down", message=message, panel=self._spec.panel, subject=name)
        )


def _first(error: Exception) -> Exception:
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
    return error
