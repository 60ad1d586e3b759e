"""The lead: how much wire time is kept queued ahead of the bridge."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

_LONGEST_PIECE_NS = 12e6
_PIECES_IN_A_LEAD = 4


@dataclass(frozen=True)
class Lead:
    """The wire time below which the feeder tops up the queue."""

    ns: float
    for_live_frames: bool = False

    @cached_property
    def piece_ns(self) -> float:
        """How long the feeder makes each write, and the least that it sleeps between top-ups."""
        return min(self.ns / _PIECES_IN_A_LEAD, _LONGEST_PIECE_NS)

    @cached_property
    def spare_ns(self) -> float:
        """How far beyond the lead a top-up aims, so that the feeder can sleep that much longer.

        Waking is most of what a still costs. But live frames must not wait, or be bunched.
        """
        return 0 if self.for_live_frames else self.piece_ns

    def sleep_ns(self, queued_ns: float) -> float:
        return self.piece_ns + min(max(queued_ns - self.ns, 0), self.spare_ns)

    @property
    def stall_ns(self) -> float:
        """The least that is queued at any moment. A host that stalls for less leaves no gap."""
        return self.ns - self.piece_ns

    @property
    def most_ns(self) -> float:
        """About the most that is queued: the lead, the write that plays and the newest one."""
        return self.ns + 2 * self.piece_ns


@dataclass(frozen=True)
class Leads:
    """One lead for the sign's own content and for stills, and one for live frames."""

    own: Lead
    live: Lead

    @classmethod
    def of(cls, lead_ms: float | None) -> Self:
        """A config that sets `lead_ms` gets that lead at all times."""
        if lead_ms is None:
            return cls(Lead(60e6 + _LONGEST_PIECE_NS), Lead(20e6, for_live_frames=True))
        return cls(Lead(lead_ms * 1e6), Lead(lead_ms * 1e6, for_live_frames=True))
