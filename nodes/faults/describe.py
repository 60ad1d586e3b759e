"""Turns a place on a panel, or a node's condition, into the fields of an event."""

from dataclasses import dataclass

from nodes.chips.driver import Driver
from pipeline.messages import Condition

_COLORS = {"r": "red ", "g": "green ", "b": "blue ", "mono": ""}
_KINDS = {
    "led_open": ("warning", "is open. Check it and its solder joints."),
    "overheat": ("critical", "is overheating. Lower the current or improve the cooling."),
    "chain_broken": ("critical", "returns no data. Check each SOUT to SIN, and the chips' power."),
    "transport_lost": ("critical", ""),
    "node_down": ("critical", ""),
    "source_error": ("warning", ""),
}


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A fault, before it has a number and a time."""

    id: str
    kind: str
    severity: str
    message: str
    panel: str | None = None
    chip: int | None = None
    channel: int | None = None
    line: int | None = None
    x: int | None = None
    y: int | None = None
    color: str | None = None


def on_panel(name: str, driver: Driver, kind: str, place: tuple[int, ...]) -> Finding | None:
    """None for a spare output. x and y count from the panel's own top left corner."""
    severity, trouble = _KINDS[kind]
    line = chip = channel = led = None
    subject = f"Panel {name}"
    if len(place) == 1:
        (chip,) = place
        subject = f"Chip {chip} of panel {name}"
    elif place:
        line, chip, channel = place
        if (led := driver.wiring.locate(line, chip, channel)) is None:
            return None
        subject = f"The {_COLORS[led.color]}LED at x={led.x}, y={led.y} on panel {name}"
    x, y, color = led or (None, None, None)
    numbers = [str(number) for number in (chip, channel, line) if number is not None]
    return Finding(
        id="/".join([name, kind, *numbers]),
        kind=kind,
        severity=severity,
        message=f"{subject} {trouble}",
        panel=name,
        chip=chip,
        channel=channel,
        line=line,
        x=x,
        y=y,
        color=color,
    )


def of_node(node: str, condition: Condition) -> Finding:
    parts = [condition.panel or node, condition.kind, condition.subject]
    if condition.kind == "node_down":  # Its own process or a supervisor may say so.
        parts = [condition.subject, condition.kind]
    return Finding(
        id="/".join(part for part in parts if part),
        kind=condition.kind,
        severity=_KINDS.get(condition.kind, ("warning", ""))[0],
        message=condition.message,
        panel=condition.panel,
    )
