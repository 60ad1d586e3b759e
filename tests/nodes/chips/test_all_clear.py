"""Skipping a repeated status must change nothing but the work."""

import random
from dataclasses import replace
from unittest.mock import Mock

import pytest

from nodes.faults.config import FaultsConfig
from nodes.faults.panel_monitor import PanelMonitor
from tests.nodes.faults.test_detection import PANELS
from tests.watch import Watch

LED = {"kind": "led_open", "chip": 0, "channel": 1, "line": 0}
BREAK = {"kind": "chain_broken", "chip": 0}
CASES = {
    "tlc59401": [LED, BREAK, {"kind": "overheat", "chip": 1}, {"kind": "test_pin_low", "chip": 1}],
    "tlc5928": [LED, BREAK, {"kind": "overheat", "chip": 1}],
    "tlc6946": [LED, BREAK],
    "tlc5920": [BREAK],
    "tlc5960": [LED],
}


def recorded(chip):
    """A few readbacks of each picture, with the panel sound and with each defect."""
    watch, scenes = Watch(chip, **PANELS[chip]), []
    for defect in None, *CASES[chip]:
        for light in 0.0, 1.0:
            if defect:
                watch.inject(**defect)
            watch.show(light)
            watch.run(0.1)
            watch.readbacks.clear()
            watch.monitor.probe()
            watch.run(0.3)
            scenes.append(watch.readbacks.copy())
            if defect:
                watch.inject(**defect, clear=True)
    return watch.driver, scenes


@pytest.mark.parametrize("chip", CASES)
def test_a_monitor_that_skips_repeats_agrees_with_one_that_judges_each(chip):
    (driver, scenes), dice = recorded(chip), random.Random(3)
    quick, thorough = (PanelMonitor("main", driver, FaultsConfig()) for _ in range(2))
    thorough._all_clear.note = lambda *_: None
    driver.read_status = Mock(wraps=driver.read_status)
    reads = events = 0
    for _ in range(150):
        scene = dice.choice(scenes[:2] if dice.random() < 0.7 else scenes)
        for readback in dice.choices(scene, k=dice.randint(1, 5)):
            reads += 1
            found, expected = (list(each.read(readback, reads / 10)) for each in (quick, thorough))
            assert found == expected
            assert quick.take_requests() == thorough.take_requests()
            assert replace(quick.advice, calm=False) == thorough.advice
            events += len(found)
    assert events
    assert driver.read_status.call_count < 2 * reads


def test_the_same_bits_are_judged_again_once_the_picture_lights_the_open_led():
    watch = Watch("tlc59401", **PANELS["tlc59401"])
    watch.inject(**LED)
    watch.show(1.0)
    watch.run(0.3)
    lit = next(r for r in reversed(watch.readbacks) if r.check == "0")
    monitor = PanelMonitor("main", watch.driver, FaultsConfig())
    assert not list(monitor.read(replace(lit, payload=0 * lit.payload), 0))
    assert [fault.kind for _ in range(3) for fault, _ in monitor.read(lit, 0)] == ["led_open"]
