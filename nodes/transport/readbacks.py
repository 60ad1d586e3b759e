"""Decides which readbacks the feeding thread passes to the event loop."""

import time
from collections.abc import Callable, Collection

from pipeline.bus.messages import Readback

_AT_LEAST_EVERY_S = 10.0  # So that `tlcsign status` shows that the fault monitor still hears them.


class ReadbackFilter:
    """Spares the event loop and the bus the readbacks of a panel that stays healthy."""

    def __init__(self, probes: Collection[str], is_redundant: Callable[[Readback], bool]) -> None:
        self._probes = probes
        self._is_redundant = is_redundant
        self._passed = self._judged = 0
        self._passed_s = 0.0

    def passes(self, readback: Readback) -> bool:
        """Call this on the feeding thread."""
        now_s = time.monotonic()
        if (
            self._passed == self._judged  # One that has not been judged yet may show a fault.
            and now_s - self._passed_s < _AT_LEAST_EVERY_S
            and readback.check not in self._probes
            and self._is_redundant(readback)
        ):
            return False
        self._passed, self._passed_s = self._passed + 1, now_s
        return True

    def judged(self) -> None:
        """Call this on the event loop, once `is_redundant` knows of a readback that passed."""
        self._judged += 1
