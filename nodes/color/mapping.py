"""Coded RGB to 16-bit linear light."""

import numpy as np
from numpy.typing import NDArray

from nodes.color.config import Gamma
from nodes.panel import PanelConfig

FULL = 65535
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)  # ITU-R BT.709


def curve(gamma: Gamma) -> NDArray[np.float64]:
    """The linear light, from 0 to 1, of each 8-bit code."""
    code = np.arange(256) / 255
    if gamma == "srgb":  # IEC 61966-2-1
        return np.where(code <= 0.04045, code / 12.92, ((code + 0.055) / 1.055) ** 2.4)
    if gamma == "cie1931":  # The code is lightness, L* / 100.
        return np.where(code <= 0.08, code * 2700 / 24389, ((code + 0.16) / 1.16) ** 3)
    return code ** float(gamma)


class ColorMap:
    def __init__(self, panel: PanelConfig) -> None:
        self._panel = panel
        self._linear = (curve(panel.color.gamma) * panel.color.brightness * FULL).astype(np.float32)

    def __call__(self, canvas: NDArray[np.uint8]) -> NDArray[np.uint16]:
        panel = self._panel
        crop = canvas[panel.y : panel.y + panel.height, panel.x : panel.x + panel.width]
        if panel.colors == "mono":
            light = (self._linear.take(crop) @ _LUMINANCE)[..., None]
        else:
            light = self._linear.take(crop[..., ["rgb".index(name) for name in panel.colors]])
        levels: NDArray[np.uint16] = np.rint(light).astype(np.uint16)
        return levels
