"""All in a TLC694x chain that depends on data: shift register, banks, and the light they give.

Each count of a display period has a rank, and an output is on during the counts whose rank is
below its GS value. Ranks go through all sub-periods, in bit-reversed order, before they move on to
the next count of a segment.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transports.sim import chain
from transports.sim.board import Board

_CATERPILLAR_SHARE = 0.01  # Shows the effect. The datasheet gives no figure.

Dwell = Mapping[tuple[int, int], NDArray[np.int64]]
"""For a powered row and a line of memory: ticks at each [sub-period's turn, count]."""


class Exposure(NamedTuple):
    """Rows that were lit alike, each with the data of a line."""

    rows: list[int]
    lines: list[int]
    on_ticks: NDArray[np.int64]
    """By GS value."""


def exposures(dwell: Dwell) -> list[Exposure]:
    found: list[tuple[NDArray[np.int64], Exposure]] = []
    for (row, line), ticks in dwell.items():
        alike = next((e for other, e in found if np.array_equal(ticks, other)), None)
        if alike is None:
            alike = Exposure([], [], np.append(0, np.cumsum(ticks.T)))
            found.append((ticks, alike))
        alike.rows.append(row)
        alike.lines.append(line)
    return [exposure for _, exposure in found]


class Memory:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._settings = settings = board.spec.settings
        gain = 32 * (1 / 8 + settings["bc"] / 144)
        self.current_ma: float = 800 / settings["r_iref_ohm"] * gain  # equation 1
        self.register = board.random.getrandbits(16 * board.chips)
        noise = np.random.default_rng(board.random.getrandbits(32))
        # As they are written: [line and channel, chip].
        self.shown, self.hidden = noise.integers(65536, size=(2, 16 * board.lines, board.chips))

    def shift(self, data: int, count: int) -> int:
        self.register, out = chain.shift(self._board, self.register, 16, data, count)
        return out

    def write(self, address: int) -> None:
        self.hidden[address] = self._words(self.register)

    def write_all(self, addresses: list[int], words: NDArray[np.uint16]) -> None:
        """As if each row of [writes, chips] had been shifted through the chain and written."""
        self.hidden[addresses] = words
        stuck = [d for d in self._board.defects if d.kind in chain.CHAIN_DEFECTS]
        if stuck:
            # Beyond the first break, what arrives does not depend on what was sent.
            beyond = min(defect.chip for defect in stuck) + 1
            arrived, _ = chain.shift(self._board, 0, 16, 0, 16 * self._board.chips)
            self.hidden[addresses, beyond:] = self._words(arrived)[beyond:]

    def swap(self) -> bool:
        """True if that ends power save."""
        self.shown, self.hidden = self.hidden, self.shown
        return bool(self._settings["power_save"] and self.shown.any() and not self.hidden.any())

    def expose(self, lit: list[Exposure]) -> None:
        board, gs = self._board, self._grey()
        for rows, lines, on_ticks in lit:
            charge = np.zeros(gs.shape)
            each = on_ticks[gs[lines]] * (self.current_ma * self._working())
            for row, row_charge in zip(rows, each, strict=True):
                charge[row] += row_charge
            if not self._settings["caterpillar_removal"]:
                # What an open LED cannot take finds a way through the others on its output.
                charge += _CATERPILLAR_SHARE * (charge * (board.spec.wired ^ board.conducts)).sum(0)
            board.meter.charge += charge * board.conducts

    def load_lod(self, segment: tuple[int, int, int] | None) -> None:
        """From the last lit segment: its row, its line, and its sub-period's turn."""
        self.register = 0
        if segment:
            row, line, turn = segment
            on = (self._grey()[line] > turn) & self._working()
            volts = self._board.conducts[row] * self._settings["output_v"]
            self.register = chain.from_bits(on & (volts < self._settings["lod_threshold_v"]))

    def _words(self, register: int) -> NDArray[np.uint16]:
        return np.frombuffer(register.to_bytes(2 * self._board.chips, "little"), "<u2")

    def _grey(self) -> NDArray[np.int64]:
        """[lines, chips, channels]."""
        by_channel: NDArray[np.int64] = self.shown.reshape(self._board.lines, 16, -1)
        return by_channel.transpose(0, 2, 1)

    def _working(self) -> NDArray[np.bool_]:
        """[chips, 1]. Thermal shutdown and IREF short protection turn all outputs off."""
        working = np.ones((self._board.chips, 1), np.bool_)
        for defect in self._board.having("overheat") + self._board.having("iref_short"):
            working[defect.chip] = False
        return working
