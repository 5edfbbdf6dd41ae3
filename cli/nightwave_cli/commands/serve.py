"""`nightwave serve` and `nightwave migrate`: the platform on servers of your own."""

import importlib
import logging
import os
from pathlib import Path
from typing import Annotated

import typer

from nightwave.errors import NightwaveError
from nightwave_cli.imports import heavy_imports
from nightwave_cli.services import Service


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(migrate)
    app.command()(prepare_mosquitto)


def serve(service: Service) -> None:
    """Run one service, set up by NIGHTWAVE_ environment variables."""
    from nightwave_platform.runtime.logs import configure_logs
    from nightwave_platform.settings import load_settings

    settings = load_settings()
    configure_logs(service, settings.log_level)
    try:
        with heavy_imports():
            module = importlib.import_module(f"nightwave_{service}.service")
        module.run(settings)
    except NightwaveError:
        raise
    except Exception:
        logging.getLogger(__name__).critical("the service crashed", exc_info=True)
        raise typer.Exit(1) from None


def migrate(
    check: Annotated[
        bool, typer.Option("--check", help="Change nothing; fail unless they are up to date.")
    ] = False,
) -> None:
    """Create the database's tables, or bring them up to date."""
    from alembic.migration import MigrationContext
    from alembic.script import ScriptDirectory

    import nightwave_migrations
    from nightwave_cli.site import database

    with database() as engine:
        if not check:
            nightwave_migrations.migrate(engine)
            return
        with engine.connect() as connection:
            scripts = ScriptDirectory.from_config(nightwave_migrations.alembic_config(connection))
            found = MigrationContext.configure(connection).get_current_revision()
        if found != scripts.get_current_head():
            raise NightwaveError("the tables are not this version's; run `nightwave migrate`")


def prepare_mosquitto(
    file: Annotated[Path, typer.Argument(help="The dynamic security plugin's JSON file.")],
) -> None:
    """Give the login in NIGHTWAVE_MQTT_URL to a Mosquitto that is about to start."""
    from nightwave_api.devices.brokers.mosquitto import write_security_file
    from nightwave_platform.runtime.mqtt import BrokerAddress

    address = BrokerAddress.parse(os.environ.get("NIGHTWAVE_MQTT_URL", ""))
    if not (address.username and address.password):
        raise NightwaveError("NIGHTWAVE_MQTT_URL needs a user and a password")
    write_security_file(file, address)
