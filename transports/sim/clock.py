"""Simulated time."""

import time

from transports.transfers import Clock

_MOST_BEHIND_NS = 250_000_000
_CATCH_UP_SHARE = 0.2


class SteppedClock:
    """A `Clock` that moves only while its user sleeps, so a run does not depend on the computer."""

    def __init__(self) -> None:
        self.now_ns = 0

    def monotonic_ns(self) -> int:
        return self.now_ns

    def perf_counter_ns(self) -> int:
        return self.now_ns

    def sleep(self, seconds: float, /) -> None:
        self.now_ns += round(seconds * 1e9)


class ElasticClock:
    """Real time that can be held back for a moment, and then runs a little fast to catch up.

    A feeder that shares it with the wire shows its frames late after heavy work in the simulator,
    where it would otherwise skip them. Only one thread may hold it back.
    """

    def __init__(self, real: Clock = time) -> None:
        self.may_fall_behind = False
        self._real = real
        self._caught_up_at_ns = 0

    def monotonic_ns(self) -> int:
        now_ns = self._real.monotonic_ns()
        return now_ns - self._behind_ns(now_ns)

    def perf_counter_ns(self) -> int:
        return self._real.perf_counter_ns()

    def sleep(self, seconds: float, /) -> None:
        self._real.sleep(seconds)

    def hold_back(self, ns: int) -> int:
        """Take back time that has just passed. Returns how much of it the limit allowed."""
        now_ns = self._real.monotonic_ns()
        behind_ns = self._behind_ns(now_ns)
        ns = min(ns, _MOST_BEHIND_NS - behind_ns) if self.may_fall_behind else 0
        self._caught_up_at_ns = now_ns + round((behind_ns + ns) / _CATCH_UP_SHARE)
        return ns

    def _behind_ns(self, now_ns: int) -> int:
        return max(round((self._caught_up_at_ns - now_ns) * _CATCH_UP_SHARE), 0)
