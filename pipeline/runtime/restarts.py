"""Restarts a node, or a child process of nodes, when it crashes or hangs."""

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from pipeline.bus.messages import Condition
from pipeline.errors import SignError
from pipeline.logs import printable
from pipeline.retry import Backoff
from pipeline.runtime.children import START_TIMEOUT_BEATS, Child
from pipeline.runtime.graph import Graph, NodeSpec
from pipeline.runtime.instance import Instance, within
from pipeline.runtime.port import STALLED, Port
from pipeline.runtime.switch import BEAT_S, BEATS_TO_DIE
from pipeline.ticks import on_each_tick

log = logging.getLogger(__name__)

_FIRST_BACKOFF_S = 0.05
_LONGEST_BACKOFF_S = 10.0
_WATCH_EVERY_BEATS = 2
# A node that has had nothing to do since its restart counts as working after this long.
_IDLE_BEATS = 4


def report_down(port: Port, specs: Sequence[NodeSpec], reason: str) -> None:
    for spec in specs:
        message = f"Node {spec.name} is down: {reason}"
        port.report(
            Condition(kind="node_down", message=message, panel=spec.panel, subject=spec.name)
        )


def report_up(port: Port, name: str) -> None:
    port.resolve("node_down", name)


class Runner(ABC):
    """Runs a node or a child process, and restarts it after a failure, with a growing delay.

    A node is reported as `node_down` from its failure until it has shown that it works again. A
    failure before the first successful start, or any failure offline, is raised instead, and stops
    the sign.

    The runner sets `started` once its nodes have started, and then waits for the supervisor to set
    `go` before it lets them run.
    """

    STEADY_S: ClassVar[float]
    """A run that lasts this long resets the delay. It is more than a hang takes to be noticed."""

    def __init__(self, specs: Sequence[NodeSpec], port: Port, offline: bool) -> None:
        self.specs = specs
        self.port = port
        self.started = asyncio.Event()
        self.go = asyncio.Event()
        self.finished = asyncio.Event()
        self.restarts = 0
        self.down = False
        self._offline = offline
        self._backoff = Backoff(_FIRST_BACKOFF_S, _LONGEST_BACKOFF_S)
        self._running_since_s = math.inf

    async def keep_running(self) -> None:
        while True:
            try:
                await self._run_once()
                break
            except Exception as error:
                if self._offline or not self.started.is_set():
                    raise
                self._report_failure(error)
            finally:
                await self._stop_fully()
            await asyncio.sleep(self._backoff.next_delay_s())
            self.restarts += 1
        await self._finish()

    @abstractmethod
    async def _run_once(self) -> None:
        """Start and run the nodes. Raises when they fail, and returns if they finish."""

    @abstractmethod
    async def _stop(self) -> None:
        """Clean up after `_run_once`, within a bounded time."""

    async def _finish(self) -> None:
        self.finished.set()

    async def _stop_fully(self) -> None:
        """Let `_stop` run to its end, even if the sign is shut down meanwhile."""
        stopping = asyncio.create_task(self._stop())
        try:
            await asyncio.shield(stopping)
        finally:
            await stopping

    async def _report_ready_and_wait(self) -> None:
        self.down = False
        self.started.set()
        await self.go.wait()
        self._running_since_s = time.monotonic()

    def _report_failure(self, error: Exception) -> None:
        if time.monotonic() - self._running_since_s > self.STEADY_S:
            self._backoff.reset()
        self.down, self._running_since_s = True, math.inf
        self._log("failed and will be restarted", error)
        report_down(self.port, self.specs, _reason(error))

    def _log(self, event: str, error: Exception) -> None:
        names = ", ".join(spec.name for spec in self.specs)
        traceback = None if isinstance(error, SignError) else error
        log.error("node %s %s: %s", names, event, printable(_reason(error)), exc_info=traceback)


