"""`nightwave serve` and `nightwave migrate`: the platform on servers of your own."""

import importlib
import logging
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from nightwave.errors import NightwaveError
from nightwave_cli.imports import heavy_imports
from nightwave_cli.services import Service

_OPEN_FILES = 65_536


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(migrate)
    app.command()(prepare_mosquitto)
    app.command()(prepare_secrets)


def serve(service: Service) -> None:
    """Run one service, set up by NIGHTWAVE_ environment variables."""
    from nightwave_platform.runtime.logs import configure_logs
    from nightwave_platform.settings import load_settings

    settings = load_settings()
    configure_logs(service, settings.log_level)
    _allow_many_open_files()
    try:
        with heavy_imports():
            module = importlib.import_module(f"nightwave_{service}.service")
        if service is Service.API and settings.first_admin:
            from nightwave_cli.first_login import announce_when_listening, check_first_admin

            check_first_admin(settings.first_admin)
            arguments = (settings, settings.first_admin)
            threading.Thread(target=announce_when_listening, args=arguments, daemon=True).start()
        module.run(settings)
    except NightwaveError:
        raise
    except Exception:
        logging.getLogger(__name__).critical("the service crashed", exc_info=True)
        raise typer.Exit(1) from None


def _allow_many_open_files() -> None:
    """Raise the limit on open files, often 1,024: each viewer of the live ward holds a socket."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        # macOS has a lower ceiling than the hard limit that it reports.
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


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
    """Give a Mosquitto that is about to start the platform's login, and its devices if at hand."""
    from nightwave_api.devices.brokers.mosquitto import write_security_file
    from nightwave_api.devices.credentials import credentials_if_at_hand
    from nightwave_platform.runtime.mqtt import BrokerAddress
    from nightwave_platform.settings import with_secret_files

    url = with_secret_files().get("NIGHTWAVE_MQTT_URL")
    address = BrokerAddress.parse(url) if url else None
    if not (address and address.username and address.password):
        raise NightwaveError("NIGHTWAVE_MQTT_URL needs a user and a password")
    write_security_file(file, address, credentials_if_at_hand())


def prepare_secrets(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False, help="Keep them here.")],
) -> None:
    """Generate and keep the secrets of docker-compose.yml, except those in the environment."""
    from nightwave_cli import compose_secrets

    compose_secrets.prepare_secrets(folder, os.environ)
