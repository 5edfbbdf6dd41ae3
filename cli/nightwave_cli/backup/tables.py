"""Tables in and out of a zip file, in PostgreSQL's binary COPY format.

Not through pg_dump: the embedded one has no TLS, and a system's may be older than the server.
"""

from collections.abc import Callable
from typing import Any
from zipfile import ZipFile

from alembic import command
from alembic.migration import MigrationContext
from alembic.util import CommandError
from psycopg.sql import SQL, Composed, Identifier
from pydantic import BaseModel
from sqlalchemy import Connection, Engine, inspect

from nightwave.errors import InputError, NightwaveError
from nightwave_migrations import alembic_config

_PIECE_BYTES = 2**20
_COLUMNS = """
    SELECT relname::text, array_agg(attname::text ORDER BY attnum)
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
    WHERE relnamespace = current_schema()::regnamespace AND relkind = 'r'
        AND relname <> 'alembic_version' AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    GROUP BY relname ORDER BY relname
"""
_SEQUENCES = """
    SELECT sequencename::text, last_value FROM pg_sequences
    WHERE schemaname = current_schema() AND last_value IS NOT NULL
"""
_FOREIGN_KEYS = """
    SELECT relname::text, conname::text, pg_get_constraintdef(pg_constraint.oid)
    FROM pg_constraint JOIN pg_class ON pg_class.oid = conrelid
    WHERE contype = 'f' AND connamespace = current_schema()::regnamespace
"""


class Layout(BaseModel, frozen=True):
    # Of the migrations, which make these tables again.
    revision: str
    columns: dict[str, list[str]]
    sequences: dict[str, int]


def save_tables(engine: Engine, archive: ZipFile, advance: Callable[[float], None]) -> Layout:
    """Copy out every table that the database has, as they all were at one moment."""
    snapshot = {"isolation_level": "REPEATABLE READ", "postgresql_readonly": True}
    with engine.connect().execution_options(**snapshot) as connection:
        revision = MigrationContext.configure(connection).get_current_revision()
        if revision is None:
            raise NightwaveError("the database has no Nightwave tables to back up")
        cursor = _cursor(connection)
        columns = dict(cursor.execute(_COLUMNS).fetchall())
        for done, (table, names) in enumerate(columns.items(), 1):
            with (
                archive.open(_member(table), "w", force_zip64=True) as file,
                cursor.copy(_copy(table, names, SQL("TO STDOUT"))) as rows,
            ):
                for row in rows:
                    file.write(row)
            advance(done / len(columns))
        sequences = dict(cursor.execute(_SEQUENCES).fetchall())
        return Layout(revision=revision, columns=columns, sequences=sequences)


def load_tables(
    connection: Connection, archive: ZipFile, layout: Layout, advance: Callable[[float], None]
) -> None:
    """Fill a database that has no tables, and upgrade it, all in the caller's transaction."""
    if inspect(connection).get_table_names():
        raise NightwaveError(
            "the database already has tables, and a restore overwrites nothing; "
            "give it a new data folder or an empty database"
        )
    try:
        command.upgrade(alembic_config(connection), layout.revision)
    except CommandError as error:
        raise InputError(f"the backup is from a newer Nightwave: {error}") from error
    cursor = _cursor(connection)
    # Tables refer to each other in circles, so their keys are checked once all are full.
    keys = [
        (Identifier(table), Identifier(name), SQL(definition))
        for table, name, definition in cursor.execute(_FOREIGN_KEYS).fetchall()
    ]
    for table, name, _ in keys:
        cursor.execute(SQL("ALTER TABLE {} DROP CONSTRAINT {}").format(table, name))
    for done, (table_name, names) in enumerate(layout.columns.items(), 1):
        with (
            archive.open(_member(table_name)) as file,
            cursor.copy(_copy(table_name, names, SQL("FROM STDIN"))) as rows,
        ):
            while piece := file.read(_PIECE_BYTES):
                rows.write(piece)
        advance(done / len(layout.columns))
    for key in keys:
        cursor.execute(SQL("ALTER TABLE {} ADD CONSTRAINT {} {}").format(*key))
    for sequence in layout.sequences.items():
        cursor.execute("SELECT setval(quote_ident(%s), %s)", sequence)
    command.upgrade(alembic_config(connection), "head")
    cursor.execute("ANALYZE")


def _cursor(connection: Connection) -> Any:
    """Psycopg's own cursor, since SQLAlchemy has no COPY."""
    return connection.connection.cursor()


def _member(table: str) -> str:
    return f"tables/{table}"


def _copy(table: str, columns: list[str], direction: SQL) -> Composed:
    names = SQL(", ").join(map(Identifier, columns))
    return SQL("COPY {} ({}) {} (FORMAT binary)").format(Identifier(table), names, direction)
