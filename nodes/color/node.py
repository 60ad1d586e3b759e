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
        self._panel = panel = driver.panel
        self._window = (panel.x, panel.y, panel.width, panel.height)
        self._map = ColorMap(driver)

    async def process(self, message: Frame) -> Light:
        panel = self._panel
        left, top = panel.x - message.x, panel.y - message.y
        crop = message.pixels[top : top + panel.height, left : left + panel.width]
        if min(left, top) < 0 or crop.shape[:2] != (panel.height, panel.width):
            raise Malformed("a frame does not cover the panel")
        levels = self._map(crop, message.brightness, message.linear)
        return Light(levels=levels, timing=message.timing)