class NodeRunner(Runner):
    """Runs one node in this process. Each restart makes a new instance on the same port."""

    STEADY_S = 10.0
    _instance: Instance

    def __init__(self, spec: NodeSpec, graph: Graph, port: Port, offline: bool) -> None:
        super().__init__([spec], port, offline)
        self.on_working: Callable[[], object] = lambda: None
        """Called each time that a new instance has shown that it works."""
        self._spec = spec
        self._graph = graph
        port.feeds_panel = graph.feeds_panel(spec.name)
        port.on_way_to_panel = port.feeds_panel or spec.panel is not None
        self._start_beats = START_TIMEOUT_BEATS

    async def _run_once(self) -> None:
        self.port.restarts += self.down
        self._instance = instance = Instance(self._spec.make, self.port)
        await self._start(instance)
        await self._report_ready_and_wait()
        self.port.on_work = self._report_working
        instance.go.set()
        # Offline a node may wait any time for its readers, and a person can stop the render.
        await (asyncio.wait([instance.ended]) if self._offline else self._watch(instance))
        instance.raise_if_failed()
        if self._must_read and not self._offline:
            raise SignError("its `run` returned, so nothing reads its input")

    @property
    def _must_read(self) -> bool:
        """Whether a panel depends on this node's input. A node may make its own pictures."""
        port = self.port
        makes_its_own = port.pictures_out and not port.counters.frames
        return port.feeds_panel and bool(port.inputs) and not makes_its_own

    async def _start(self, instance: Instance) -> None:
        """Wait for the node to start.

        A restart gets about twice as long as the last start took, so that a hung one is soon tried
        again. The limit doubles each time that it is missed.
        """
        began_s, limit = time.monotonic(), min(self._start_beats, START_TIMEOUT_BEATS)
        if not await within(instance.started, limit):
            self._start_beats = 2 * limit
            raise SignError(f"{self._spec.name} hung in `start` for {limit * BEAT_S:g} s")
        instance.raise_if_failed()
        self._start_beats = 2 * round((time.monotonic() - began_s) / BEAT_S) + BEATS_TO_DIE

    async def _watch(self, instance: Instance) -> None:
        """Until the node ends, report stalled pictures, and raise if `process` is stuck."""
        port, beats, stuck_beats, frames = self.port, 0, 0, 0

        def look() -> None:
            nonlocal beats, stuck_beats, frames
            beats += _WATCH_EVERY_BEATS
            stuck = port.busy and port.counters.frames == frames
            stuck_beats = stuck_beats + _WATCH_EVERY_BEATS if stuck else 0
            frames = port.counters.frames
            if stuck_beats > BEATS_TO_DIE:
                raise SignError("it hung while processing a message")
            if self._must_read and not port.consumers:
                port.flow.expect(port.name, "its `run` does not await `super().run()`.")
            if beats >= _IDLE_BEATS and not port.busy:
                port.worked()
            if port.flow.is_waiting:
                self._report_stalls()

        await on_each_tick(_WATCH_EVERY_BEATS * BEAT_S, look, until=instance.ended)

    def _report_stalls(self) -> None:
        stalls = self.port.flow.overdue(_WATCH_EVERY_BEATS, BEATS_TO_DIE)
        for name, cause in stalls.items():
            message = f"Node {name} gives no usable picture: {cause}"
            panel = self._graph[name].panel
            self.port.report(Condition(kind=STALLED, message=message, panel=panel, subject=name))
        # A still is sent only once, so a node that skipped it or has recovered needs it again.
        # Asking early lets a node that limits its rate answer before it counts as stalled.
        if self._spec.inputs and self.port.flow.any_longer_than(BEATS_TO_DIE // 2):
            self.port.ask_to_repeat(self._graph.origin(self._spec.name))

    def _report_working(self) -> None:
        report_up(self.port, self._spec.name)
        self.on_working()

    def _report_failure(self, error: Exception) -> None:
        self.port.on_work, self.port.state = None, "restarting"
        super()._report_failure(error)

    async def _stop(self) -> None:
        ended = self._instance.ended
        # The last thing that a node does in a render may be to write out its result.
        rendered = self._offline and ended.done() and not ended.result()
        if error := await self._instance.stop(START_TIMEOUT_BEATS if rendered else BEATS_TO_DIE):
            if rendered:
                raise error
            if self.started.is_set():  # Otherwise the error from `start` says all that matters.
                self._log("did not stop cleanly", error)

    async def _finish(self) -> None:
        self.port.state = "finished"
        self.port.flow.arrived(self._spec.name)
        self.port.worked()
        if self._offline:
            await self.port.end()
        await super()._finish()


class ProcessRunner(Runner):
    """Runs one child process, which starts and restarts its own nodes."""

    STEADY_S = 3.0
    _child: Child

    def __init__(
        self,
        specs: Sequence[NodeSpec],
        port: Port,
        offline: bool,
        module: str,
        orders: Mapping[str, Any],
    ) -> None:
        super().__init__(specs, port, offline)
        self._module = module
        self._orders = orders
        self._memory: dict[str, Any] = {}

    async def _run_once(self) -> None:
        orders = {**self._orders, "restarts": self.restarts}
        self._child = child = Child(self._module, orders, self._memory)
        child.on_working = lambda name: report_up(self.port, name)
        await child.until("ready")
        await self._report_ready_and_wait()
        child.tell({"go": True})
        if self._offline:
            await child.until("finished", watch=False)
            self.finished.set()
        # No child reports "never", so this waits until it fails or we are cancelled. Even a
        # finished child must stay up, as it holds messages that its readers have not fetched.
        await child.until("never", watch=not self._offline)

    async def _stop(self) -> None:
        await self._child.stop()


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, SignError) else repr(error)
