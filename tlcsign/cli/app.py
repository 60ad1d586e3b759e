"""The table of commands."""

import typer

from tlcsign.cli import faults, graph, inject, render, run, status

app = typer.Typer(
    help="Play images and video on LED signs built from TI's TLC drivers.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    run.demo,
    run.run,
    render.render,
    graph.graph,
    status.status,
    faults.faults,
    inject.inject,
):
    app.command()(command)
