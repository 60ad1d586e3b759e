"""The `color` table of a panel."""

from typing import Any, Literal

from pydantic import Field, field_validator

from nodes.settings import Table

Gamma = float | Literal["srgb", "cie1931"]


class ColorConfig(Table):
    gamma: Gamma = "srgb"
    brightness: float = Field(1.0, ge=0, le=1)
    dither: bool = True

    @field_validator("gamma", mode="before")
    @classmethod
    def _known_curve(cls, gamma: Any) -> Any:
        if gamma in ("srgb", "cie1931") or (type(gamma) in (int, float) and 0 < gamma <= 10):
            return gamma
        raise ValueError(f'{gamma!r} is not a curve. Use "srgb", "cie1931" or a number like 2.2.')
