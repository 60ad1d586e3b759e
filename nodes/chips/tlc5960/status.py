"""Decodes XFLT, whose share of time low is the fault (table 2)."""

import numpy as np
from numpy.typing import NDArray

from nodes.chips.evidence import Reading
from nodes.chips.tlc5960 import datasheet as ds

_QUIET, _STEADY = 0, 4


def quarters_low(samples: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Along the last axis."""
    quarters: NDArray[np.int64] = np.rint(4 * (1 - samples.mean(axis=-1))).astype(np.int64)
    return quarters


def read_status(samples: NDArray[np.uint8], tested: NDArray[np.bool_]) -> Reading:
    """`tested` is [1, chips, zones]. A quiet XFLT clears those; any other names no zone."""
    code, chips = int(quarters_low(samples)), tested.shape[1]
    reading = Reading(alarm=code)
    for kind in ds.LATCHED_FAULTS.values():
        reading.add(kind, False, known=tested & (code == _QUIET))
    # The codes of several chips are out of step, and together can look like a steady low.
    _add_steady(reading, chips, code == _STEADY, known=code != _STEADY or chips == 1)
    return reading


def read_probe(samples: NDArray[np.uint8], wired: NDArray[np.bool_]) -> Reading:
    """`samples` has a row for each zone up to the last wired one, taken after it alone was lit."""
    codes = np.zeros(wired.shape, np.int64)
    codes.flat[: len(samples)] = quarters_low(samples)
    reading = Reading()
    for code, kind in ds.LATCHED_FAULTS.items():
        reading.add(kind, codes == code, known=wired & (codes != _STEADY))
    _add_steady(reading, wired.shape[1], bool((codes == _STEADY).any()), known=True)
    return reading


def _add_steady(reading: Reading, chips: int, present: bool, known: bool) -> None:
    """It does not depend on what is lit, so it names a chip only where there is just one."""
    reading.add("fet_short_or_overheat", [present] if chips == 1 else present, known)
