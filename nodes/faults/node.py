"""The fault monitor's node."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nodes.chips.driver import Driver
from nodes.faults import describe
from nodes.faults.config import FaultsConfig
from nodes.faults.debounce import READINGS_TO_AGREE, Debouncer
from nodes.faults.ledger import Ledger
from nodes.requests import Faults, GetFaults, SetUpAgain
from pipeline.codec import Malformed
from pipeline.errors import SignError
from pipeline.messages import Health, Readback
from pipeline.node import Node
from pipeline.requests import Done

log = logging.getLogger(__name__)


class FaultsNode(Node):
    takes = Readback
    _serves = (GetFaults,)

    def __init__(
        self, drivers: Mapping[str, Driver], config: FaultsConfig, config_path: Path
    ) -> None:
        self._drivers = drivers
        self._ledger = Ledger()
        self._debouncers: dict[tuple[str, str, int], Debouncer] = {}
        self._unset = dict.fromkeys(drivers, 0)
        self._news = asyncio.Event()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for writer in self._port.inputs:
                tasks.create_task(self._consume(writer))
            for node in self._port.watched:
                tasks.create_task(self._watch(node))

    async def process(self, message: Readback) -> None:
        name = message.panel
        driver = self._drivers.get(name)
        check = driver and driver.lowered.checks.get(message.check)
        if not driver or not check or len(message.bits) != len(check.captured):
            raise Malformed("a readback fits no check of the plan")
        reading = driver.read_status(message.check, message.bits, message.payload)
        for (kind, rank), verdicts in reading.verdicts.items():
            if (name, kind, rank) not in self._debouncers:
                self._debouncers[name, kind, rank] = Debouncer(verdicts.shape)
            for place, active in self._debouncers[name, kind, rank].update(verdicts):
                if finding := describe.on_panel(name, driver, kind, place):
                    self._record(finding, active)
        self._unset[name] = self._unset[name] + 1 if reading.needs_set_up else 0
        if self._unset[name] == READINGS_TO_AGREE:
            self._unset[name] = 0
            log.warning("a chip of panel %s has lost its settings, so it is set up again", name)
            with contextlib.suppress(SignError):  # A restarted transport sets up by itself.
                await self._port.call(f"{name}.transport", SetUpAgain(), Done)

    async def _watch(self, node: str) -> None:
        known: dict[str, describe.Finding] = {}
        async for health in self._port.read(node, Health, counted=False):
            findings = [describe.of_node(node, condition) for condition in health.conditions]
            before, known = known, {finding.id: finding for finding in findings}
            for finding in (before | known).values():
                self._record(finding, finding.id in known)

    def _record(self, finding: describe.Finding, active: bool) -> None:
        if event := self._ledger.record(finding, active):
            level = logging.WARNING if active else logging.INFO
            log.log(level, "%s %s: %s", event.kind, event.state, event.message)
            self._news.set()
            self._news = asyncio.Event()

    async def _answer(self, request: GetFaults) -> Faults:
        ledger = self._ledger
        if request.since is None:
            return Faults(events=tuple(ledger.active.values()), seq=ledger.seq)
        if request.since >= ledger.seq:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), request.wait_s)
        events = ledger.after(request.since)
        return Faults(events=events, seq=events[-1].seq if events else ledger.seq)

    def _details(self) -> Mapping[str, Any]:
        return {"active": len(self._ledger.active)}
