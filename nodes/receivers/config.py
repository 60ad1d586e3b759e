"""The tables [source.ddp], [source.sacn] and [source.artnet]."""

import re
from ipaddress import IPv4Address, IPv4Network
from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field, field_validator

from nodes.settings import Table


def _network(text: object) -> IPv4Network:
    try:
        return IPv4Network(str(text), strict=False)
    except ValueError:
        raise ValueError(
            f'{text!r:.40} is no IPv4 address. Write it like "192.168.1.20" or "192.168.1.0/24".'
        ) from None


class ReceiverConfig(Table):
    PORT: ClassVar[int]

    listen: tuple[str, int]
    allow: list[Annotated[IPv4Network, BeforeValidator(_network)]] | None = None
    linear: bool = False
    """The sender has applied gamma."""

    @field_validator("listen", mode="before")
    @classmethod
    def _address(cls, text: object) -> tuple[str, int]:
        found = re.fullmatch(
            r"([\d.]+)(?::(\d{1,5}))?", str(text).replace("localhost", "127.0.0.1")
        )
        try:
            if found and (port := int(found[2] or cls.PORT)) < 2**16:
                return str(IPv4Address(found[1])), port
        except ValueError:
            pass
        raise ValueError(
            f'{text!r:.40} is no IPv4 address and port. Write it like "127.0.0.1:{cls.PORT}", '
            f'or "0.0.0.0:{cls.PORT}" for every network.'
        )


class DdpConfig(ReceiverConfig):
    PORT = 4048

    offset: int = Field(0, ge=0, lt=2**32)
    """The byte offset at which senders put the first pixel."""


class UniverseConfig(ReceiverConfig):
    LAST_UNIVERSE: ClassVar[int]

    universe: int
    channels: int = Field(510, ge=1, le=512)


class SacnConfig(UniverseConfig):
    PORT = 5568
    LAST_UNIVERSE = 63999

    universe: int = Field(1, ge=1, le=63999)


class ArtnetConfig(UniverseConfig):
    PORT = 6454
    LAST_UNIVERSE = 32767

    universe: int = Field(0, ge=0, le=32767)
