import asyncio

import pytest

from pipeline.ticks import on_each_tick, tick_after


def test_a_timer_that_fires_a_little_early_or_late_gets_the_same_next_tick():
    assert [tick_after(now_s, 0.5) for now_s in (9.99, 10.0, 10.2, 10.3)] == [10.5, 10.5, 10.5, 11]


async def test_the_wait_for_a_tick_can_be_cut_short():
    loop = asyncio.get_running_loop()
    ended, calls = loop.create_future(), []
    loop.call_soon(ended.set_result, None)
    await asyncio.wait_for(on_each_tick(1e9, lambda: calls.append(1), until=ended), 10)
    assert not calls


async def test_ticks_go_on_until_a_call_raises():
    left = [1, 2, 3]
    with pytest.raises(IndexError):
        await on_each_tick(0.001, left.pop, until=asyncio.get_running_loop().create_future())
    assert not left
