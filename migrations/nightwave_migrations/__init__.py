"""Alembic migrations of the database."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection, Engine, func, select

from nightwave.errors import NightwaveError
from nightwave_platform.store.database import Lock


def alembic_config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def migrate(engine: Engine) -> None:
    """Bring the database up to date, all or nothing. Safe to run from several replicas at once."""
    with engine.begin() as connection:
        connection.execute(select(func.pg_advisory_xact_lock(int(Lock.MIGRATION), 0)))
        try:
            command.upgrade(alembic_config(connection), "head")
        except CommandError as error:
            raise NightwaveError(f"the database is from a newer Nightwave: {error}") from error
