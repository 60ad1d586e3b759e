"""One part of a plan as MPSSE bytes, with holes for the payload."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Index = NDArray[np.intp]


@dataclass(frozen=True)
class Template:
    data: NDArray[np.uint8]
    duration_ns: float
    reply_bytes: int
    captured: Index
    """Where each captured bit stands among the bits of the reply."""
    targets: Index
    sources: Index
    """data[targets] takes payload[sources]."""
    mapped_targets: Index
    mapped_sources: Index
    mapped_rows: Index
    tables: NDArray[np.uint8]
    """The few bytes that are not plain copies go through a row of `tables` on their way."""

    def fill(self, payload: NDArray[np.uint8]) -> bytes:
        data = self.data.copy()
        data[self.targets] = payload[self.sources]
        if len(self.mapped_targets):
            data[self.mapped_targets] = self.tables[self.mapped_rows, payload[self.mapped_sources]]
        return data.tobytes()

    def bits(self, reply: bytes) -> NDArray[np.uint8]:
        """The captured bits in order of arrival, one a byte."""
        return np.unpackbits(np.frombuffer(reply, np.uint8))[self.captured]
