"""The parts of the TLC694x model that depend on data: shift register, memory banks and light.

Each PWM count of a display period has a rank, and an output is on during the counts whose rank is
below its grayscale (GS) value. The lowest ranks go to the first count of every sub-period, the next
ranks to the second count, and so on. Sub-periods take their ranks in bit-reversed order, and a
sub-period's position in that order is called its turn.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transports.sim import chain
from transports.sim.board import Board
from transports.sim.tlc694x.removal import Removal

# The glow that an open LED causes in the others on its output. The datasheet gives no figure, so
# this one only makes the effect visible.
_CATERPILLAR_SHARE = 0.01

Dwell = Mapping[tuple[int, int], NDArray[np.int64]]
"""For each (powered row, line of memory): the ticks spent lit at each [turn, count]."""


class Exposure(NamedTuple):
    """A group of rows that were lit with the same timing. `rows[i]` showed memory `lines[i]`."""

    rows: list[int]
    lines: list[int]
    on_ticks: NDArray[np.int64]
    """How long an output was on, indexed by its GS value."""


def exposures(dwell: Dwell) -> list[Exposure]:
    """Group the rows that have identical timing, so that they can share one lookup table."""
    found: list[tuple[NDArray[np.int64], Exposure]] = []
    for (row, line), ticks in dwell.items():
        alike = next((e for other, e in found if np.array_equal(ticks, other)), None)
        if alike is None:
            alike = Exposure([], [], _on_ticks(ticks))
            found.append((ticks, alike))
        alike.rows.append(row)
        alike.lines.append(line)
    return [exposure for _, exposure in found]


def _on_ticks(ticks: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each GS value, the sum of `ticks` over the ranks below it."""
    # Most turns have no ticks, so they are skipped.
    turns = np.flatnonzero(ticks.any(axis=1))
    ranks = np.add.outer(np.arange(0, ticks.size, len(ticks)), turns).reshape(-1)
    sums = np.append(0, np.cumsum(ticks[turns].T))
    return np.repeat(sums, np.diff(ranks, prepend=-1, append=ticks.size))


class Memory:
    """A chain's shift register and its two frame banks: one is shown while the other is written."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._settings = settings = board.spec.settings
        gain = 32 * (1 / 8 + settings["bc"] / 144)
        self.current_ma: NDArray[np.float64] = 800 / settings["r_iref_ohm"] * gain  # equation 1
        lod_reports = settings.get("sim", {}).get("lod_reports", "always")
        self.removal = Removal(board.spec.wired.shape, settings["caterpillar_removal"], lod_reports)
        self.register = board.random.getrandbits(16 * board.chips)
        noise = np.random.default_rng(board.random.getrandbits(32))
        # Each bank is in the order of writing: [16 * line + channel, chip].
        self.shown, self.hidden = noise.integers(65536, size=(2, 16 * board.lines, board.chips))

    def shift(self, data: int, count: int) -> int:
        self.register, out = chain.shift(self._board, self.register, 16, data, count)
        return out

    def write(self, address: int) -> None:
        self.hidden[address] = self._words(self.register)

    def write_all(self, addresses: list[int], words: NDArray[np.uint16]) -> None:
        """Store `words`, [writes, chips], as if each row had been shifted in and written."""
        self.hidden[addresses] = words
        stuck = [d for d in self._board.defects if d.kind in chain.CHAIN_DEFECTS]
        if stuck:
            # Beyond the first break, what arrives does not depend on what was sent.
            beyond = min(defect.chip for defect in stuck) + 1
            arrived, _ = chain.shift(self._board, 0, 16, 0, 16 * self._board.chips)
            self.hidden[addresses, beyond:] = self._words(arrived)[beyond:]

    def swap(self) -> bool:
        """Swap the banks. Returns True if that wakes the chips from power save."""
        self.shown, self.hidden = self.hidden, self.shown
        self.removal.end_period()
        return bool(self._settings["power_save"] and self.shown.any() and not self.hidden.any())

    def expose(self, lit: list[Exposure]) -> None:
        """Add the light that the shown bank gave during `lit` to the board's meter."""
        board, gs = self._board, self._grey()
        charge = np.zeros(gs.shape)
        for rows, lines, on_ticks in lit:
            each = on_ticks[gs[lines]] * (self.current_ma * self._working())
            for row, row_charge in zip(rows, each, strict=True):
                charge[row] += row_charge
        self.removal.find((charge > 0) & self._reads_low())
        charge *= ~self.removal.removed
        if board.defects:
            # Current that an open LED cannot take leaks through the others on its output.
            charge += _CATERPILLAR_SHARE * (charge * (board.spec.wired ^ board.conducts)).sum(0)
        board.meter.charge += charge * board.conducts

    def load_lod(self, segment: tuple[int, int, int] | None, had_power: bool) -> None:
        """Load the LED open detection (LOD) bits into the shift register.

        `segment` is the row, line and turn of the last lit segment, if there was one.
        """
        self.register = 0
        if segment:
            row, line, turn = segment
            on = (self._grey()[line] > turn) & self._working() & ~self.removal.hidden[row]
            self.register = chain.from_bits(on & (self._reads_low()[row] | (not had_power)))

    def _reads_low(self) -> NDArray[np.bool_]:
        """The LEDs that leave their outputs under the LOD threshold while they are on."""
        starved: NDArray[np.bool_] = self._settings["output_v"] < self._settings["lod_threshold_v"]
        return starved | ~self._board.conducts

    def _words(self, register: int) -> NDArray[np.uint16]:
        return np.frombuffer(register.to_bytes(2 * self._board.chips, "little"), "<u2")

    def _grey(self) -> NDArray[np.int64]:
        """The shown bank's GS values, as [lines, chips, channels]."""
        by_channel: NDArray[np.int64] = self.shown.reshape(self._board.lines, 16, -1)
        return by_channel.transpose(0, 2, 1)

    def _working(self) -> NDArray[np.bool_]:
        """[chips, 1]: False for a chip turned off by thermal shutdown or IREF short protection."""
        working = np.ones((self._board.chips, 1), np.bool_)
        for defect in self._board.having("overheat") + self._board.having("iref_short"):
            working[defect.chip] = False
        return working
