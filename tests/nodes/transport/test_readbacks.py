"""A healthy panel's repeated readbacks stay off the bus, and no fault is missed for it."""

import asyncio
import math

import numpy as np
import pytest

from nodes.faults.node import FaultsNode
from nodes.transport.readbacks import ReadbackFilter
from pipeline.bus.messages import Readback
from tests.mishaps import ONE_CHIP, inject, light
from tests.signs import WHITE, running, write_config

BITS = np.zeros(8, np.uint8)
STATUS, PROBE = (Readback(panel="main", check=c, bits=BITS, payload=BITS) for c in ("0", "probe"))


@pytest.fixture
def readings(monkeypatch):
    """`await readings(n)` says for each of the next n readbacks whether it was passed on."""
    loop, passes, listeners = None, ReadbackFilter.passes, []

    def noting(self, readback):
        passed = passes(self, readback)
        for queue in listeners.copy():
            loop.call_soon_threadsafe(queue.put_nowait, passed)
        return passed

    async def take(count):
        nonlocal loop
        loop = asyncio.get_running_loop()
        listeners.append(queue := asyncio.Queue())
        found = [await queue.get() for _ in range(count)]
        listeners.remove(queue)
        return found

    monkeypatch.setattr(ReadbackFilter, "passes", noting)
    monkeypatch.setattr("nodes.transport.readbacks._AT_LEAST_EVERY_S", math.inf)
    return take


async def test_a_repair_in_the_dark_is_seen_once_the_led_is_lit(tmp_path, quick_signs, readings):
    """The chip's status is the same before and after the picture changes."""
    config = write_config(tmp_path, WHITE + "[faults]\nkeep_open_off = false", **ONE_CHIP)
    async with running(config) as sign:
        while any(await readings(5)):
            pass
        await inject(sign, "led_open", channel=3)
        raised = await sign.event("main/led_open/0/3/0")
        await sign.client.set_brightness(0)
        await light(sign, 0)
        await inject(sign, "led_open", channel=3, clear=True)
        assert all(await readings(10))
        await sign.client.set_brightness(1)
        await sign.event(raised.id, "cleared")
        while any(await readings(5)):
            pass


async def test_a_monitor_that_is_behind_gets_every_readback(
    tmp_path, quick_signs, readings, monkeypatch
):
    """It last said that it was calm, but it has not seen the reading that may change that."""
    go_on, process = asyncio.Event(), FaultsNode.process

    async def held_up(node, readback):
        await go_on.wait()
        await process(node, readback)

    async with running(write_config(tmp_path, WHITE, **ONE_CHIP)) as sign:
        await light(sign, 1)
        while any(await readings(5)):
            pass
        monkeypatch.setattr(FaultsNode, "process", held_up)
        await inject(sign, "led_open", channel=3)
        while not any(await readings(1)):
            pass
        await inject(sign, "led_open", channel=3, clear=True)
        assert all(await readings(10))
        go_on.set()


def test_a_repeat_passes_if_it_is_a_probe_or_overdue_or_behind_one_not_yet_judged(monkeypatch):
    now_s = 100
    monkeypatch.setattr("nodes.transport.readbacks.time.monotonic", lambda: now_s)
    readbacks = ReadbackFilter(["probe"], is_redundant=lambda _: True)

    def passes(readback):
        if passed := readbacks.passes(readback):
            readbacks.judged()
        return passed

    assert [passes(each) for each in (STATUS, STATUS, PROBE, STATUS)] == [True, False, True, False]
    now_s += 10
    assert [readbacks.passes(STATUS) for _ in range(2)] == [True, True]
