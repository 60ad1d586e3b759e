"""What the families with a shift chain share."""

import numpy as np
from numpy.typing import NDArray

from transports.program import Clock, Op, send

# No shift of it matches it, and neither does a stuck line.
_CHAIN_MARKER = b"\xb4\x2d"
MARKER_BITS = 8 * len(_CHAIN_MARKER)


def farthest_first(levels: NDArray[np.uint16]) -> NDArray[np.uint16]:
    """[lines, chips, channels] to [lines, outputs], from the last chip's last output down."""
    return levels.reshape(len(levels), -1)[:, ::-1]


def read_chain(chain_bits: int) -> list[Op]:
    """Capture all that a chain holds, and then a marker that has passed through all of it."""
    return [send(_CHAIN_MARKER, capture=True), Clock(chain_bits, capture=True)]


def chain_is_whole(bits: NDArray[np.uint8]) -> bool:
    """Whether the bits captured by `read_chain` end with its marker."""
    return np.packbits(bits[-MARKER_BITS:]).tobytes() == _CHAIN_MARKER


def by_chip(bits: NDArray[np.uint8], chips: int) -> NDArray[np.uint8]:
    """The bits captured by `read_chain` as [chips, bits in order of arrival], chip 0 first."""
    return bits[:-MARKER_BITS].reshape(chips, -1)[::-1]


def stuck_after(chips: NDArray[np.uint8] | NDArray[np.bool_], level: int) -> int | None:
    """Of [chips, bits], the last in the run from chip 0 that gave nothing but `level`.

    Chips beyond a break still send their status. None if no chip did, or all.
    """
    stuck = int(np.argmin((chips == level).all(axis=1)))
    return stuck - 1 if stuck else None
