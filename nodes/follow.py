"""A running panel's light, for the nodes that show it to people."""

from collections.abc import AsyncIterator

import numpy as np
from numpy.typing import NDArray

from nodes.color.mapping import FULL
from nodes.panel import PanelConfig
from pipeline.messages import Light, Preview
from pipeline.port import Port


async def follow_light(
    port: Port, name: str, panel: PanelConfig
) -> AsyncIterator[NDArray[np.float32]]:
    """A simulated panel's measured light, or a real panel's intended light."""
    if panel.simulated:
        async for preview in port.read(f"{name}.transport", Preview, counted=False):
            yield preview.light
    else:
        async for light in port.read(f"{name}.color", Light, counted=False):
            yield (light.levels / FULL).astype(np.float32)
