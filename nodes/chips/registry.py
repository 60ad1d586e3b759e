"""The chip families, by the name that a config gives them."""

from collections.abc import Mapping

from nodes.chips.driver import Driver
from nodes.chips.tlc59401.driver import Tlc59401

DRIVERS: Mapping[str, type[Driver]] = {
    "tlc59401": Tlc59401,
}
