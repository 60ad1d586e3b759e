"""The chip models, by the name that a config gives them."""

from collections.abc import Mapping

from transports.sim.board import Board
from transports.sim.tlc59401 import Tlc59401

MODELS: Mapping[str, type[Board]] = {
    "tlc59401": Tlc59401,
}
