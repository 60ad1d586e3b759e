"""Grey levels to bit planes."""

import numpy as np
from numpy.typing import NDArray


def pack_planes(levels: NDArray[np.uint16], bits: int) -> NDArray[np.uint8]:
    """[lines, chips, channels] to [lines, planes, bytes], the least significant plane first.

    A plane runs from the last chip's last output down, as it is shifted.
    """
    lines = len(levels)
    # Turned round eight bytes at a time, which also swaps the two bytes of each level.
    words = np.ascontiguousarray(levels, "<u2").reshape(lines, -1).view(">u8")
    swapped = words[:, ::-1].astype("<u8").view("<u2")
    planes = np.empty((lines, bits, swapped.shape[1] // 8), np.uint8)
    for first in range(0, bits, 8):
        octets = (swapped if first else swapped >> 8).astype(np.uint8)
        for bit in range(first, min(first + 8, bits)):
            planes[:, bit] = np.packbits(octets & 1 << bit - first).reshape(lines, -1)
    return planes
