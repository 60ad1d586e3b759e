"""The TLC694x's fast path gives what its plain model gives."""

import numpy as np
import pytest

from nodes.transport.simulation import Simulation
from tests.rig import make_driver
from transports.ftdi.link import MARKER
from transports.sim.board import Defect
from transports.sim.engine import CommandTimes, Engine
from transports.sim.replay import Replayer, snapshot

DEFECTS = [
    Defect("led_open", 1, 2),
    Defect("overheat"),
    Defect("chain_stuck_high", 1),
    Defect("chain_broken"),
]


class CountingEngine(Engine):
    bytes_run = 0

    def execute(self, data):
        self.bytes_run += len(data)
        return super().execute(data)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"scan": 1, "pwm_mode": "9+7", "extra_clock": True},
        {"precharge": False, "caterpillar_removal": False, "dual_edge": True},
        {"power_save": True, "scan": 6},
    ],
)
def test_traces_equal_the_plain_model(keys):
    panel = {"width": 16, "height": 3, "fps": 1000}
    driver = make_driver("tlc6948", **panel, **keys)
    # A plan that ignores power save breaks a rule that depends on the data.
    parts = make_driver("tlc6948", **panel, **{**keys, "power_save": False}).lowered
    boards = [Simulation(driver).channel.board for _ in range(2)]
    plain, engine = (CountingEngine(board, CommandTimes(50)) for board in boards)
    fast = Replayer(engine, boards[1])
    violations = set()
    rng = np.random.default_rng(694)

    def both(data):
        assert fast.execute(data) == plain.execute(data)
        assert snapshot(engine, boards[1]) == snapshot(plain, boards[0])
        assert boards[1].memory.register == boards[0].memory.register
        expected, got = (board.read_meter() for board in boards)
        violations.update(got.violations)
        np.testing.assert_allclose(got.charge, expected.charge, rtol=1e-12)
        assert {**vars(got), "charge": 0} == {**vars(expected), "charge": 0}

    for step in range(30):
        payload = rng.integers(256, size=parts.plan.payload_bytes, dtype=np.uint8) * (step % 5 > 0)
        hold = parts.hold.fill(payload)
        if step == 0:
            both(parts.start.fill(payload))
        both(hold * (1 + step % 3) + MARKER * (step % 2))
        if step % 7 == 6:
            both(parts.checks["probe"].fill(payload))
            for board in boards:
                board.inject(DEFECTS[step // 7])
        if step % 4 == 1:
            both(parts.checks["chain"].fill(payload))
        if step == 17:
            both(hold[:700])
            both(hold[700:])
    assert ("wake_up_too_short" in violations) == ("power_save" in keys)
    assert engine.bytes_run < plain.bytes_run / 2


def test_a_refresh_that_follows_a_check_is_not_worked_out_again():
    driver = make_driver("tlc6948", width=16, height=3, fps=1000)
    board, parts = Simulation(driver).channel.board, driver.lowered
    engine = CountingEngine(board, CommandTimes(50))
    fast, hold = Replayer(engine, board), parts.hold.fill(parts.black)
    fast.execute(parts.start.fill(parts.black))
    fast.execute(hold)
    for check in parts.checks.values():
        fast.execute(check.fill(parts.black))
        engine.bytes_run = 0
        fast.execute(hold)
        assert engine.bytes_run <= 512 < len(hold)
