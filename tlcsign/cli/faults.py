"""`faults`."""

from typing import TYPE_CHECKING, Annotated

import typer

from tlcsign.cli.common import BusOption, JsonOption, KeyOption, SignKeyOption, printable, with_sign

if TYPE_CHECKING:
    from tlcsign.client import Sign


def faults(
    bus: BusOption = None,
    key: KeyOption = None,
    sign_key: SignKeyOption = None,
    as_json: JsonOption = False,
    once: Annotated[bool, typer.Option("--once", help="Do not wait for new events.")] = False,
    since: Annotated[
        int | None,
        typer.Option(metavar="SEQ", min=0, help="Start with the events after this number."),
    ] = None,
) -> None:
    """Print a running sign's active faults, and then each event as it happens.

    Example: tlcsign faults --json
    """
    import json

    from pipeline.codec import as_map

    async def follow(sign: "Sign") -> None:
        async for event in sign._events(since, follow=not once):
            text = f"{event.seq} {event.time} {event.state} {event.kind}: {event.message}"
            print(json.dumps(as_map(event)) if as_json else printable(text), flush=True)

    with_sign(bus, key, sign_key, follow)


COMMANDS = {"faults": faults}
