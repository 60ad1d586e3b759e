"""Believes a verdict only when several readings in a row agree."""

from collections.abc import Iterator

import numpy as np

from nodes.chips.evidence import ABSENT, PRESENT, Verdicts

READINGS_TO_AGREE = 3


class Debouncer:
    """An unknown verdict neither adds to a run nor breaks it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._active = np.zeros(shape, np.bool_)
        self._run = np.zeros(shape, np.int8)

    def update(self, verdicts: Verdicts) -> Iterator[tuple[tuple[int, ...], bool]]:
        """Gives each place that has changed, and whether its fault is now active."""
        believed = np.where(self._active, PRESENT, ABSENT)
        self._run = np.where(verdicts == believed, 0, self._run + (verdicts == -believed))
        for found in np.argwhere(self._run >= READINGS_TO_AGREE):
            place = tuple(map(int, found))
            self._run[place] = 0
            self._active[place] = not self._active[place]
            yield place, bool(self._active[place])
