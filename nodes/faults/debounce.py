"""Believes a verdict only when several readings in a row agree."""

import numpy as np

from nodes.chips.evidence import ABSENT, PRESENT, UNKNOWN, Verdicts

READINGS_TO_AGREE = 3


class Debouncer:
    """An unknown verdict neither adds to a run nor breaks it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.active = np.zeros(shape, np.bool_)
        self._run = np.zeros(shape, np.int8)

    def update(self, verdicts: Verdicts) -> list[tuple[int, ...]]:
        """Gives each place where `active` has changed."""
        believed = np.where(self.active, np.int8(PRESENT), np.int8(ABSENT))
        self._run += verdicts == -believed
        self._run *= verdicts != believed
        changed = self._run >= READINGS_TO_AGREE
        if not changed.any():
            return []
        self._run *= ~changed
        self.active ^= changed
        return [tuple(place) for place in np.argwhere(changed).tolist()]

    def undecided(self, verdicts: Verdicts) -> bool:
        """Whether more readings like this one would change something."""
        return bool(((self._run > 0) & (verdicts != UNKNOWN)).any())
