"""The encoder node: quantises, puts in wiring order, and packs for the chip family."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from nodes.chips.driver import Bytes, Driver
from nodes.color.power import power_limit
from nodes.faults.guarded import GuardedNode
from nodes.quantise import Quantiser
from pipeline.codec import Malformed
from pipeline.messages import Light, Safeguards, Words


class Encoder:
    """Counts frames, which is all that the dither knows of time."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._quantise = Quantiser(driver.wiring.shape, driver.top_level, driver.panel.color.dither)
        self._limit = power_limit(driver)
        self._frames = 0

    def __call__(self, light: NDArray[np.uint16], off: bytes = b"", again: bool = False) -> Bytes:
        """`off` is that of `Safeguards`. A picture that comes `again` keeps its dither."""
        self._frames += not again
        quantise = partial(self._quantise, frame=self._frames - 1)
        levels = self._limit.quantise(light, quantise) if self._limit else quantise(light)
        outputs = self._driver.wiring.to_outputs(levels)
        if off:
            mask = np.unpackbits(np.frombuffer(off, np.uint8), count=outputs.size)
            outputs = outputs * (mask ^ 1).reshape(outputs.shape)
        return self._driver.encode(outputs)


class EncodeNode(GuardedNode):
    takes = Light
    gives = (Words,)

    def __init__(self, driver: Driver) -> None:
        self._shape = driver.wiring.shape
        self._encode = Encoder(driver)

    def _concerns(self, before: Safeguards) -> bool:
        return before.off != self._safeguards.off

    def _convert(self, picture: Light, again: bool) -> Words:
        if picture.levels.shape != self._shape:
            raise Malformed(f"light of shape {picture.levels.shape}, not {self._shape}")
        data = self._encode(picture.levels, self._safeguards.off, again)
        return Words(data=data, timing=picture.timing)
