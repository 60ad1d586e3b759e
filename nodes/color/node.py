"""The colour node."""

from nodes.chips.driver import Driver
from nodes.color.mapping import ColorMap
from pipeline.codec import Malformed
from pipeline.messages import Frame, Light
from pipeline.node import Node


class ColorNode(Node):
    takes = Frame
    gives = (Light,)

    def __init__(self, driver: Driver) -> None:
        self._panel = driver.panel
        self._map = ColorMap(driver)

    async def process(self, message: Frame) -> Light:
        panel, (height, width, _) = self._panel, message.pixels.shape
        if width < panel.x + panel.width or height < panel.y + panel.height:
            raise Malformed(f"a frame of {width}x{height} does not cover the panel")
        levels = self._map(message.pixels, message.brightness, message.linear)
        return Light(levels=levels, timing=message.timing)
