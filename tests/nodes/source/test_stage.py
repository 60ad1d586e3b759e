import asyncio
import time

import numpy as np
import pytest

from nodes.source.content.picture import Picture
from nodes.source.player import Player
from nodes.source.stage import HELD, Stage
from pipeline.bus.messages import Frame, Timing


def frame(level, due_ns=0):
    return Frame(pixels=np.full((1, 1, 3), level, np.uint8), timing=Timing(due_ns=due_ns))


@pytest.fixture
async def stage():
    sent = []
    stage = Stage(frame(0), lambda f: sent.append((f, time.monotonic_ns())), lambda: 1.0)
    stage.sent = sent
    task = asyncio.create_task(stage.run(has_schedule=False))
    yield stage
    task.cancel()


async def showing(stage):
    await stage.settled()
    return stage.sent[-1][0].pixels[0, 0, 0]


async def test_the_input_that_started_last_wins_and_the_one_before_returns(stage):
    stage.show_own("own", frame(1))
    stage.show(HELD, "picture", frame(2), None)
    assert await showing(stage) == 2
    for owner, level in ("a", 3), ("b", 4), ("a", 5):
        stage.show(owner, owner, frame(level), None)
    stage.show_own("own", frame(6))
    assert await showing(stage) == 4
    stage.release("b")
    assert await showing(stage) == 5
    stage.release("a")
    assert await showing(stage) == 6


async def test_a_live_frame_does_not_overtake_one_that_was_sent_ahead(stage):
    due_ns = time.monotonic_ns() + 80_000_000
    stage.show_own("own", frame(1, due_ns))
    stage.show("a", "a", frame(2), None)
    assert await showing(stage) == 2
    live, sent_ns = stage.sent[-1]
    assert due_ns < live.timing.due_ns <= sent_ns + 1


async def test_pictures_that_are_over_are_dropped_and_the_rest_keep_their_times():
    def read(playhead):
        for number in range(30):
            while number == 1 and playhead.behind_s(0) < 0.06:
                time.sleep(0.005)
            yield Picture(frame(number).pixels, number / 100, 0.01)

    async def send(picture, due_ns):
        origins.append(due_ns - round(picture.time_s * 1e9))

    origins, drops = [], []
    player = Player(read, count_drop=lambda: drops.append(1))
    assert await player.play(send)
    await player.close()
    assert len(set(origins)) == 1
    assert len(drops) == 30 - len(origins) > 0
