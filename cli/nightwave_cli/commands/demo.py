"""`nightwave demo`."""

from typing import Annotated

import typer

from nightwave.errors import InputError
from nightwave_cli import foreground


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    data_dir: foreground.DataDir = None,
    host: foreground.Host = None,
    port: foreground.Port = None,
    attach: Annotated[
        bool, typer.Option("--attach", help="Join a platform that is running, by its settings.")
    ] = False,
    url: Annotated[str | None, typer.Option(help="With --attach: where its API is.")] = None,
) -> None:
    """Run the platform with a clinic of simulated patients; without --data-dir nothing is kept."""
    from nightwave_cli.demo.run import run_demo

    if attach != (url is not None):
        raise InputError("--attach and --url go together")
    foreground.interrupt_on_signals()
    run_demo(data_dir, foreground.environment(host=host, port=port), attach_to=url)
