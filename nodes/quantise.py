"""The one step from 16-bit light down to a chip's grey levels."""

import numpy as np
from numpy.typing import NDArray

from nodes.color.mapping import FULL


def _bayer(size: int) -> NDArray[np.int64]:
    if size == 1:
        return np.zeros((1, 1), np.int64)
    quarter = 4 * _bayer(size // 2)
    return np.block([[quarter, quarter + 2], [quarter + 3, quarter + 1]])


class Quantiser:
    """Dither is a fixed ordered pattern: it adds depth to areas, and a still cannot flicker."""

    def __init__(self, shape: tuple[int, int, int], top_level: int, dither: bool) -> None:
        self._top_level = np.uint32(top_level)
        y, x, _ = np.indices(shape)
        threshold = (_bayer(8)[y % 8, x % 8] + 0.5) / 64 if dither else np.full(shape, 0.5)
        self._threshold = (threshold * FULL).astype(np.uint32)

    def __call__(self, light: NDArray[np.uint16]) -> NDArray[np.uint16]:
        levels: NDArray[np.uint32] = (light * self._top_level + self._threshold) // FULL
        return levels.astype(np.uint16)
