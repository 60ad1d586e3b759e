"""Numbers the events, and knows which faults are active."""

import itertools
from collections import deque
from datetime import UTC, datetime

from nodes.faults.describe import Finding
from pipeline.messages import Fault

_KEPT_EVENTS = 100_000
_PAGE = 1000


class Ledger:
    def __init__(self) -> None:
        self.seq = 0
        self.active: dict[str, Fault] = {}
        self._events: deque[Fault] = deque(maxlen=_KEPT_EVENTS)

    def record(self, finding: Finding, active: bool) -> Fault | None:
        """None if that is already known."""
        if active == (finding.id in self.active):
            return None
        self.seq += 1
        event = Fault(
            seq=self.seq,
            time=datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            state="raised" if active else "cleared",
            **vars(finding),
        )
        self._events.append(event)
        if active:
            self.active[event.id] = event
        else:
            del self.active[event.id]
        return event

    def after(self, seq: int) -> tuple[Fault, ...]:
        """One page of the events that follow `seq`."""
        skip = max(len(self._events) - (self.seq - seq), 0)
        return tuple(itertools.islice(self._events, skip, skip + _PAGE))
