"""How long each bit plane is lit, and in which order.

A pulse lasts one port write and a whole number of clocks. The step, the time of the least
significant plane, is a whole number of clocks too.
"""

import math
from dataclasses import dataclass

# The planes that are cut up leave the two shortest whole, which gain nothing by it.
_UNCUT_PLANES = 2


@dataclass(frozen=True)
class Pulse:
    plane: int
    clocks: int


def least_step(bits: int, gpio_clocks: float, least_clocks: float) -> int:
    """The shortest step that can be made, and that all planes' rounding leaves half intact."""
    rounding = abs(gpio_clocks - round(gpio_clocks))
    return math.ceil(max(gpio_clocks, least_clocks, 2 * bits * rounding, 1) - 1e-9)


def pulses(bits: int, step: int, gpio_clocks: float, cuts: int, shift_clocks: int) -> list[Pulse]:
    """One line's pulses. Up to `cuts` of the top planes are cut into equal slices and spread.

    No slice is shorter than `shift_clocks`, since the next plane is shifted in meanwhile.
    """
    whole = max(bits - 1 - cuts, min(_UNCUT_PLANES, bits - 1))
    while whole < bits - 1 and step << whole < shift_clocks:
        whole += 1
    # Counting trailing zeros gives the top plane every second slice, the next every fourth...
    sliced = [bits - (n & -n).bit_length() for n in range(1, 1 << bits - whole)]
    order = [*range(whole), *sliced]
    owed = dict.fromkeys(order, 0.0)
    result = []
    for plane in order:
        # A slice makes up for the rounding of those before it.
        owed[plane] += (step << min(plane, whole)) - gpio_clocks
        result.append(Pulse(plane, max(round(owed[plane]), 0)))
        owed[plane] -= result[-1].clocks
    # A refresh starts with a shift in the dark, so it ends with the pulse that hides least of one.
    return [*result[1:], result[0]]
