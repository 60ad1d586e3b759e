"""Nodes that configs in the tests add by name."""

import dataclasses

import tlcsign


class Invert(tlcsign.Node):
    takes = tlcsign.Frame
    gives = (tlcsign.Frame,)

    def __init__(self, top=255):
        self.top = top

    async def process(self, message):
        return dataclasses.replace(message, pixels=self.top - message.pixels)


class CrashOnce(Invert):
    crashed = False

    async def process(self, message):
        if not CrashOnce.crashed:
            CrashOnce.crashed = True
            raise RuntimeError("on purpose")
        return message


class Shrink(Invert):
    async def process(self, message):
        await self.publish(dataclasses.replace(message, pixels=message.pixels[:1]))
