"""`nightwave up`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from nightwave.errors import InputError
from nightwave_cli import foreground
from nightwave_cli.imports import heavy_imports
from nightwave_cli.output import err, progress

_File = Annotated[Path | None, typer.Option(exists=True, dir_okay=False, help="PEM file.")]


def register(app: typer.Typer) -> None:
    app.command()(up)


def up(
    data_dir: foreground.DataDir = None,
    host: foreground.Host = None,
    port: foreground.Port = None,
    mqtt_port: Annotated[int | None, typer.Option(min=1, max=65535, help="For devices.")] = None,
    public_host: Annotated[
        str | None, typer.Option(help="The name that devices and browsers reach it by.")
    ] = None,
    tls_cert: _File = None,
    tls_key: _File = None,
) -> None:
    """Run the platform on embedded servers, until Ctrl-C."""
    with heavy_imports():
        from nightwave import paths
        from nightwave.report import NOT_A_MEDICAL_DEVICE
        from nightwave_cli.first_login import login_line
        from nightwave_cli.stack.stack import run_stack

    if (tls_cert is None) != (tls_key is None):
        raise InputError("--tls-cert and --tls-key go together")
    foreground.interrupt_on_signals()
    folder = data_dir or paths.data_dir()
    env = foreground.environment(
        data_dir=folder,
        host=host,
        port=port,
        mqtt_port=mqtt_port,
        public_host=public_host,
        tls_cert_file=tls_cert,
        tls_key_file=tls_key,
    )
    with ExitStack() as running:
        with progress("Starting"):
            stack = running.enter_context(
                run_stack(folder, env, usual_ports=True, say=partial(err.print, soft_wrap=True))
            )
        foreground.announce(
            f"Nightwave is ready at {stack.url}",
            login_line(stack.engine),
            f"  API docs: {stack.url}/api/v1/docs",
            f"  Devices:  {stack.settings.mqtt_public_url or 'the broker in NIGHTWAVE_MQTT_URL'}",
            f"  Data:     {folder}",
            f"{NOT_A_MEDICAL_DEVICE} Ctrl-C stops it.",
        )
        foreground.wait_for_interrupt()
