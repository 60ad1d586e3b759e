"""What a status read shows, in terms that every family shares."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

PRESENT, UNKNOWN, ABSENT = 1, 0, -1

Verdicts = NDArray[np.int8]
"""Its shape says what it is about: [lines, chips, channels], [chips], or [] for the panel."""


@dataclass(frozen=True)
class Reading:
    verdicts: dict[tuple[str, int], Verdicts] = field(default_factory=dict)
    needs_set_up: bool = False
    alarm: int = 0
    """Not 0 while something is wrong that only a probe can place. Another code is news."""
    broken_after: int | None = None
    """The chip whose SOUT is stuck, where the bits tell."""

    def add(self, kind: str, present: ArrayLike, known: ArrayLike = True) -> None:
        """Record a fault of `kind` as present or absent, but only where `known`."""
        verdicts = np.where(known, np.where(present, PRESENT, ABSENT), UNKNOWN).astype(np.int8)
        self.verdicts[kind, verdicts.ndim] = verdicts
