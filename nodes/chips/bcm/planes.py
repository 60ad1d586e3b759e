"""Grey levels to bit planes."""

import numpy as np
from numpy.typing import NDArray

_MASKS = (1 << np.arange(8, dtype=np.uint8))[:, None]


def pack_planes(levels: NDArray[np.uint16], bits: int) -> NDArray[np.uint8]:
    """[lines, chips, channels] to [lines, planes, bytes], the least significant plane first.

    A plane runs from the last chip's last output down, as it is shifted.
    """
    outputs = levels.reshape(len(levels), 1, -1)
    planes = np.empty((len(levels), bits, outputs.shape[2] // 8), np.uint8)
    for first in range(0, bits, 8):
        octets = (outputs >> first if first else outputs).astype(np.uint8)
        # Turning the packed bytes round is eight times less work than turning the outputs round.
        packed = np.packbits(octets & _MASKS[: bits - first], axis=2, bitorder="little")
        planes[:, first : first + 8] = packed[..., ::-1]
    return planes
