"""Collects the commands: each module of this package lists its own in `COMMANDS`."""

import importlib
import pkgutil

import typer

from tlcsign import cli

app = typer.Typer(
    help="Play images and video on LED signs built from TI's TLC drivers.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for found in pkgutil.iter_modules(cli.__path__, "tlcsign.cli."):
    for name, command in getattr(importlib.import_module(found.name), "COMMANDS", {}).items():
        app.command(name)(command)
