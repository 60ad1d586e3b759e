"""The encoder node: quantises, puts in wiring order, and packs for the chip family."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from nodes.chips.driver import Bytes, Driver
from nodes.color.power import power_limit
from nodes.quantise import Quantiser
from pipeline.codec import Malformed
from pipeline.messages import Light, Words
from pipeline.node import Node


class Encoder:
    """Counts frames, which is all that the dither knows of time."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._quantise = Quantiser(driver.wiring.shape, driver.top_level, driver.panel.color.dither)
        self._limit = power_limit(driver)
        self._frames = 0

    def __call__(self, light: NDArray[np.uint16]) -> Bytes:
        quantise = partial(self._quantise, frame=self._frames)
        self._frames += 1
        levels = self._limit.quantise(light, quantise) if self._limit else quantise(light)
        return self._driver.encode(self._driver.wiring.to_outputs(levels))


class EncodeNode(Node):
    takes = Light
    gives = (Words,)

    def __init__(self, driver: Driver) -> None:
        self._shape = driver.wiring.shape
        self._encode = Encoder(driver)

    async def process(self, message: Light) -> Words:
        if message.levels.shape != self._shape:
            raise Malformed(f"light of shape {message.levels.shape}, not {self._shape}")
        return Words(data=self._encode(message.levels), timing=message.timing)
