"""A database as the first release left it."""

from pathlib import Path

from alembic import command

from nightwave_migrations import alembic_config


def fill_as_first_release(engine):
    """Make the tables of migration 0001, with rows in each."""
    rows = Path(__file__).with_name("first_release_rows.sql").read_text(encoding="utf-8")
    with engine.begin() as connection:
        command.upgrade(alembic_config(connection), "0001")
        connection.connection.cursor().execute(rows)
