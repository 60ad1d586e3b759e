"""`selftest`."""

from typing import Annotated

import typer

from tlcsign.cli.common import ConfigArgument, printable


def selftest(
    config: ConfigArgument,
    duration: Annotated[
        float, typer.Option(metavar="S", min=0, help="How long to show the wiring pattern.")
    ] = 10,
) -> None:
    """Count the chips, find the fastest clock and the open LEDs, and show the wiring order.

    Example: tlcsign selftest configs/tlc59401.toml
    """
    import contextlib
    from dataclasses import replace

    from nodes.faults.config import FaultsConfig
    from nodes.selftest import examine
    from nodes.simulation import Simulation
    from nodes.source.config import SourceConfig
    from tlcsign.config import FileConfig, load
    from tlcsign.console import run_at_console
    from tlcsign.review import approve
    from transports.ftdi import Bridge, Url

    sign = load(config)
    approve(sign)
    passed = True
    for name, driver in sign.drivers.items():
        panel = driver.panel
        print(printable(f"Panel {name}: {panel.chip.upper()} on {panel.transport}"), flush=True)
        if panel.simulated:
            bridge = Simulation(driver).open_bridge()
        else:
            bridge = Bridge.open(Url.parse(panel.transport))
        with contextlib.closing(examine(name, driver, bridge)) as results:
            for good, text in results:
                print(f"  {'ok  ' if good else 'FAIL'}  {text}", flush=True)
                passed &= good
    if duration:
        print(
            "Wiring: expect an upright F in red, green and blue, then a dot in reading order.",
            flush=True,
        )
        file = FileConfig(source=SourceConfig(pattern="wiring"), faults=FaultsConfig(journal=False))
        run_at_console(replace(sign, file=file), duration, "tcp://127.0.0.1:*")
    raise typer.Exit(0 if passed else 1)
