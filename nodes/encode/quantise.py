"""Reduces 16-bit light to a chip's grey levels, by rounding or by ordered dithering.

A step is the light of one grey level. Dithering adds a threshold of less than one step to each LED
and rounds down. The threshold comes from an 8x8 Bayer pattern, plus a phase that changes with each
frame, so that an LED's average over time is right too. Dim pixels get no phase, as it would show as
flicker.
"""

import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from nodes.color.mapping import FULL

# Once a pixel is this many steps bright, a change of one step does not show as flicker.
_STEADY_BELOW_STEPS = 16
# Each phase is the frame count with its bits reversed, so any 2**n frames in a row are spread
# evenly over one step.
_PHASES = [np.array(int(f"{count:08b}"[::-1], 2), np.uint8) for count in range(256)]
# Constants are arrays of the right type, because numpy would convert a number on every use.
_FULL, _HALF, _PER_PHASE = (np.array(number, np.uint32) for number in (FULL, FULL // 2, 256))


def _bayer(size: int) -> NDArray[np.int64]:
    if size == 1:
        return np.zeros((1, 1), np.int64)
    quarter = 4 * _bayer(size // 2)
    return np.block([[quarter, quarter + 2], [quarter + 3, quarter + 1]])


class _PixelMarker:
    """Finds the pixels in which any LED reaches a given level, and marks all of their LEDs.

    Reducing over the short colour axis is slow in numpy. It is far quicker to OR together views of
    one flat buffer, each shifted by one more LED, so those views are made once and kept.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        size, colors = math.prod(shape), shape[2]
        leds, firsts = np.zeros((2, size + colors - 1), np.bool_)
        self._from_later = [leds[at : at + size].reshape(shape) for at in range(colors)]
        self._from_earlier = [firsts[at : at + size].reshape(shape) for at in range(colors)]
        self._starts_pixel = np.indices(shape)[2] == 0

    def __call__(
        self, light: NDArray[np.uint16], least: NDArray[np.unsignedinteger]
    ) -> NDArray[np.bool_]:
        """Mark the pixels with an LED at `least` or above. The next call may reuse the array."""
        np.greater_equal(light, least, out=self._from_later[0])
        # Gather each pixel's result in its first LED, and then spread it to its other LEDs.
        any_later = reduce(np.logical_or, self._from_later)
        np.logical_and(any_later, self._starts_pixel, out=self._from_earlier[-1])
        return reduce(np.logical_or, self._from_earlier)


class Quantiser:
    """Converts light to grey levels. The dither changes with each frame, except near black."""

    def __init__(self, shape: tuple[int, int, int], top_level: int, dither: bool) -> None:
        self._top_level = np.array(top_level, np.uint32)
        self._dither = dither
        step = -(-FULL // top_level)
        self._step, self._steady_below = (
            np.array(level, np.promote_types(np.uint16, np.min_scalar_type(level)))
            for level in (step, _STEADY_BELOW_STEPS * step)
        )
        self._pixels_with = _PixelMarker(shape)
        y, x, _ = np.indices(shape)
        # Thresholds are in 256ths of a step. They are always under one step, so black and full
        # light stay exact.
        self._pattern = (_bayer(8)[y % 8, x % 8] * 4 + 2).astype(np.uint8)

    def __call__(self, light: NDArray[np.uint16], frame: int = 0) -> NDArray[np.uint16]:
        levels = light.astype(np.uint32)
        levels *= self._top_level
        levels += self._thresholds(light, frame) if self._dither else _HALF
        levels //= _FULL
        return levels.astype(np.uint16)

    def _thresholds(self, light: NDArray[np.uint16], frame: int) -> NDArray[np.uint32]:
        moving = light >= self._step  # An LED under one step would blink on and off.
        moving &= self._pixels_with(light, self._steady_below)
        phases = moving.view(np.uint8)
        phases *= _PHASES[frame % len(_PHASES)]
        phases += self._pattern  # The sum is meant to wrap around at 8 bits.
        thresholds = phases.astype(np.uint32)
        thresholds *= _PER_PHASE
        return thresholds
