"""Periodic timers on one grid of time, so that an idle process wakes once for them all."""

import asyncio
from collections.abc import Callable
from typing import Any


def tick_after(now_s: float, period_s: float) -> float:
    """The next multiple of `period_s`. One that is under half a period away is passed over."""
    return (round(now_s / period_s) + 1) * period_s


async def next_tick(period_s: float) -> None:
    now_s = asyncio.get_running_loop().time()
    await asyncio.sleep(tick_after(now_s, period_s) - now_s)


async def on_each_tick(
    period_s: float, call: Callable[[], None], until: asyncio.Future[Any]
) -> None:
    """Call `call` on each tick, until it raises or `until` is done.

    This costs much less than a loop around `next_tick`, because no task has to wake.
    """
    loop = asyncio.get_running_loop()
    failure: asyncio.Future[Exception] = loop.create_future()
    timer: asyncio.TimerHandle

    def tick() -> None:
        nonlocal timer
        try:
            if not until.done():
                call()
                timer = loop.call_at(tick_after(loop.time(), period_s), tick)
        except Exception as error:
            failure.set_result(error)

    timer = loop.call_at(tick_after(loop.time(), period_s), tick)
    try:
        await asyncio.wait([until, failure], return_when=asyncio.FIRST_COMPLETED)
    finally:
        timer.cancel()
    if failure.done():
        raise failure.result()
