"""The encoder node: quantises, puts in wiring order, and packs for the chip family."""

from nodes.chips.driver import Driver
from nodes.quantise import Quantiser
from pipeline.codec import Malformed
from pipeline.messages import Light, Words
from pipeline.node import Node


class EncodeNode(Node):
    takes = Light
    gives = (Words,)

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._quantise = Quantiser(driver.wiring.shape, driver.top_level, driver.panel.color.dither)

    async def process(self, message: Light) -> Words:
        wiring = self._driver.wiring
        if message.levels.shape != wiring.shape:
            raise Malformed(f"light of shape {message.levels.shape}, not {wiring.shape}")
        levels = wiring.to_outputs(self._quantise(message.levels))
        return Words(data=self._driver.encode(levels), timing=message.timing)
