"""Carries readbacks from the feeding thread to the event loop, without those that tell nothing."""

import time
from collections.abc import Callable, Collection

from pipeline.bus.messages import Readback

_AT_LEAST_EVERY_S = 10.0  # So that `tlcsign status` shows that the fault monitor still hears them.


class ReadbackFilter:
    """Spares the event loop and the bus the readbacks of a panel that stays healthy."""

    def __init__(self, probes: Collection[str], is_old_news: Callable[[Readback], bool]) -> None:
        self._probes = probes
        self._is_old_news = is_old_news
        self._passed = self._judged = 0
        self._passed_s = 0.0

    def passes(self, readback: Readback) -> bool:
        """Call this on the feeding thread."""
        now_s = time.monotonic()
        if (
            self._passed == self._judged  # Otherwise one that is on its way may be bad news.
            and now_s - self._passed_s < _AT_LEAST_EVERY_S
            and readback.check not in self._probes
            and self._is_old_news(readback)
        ):
            return False
        self._passed, self._passed_s = self._passed + 1, now_s
        return True

    def judged(self) -> None:
        """Call this on the event loop, once `is_old_news` knows of a readback that passed."""
        self._judged += 1
