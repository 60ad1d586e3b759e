"""The one step from 16-bit light down to a chip's grey levels."""

import numpy as np
from numpy.typing import NDArray

from nodes.color.mapping import FULL

# In a pixel with this many steps of light, a change of one is too small to be seen as flicker.
_STEADY_BELOW_STEPS = 16
# A count with its bits reversed: any 2**n frames in a row cover a step evenly.
_PHASES = [np.uint8(int(f"{count:08b}"[::-1], 2)) for count in range(256)]


def _bayer(size: int) -> NDArray[np.int64]:
    if size == 1:
        return np.zeros((1, 1), np.int64)
    quarter = 4 * _bayer(size // 2)
    return np.block([[quarter, quarter + 2], [quarter + 3, quarter + 1]])


class Quantiser:
    """Dither is an ordered pattern. It moves from frame to frame, except near black."""

    def __init__(self, shape: tuple[int, int, int], top_level: int, dither: bool) -> None:
        self._top_level = np.uint32(top_level)
        self._dither = dither
        self._step = -(-FULL // top_level)
        y, x, color = np.indices(shape)
        self._starts_pixel = (color == 0).ravel().astype(np.uint8)
        # In 256ths of a step, and so always under a whole one: black and full light stay exact.
        self._pattern = (_bayer(8)[y % 8, x % 8] * 4 + 2).astype(np.uint8)

    def __call__(self, light: NDArray[np.uint16], frame: int = 0) -> NDArray[np.uint16]:
        levels = light.astype(np.uint32)
        levels *= self._top_level
        levels += self._thresholds(light, frame) if self._dither else FULL // 2
        levels //= FULL
        return levels.astype(np.uint16)

    def _thresholds(self, light: NDArray[np.uint16], frame: int) -> NDArray[np.uint32]:
        # An LED under one step would blink on and off.
        phases = self._whole_pixels(light >= _STEADY_BELOW_STEPS * self._step)
        phases &= (light >= self._step).view(np.uint8)
        phases *= _PHASES[frame % len(_PHASES)]
        phases += self._pattern  # The sum wraps round at 8 bits, as it should.
        thresholds = phases.astype(np.uint32)
        thresholds <<= 8
        return thresholds

    def _whole_pixels(self, marked: NDArray[np.bool_]) -> NDArray[np.uint8]:
        """Spread each LED's mark over its pixel. Flat shifts are far quicker than a short axis."""
        flat, shifts = marked.ravel().view(np.uint8), range(1, marked.shape[2])
        first = flat.copy()
        for shift in shifts:
            first[:-shift] |= flat[shift:]
        first &= self._starts_pixel
        spread = first.copy()
        for shift in shifts:
            spread[shift:] |= first[:-shift]
        return spread.reshape(marked.shape)
