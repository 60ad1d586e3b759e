"""Requests that the nodes of a sign answer, with their replies."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from pipeline.codec import Message
from pipeline.messages import Fault


@dataclass(frozen=True, kw_only=True)
class Inject(Message):
    """Break or mend a part of a simulated panel."""

    TYPE = "inject"
    kind: str
    panel: str | None = None
    chip: int = 0
    channel: int = 0
    line: int = 0
    clear: bool = False


@dataclass(frozen=True, kw_only=True)
class SetUpAgain(Message):
    """Repeat the chips' set-up."""

    TYPE = "set_up"
    panel: str | None = None


@dataclass(frozen=True, kw_only=True)
class GetFaults(Message):
    """Without `since`, asks for the active faults. With it, for the events after that number.

    If there are none yet, the reply waits up to `wait_s` for one.
    """

    TYPE = "get_faults"
    READ_ONLY = True
    since: Annotated[int, Field(ge=0)] | None = None
    wait_s: Annotated[float, Field(ge=0, le=60)] = 0.0


@dataclass(frozen=True, kw_only=True)
class Faults(Message):
    TYPE = "faults"
    events: tuple[Fault, ...]
    seq: int
    """The `since` to ask with next."""
