"""`nightwave serve` and `nightwave migrate`: the platform on servers of your own."""

import importlib
import logging

import typer

from nightwave.errors import NightwaveError
from nightwave_cli.services import Service


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(migrate)


def serve(service: Service) -> None:
    """Run one service, set up by NIGHTWAVE_ environment variables."""
    from nightwave.runtime.logs import configure_logs
    from nightwave.settings import load_settings

    settings = load_settings()
    configure_logs(service, settings.log_level)
    try:
        importlib.import_module(f"nightwave_{service}.service").run(settings)
    except NightwaveError:
        raise
    except Exception:
        logging.getLogger(__name__).critical("the service crashed", exc_info=True)
        raise typer.Exit(1) from None


def migrate() -> None:
    """Create the database's tables, or bring them up to date."""
    import nightwave_migrations
    from nightwave_cli.site import database

    with database() as engine:
        nightwave_migrations.migrate(engine)
