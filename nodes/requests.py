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
class RunProbes(Message):
    """Run the checks that can be seen on the panel. Their results come as readbacks."""

    TYPE = "probe"
    panel: str | None = None


@dataclass(frozen=True, kw_only=True)
class ReadAgain(Message):
    """Run these checks ahead of their turn. Only the fault monitor asks this."""

    TYPE = "read_again"
    checks: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class GetFaults(Message):
    """Asks for the events after `since`, or else the `last` few, or else the active faults.

    If there are none after `since` yet, the reply waits up to `wait_s` for one.
    """

    TYPE = "get_faults"
    READ_ONLY = True
    since: Annotated[int, Field(ge=0)] | None = None
    wait_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    last: Annotated[int, Field(ge=0)] | None = None
    since_time: str | None = None
    """The `time` that came with `since`. It shows up a numbering that has started anew."""
    active_after: Annotated[int, Field(ge=0)] = 0
    """For the next page of active faults: the number of the last one so far."""


@dataclass(frozen=True, kw_only=True)
class Faults(Message):
    TYPE = "faults"
    events: tuple[Fault, ...]
    seq: int
    """The `since` to ask with next."""
    time: str | None = None
    """Of event `seq`."""
    more: bool = False
    """Another page is ready."""
    renumbered: bool = False
    """The journal does not know the asker's `since`, and `seq` is its newest number."""
