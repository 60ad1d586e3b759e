"""Decodes a status check: XERR with BLANK high, then the chain's status packets."""

import numpy as np
from numpy.typing import NDArray

from nodes.chips.evidence import Reading
from nodes.chips.serial import by_chip, chain_is_whole
from nodes.chips.tlc59401 import datasheet as ds
from nodes.chips.tlc59401.packets import unpack_gs
from nodes.chips.tlc59401.scan import Chain


def read_status(
    chain: Chain, line: int, bits: NDArray[np.uint8], payload: NDArray[np.uint8]
) -> Reading:
    xerr_low, bits = not bits[0], bits[1:]
    whole = chain_is_whole(bits)
    packets = by_chip(bits, chain.chips)
    sent_dc = np.unpackbits(np.frombuffer(chain.dot_correction, np.uint8))
    # A chip that has lost power has random dot correction, and shows who knows what.
    intact = (packets[:, ds.DC_READBACK] == sent_dc.reshape(chain.chips, -1)[::-1]).all(axis=1)
    hot = packets[:, ds.TEF] == 1

    reading = Reading(needs_set_up=whole and not intact.all())
    reading.add("chain_broken", not whole)
    reading.add("overheat", hot, known=whole)
    # XERR names no chip. It speaks only when the chain cannot.
    reading.add("overheat", xerr_low and not whole)
    gs = unpack_gs(payload.reshape(chain.lines, -1)[line])[::-1].reshape(chain.chips, 16)
    tested = np.zeros((chain.lines, chain.chips, 16), np.bool_)
    tested[line] = (gs >= chain.status_clock) & intact[:, None] & whole
    reading.add("led_open", packets[:, ds.LOD][:, ::-1], known=tested)
    return reading
