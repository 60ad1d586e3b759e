"""Which output drives which LED."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nodes.panel import PanelConfig

SPARE = -1


class Led(NamedTuple):
    """A place on the panel."""

    x: int
    y: int
    color: str


@dataclass(frozen=True)
class Wiring:
    leds: NDArray[np.intp]
    """[lines, chips, channels]: an index into the flattened picture, or SPARE."""
    shape: tuple[int, int, int]
    """The picture's height, width and colours."""
    color_names: tuple[str, ...]

    @classmethod
    def of(cls, panel: PanelConfig, channels: int) -> Self:
        """Row y is on line y % scan. A line's rows fill the outputs in order, from chip 0."""
        shape = (panel.height, panel.width, len(panel.color_names))
        y, x, color = np.indices(shape).reshape(3, -1)
        output = ((y // panel.scan) * panel.width + x) * shape[2] + color
        chips = int(output.max()) // channels + 1
        leds = np.full((panel.scan, chips * channels), SPARE, np.intp)
        leds[y % panel.scan, output] = np.arange(len(output))
        return cls(leds.reshape(panel.scan, chips, channels), shape, panel.color_names)

    @property
    def wired(self) -> NDArray[np.bool_]:
        return self.leds > SPARE

    def to_outputs(self, picture: NDArray[Any]) -> NDArray[Any]:
        """[height, width, colours] to [lines, chips, channels]. Spare outputs get 0."""
        # SPARE, being -1, picks the appended zero.
        return np.append(picture, np.zeros(1, picture.dtype)).take(self.leds)

    def to_picture(self, outputs: NDArray[Any]) -> NDArray[Any]:
        flat = np.zeros(np.prod(self.shape) + 1, outputs.dtype)
        flat[self.leds] = outputs
        return flat[:-1].reshape(self.shape)

    def locate(self, line: int, chip: int, channel: int) -> Led | None:
        index = self.leds[line, chip, channel]
        if index == SPARE:
            return None
        y, x, color = np.unravel_index(index, self.shape)
        return Led(int(x), int(y), self.color_names[color])
