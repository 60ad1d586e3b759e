"""Estimates the offset between this host's monotonic clock and the main host's.

The method is NTP's: send a ping, and assume that the main host read its clock halfway through the
round trip. The shortest recent round trip has the smallest possible error, so its offset is used.
"""

import dataclasses
from collections import deque

from pipeline.bus.codec import M
from pipeline.bus.messages import Timing

_SAMPLES = 32


class HostClock:
    """Converts the presentation time in a message between local time and the main host's time.

    Messages on the bus carry the main host's time, and a node sees only its local time.
    """

    def __init__(self) -> None:
        self.offset_ns = 0
        self._samples: deque[tuple[int, int]] = deque(maxlen=_SAMPLES)

    def measure(self, sent_ns: int, theirs_ns: int, heard_ns: int) -> None:
        """Add a sample: a ping's local send and reply times, and the main host's time in it."""
        trip_ns, offset_ns = heard_ns - sent_ns, theirs_ns - (sent_ns + heard_ns) // 2
        if self._samples and abs(offset_ns - self.offset_ns) > trip_ns + min(self._samples)[0]:
            # Network delay cannot explain a change this large, so one of the clocks has jumped.
            self._samples.clear()
        self._samples.append((trip_ns, offset_ns))
        self.offset_ns = min(self._samples)[1]

    def to_bus(self, message: M) -> M:
        return _shifted(message, self.offset_ns) if self.offset_ns else message

    def to_local(self, message: M) -> M:
        return _shifted(message, -self.offset_ns) if self.offset_ns else message


def _shifted(message: M, by_ns: int) -> M:
    timing = getattr(message, "timing", None)
    if not isinstance(timing, Timing) or not timing.due_ns:
        return message
    changes = {"timing": dataclasses.replace(timing, due_ns=timing.due_ns + by_ns)}
    return dataclasses.replace(message, **changes)
