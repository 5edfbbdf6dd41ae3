"""Connections to PostgreSQL, and the advisory locks that replicas agree through."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from psycopg.pq import Format
from sqlalchemy import Engine, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from nightwave.errors import NightwaveError

_CLIENT_OPTIONS = {
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 15_000,
}
# The server's keepalives free the locks of a replica whose machine vanished.
_SET_UP_SESSION = """
    SELECT set_config(name, value, false)
    FROM (VALUES ('TimeZone', 'UTC'), ('jit', 'off'), ('tcp_keepalives_idle', '3'),
                 ('tcp_keepalives_interval', '1'), ('tcp_keepalives_count', '3'))
        AS ours (name, value)
    JOIN pg_settings USING (name)
    WHERE source <> 'client' OR name = 'TimeZone'
"""
# SQLSTATE classes and codes: a lost connection, a read-only standby, a deadlock, a full disk or
# memory, a lock that is taken, a shutdown or a cancelled statement, and an I/O error.
_PASSING_STATES = ("08", "25006", "40", "53", "55P03", "57", "58")


class Lock(IntEnum):
    """The first key of each family of advisory locks."""

    MIGRATION = 1
    JOB = 2
    LIVE_ORDER = 3
    BROKER = 4
    INGEST_MEMBER = 5
    INGEST_SHARD = 6
    REALTIME_MEMBER = 7
    REALTIME_SHARD = 8
    FIRST_ADMIN = 9


def connect(url: str, *, pool_size: int = 4) -> Engine:
    """A pool of connections. Options in the URL win over ours, except for the time zone."""
    try:
        address = make_url(url).set(drivername="postgresql+psycopg")
    except (ArgumentError, ValueError):
        raise NightwaveError(
            "the database URL must be postgresql://USER:PASSWORD@HOST/NAME"
        ) from None
    engine = create_engine(
        address,
        pool_size=pool_size,
        max_overflow=pool_size,
        pool_pre_ping=True,
        # Parameters are patient data, and errors end up in logs.
        hide_parameters=True,
        connect_args={k: v for k, v in _CLIENT_OPTIONS.items() if k not in address.query},
    )
    event.listen(engine, "connect", _set_up_session)
    event.listen(engine, "before_cursor_execute", _choose_format)
    return engine


def is_outage(error: BaseException) -> bool:
    """Whether a database error passes with time, unlike one that the statement itself causes."""
    if not isinstance(error, DBAPIError):
        return isinstance(error, PoolTimeoutError)
    if (state := getattr(error.orig, "sqlstate", None)) is not None:
        return bool(error.connection_invalidated or state.startswith(_PASSING_STATES))
    return error.connection_invalidated or isinstance(error, OperationalError | InterfaceError)


def _set_up_session(connection: Any, _: object) -> None:
    # As a statement, because PgBouncer refuses settings among the start-up parameters.
    connection.execute(_SET_UP_SESSION)
    connection.commit()


def _choose_format(_: object, cursor: Any, __: str, ___: object, context: Any, ____: bool) -> None:
    if context is not None and context.execution_options.get("binary_results"):
        cursor.format = Format.BINARY


def lock_until_commit(session: Session, lock: Lock) -> None:
    """Wait for an advisory lock, and hold it until the transaction ends."""
    session.execute(select(func.pg_advisory_xact_lock(int(lock), 0)))


def run_on_columns(
    session: Session, sql: str, rows: Sequence[tuple[object, ...]]
) -> list[tuple[Any, ...]]:
    """Run a statement that takes each column of `rows` as an array.

    The placeholders are psycopg's own, because SQLAlchemy never asks for the much faster binary
    format, in either direction.
    """
    if not rows:
        return []
    columns = tuple(map(list, zip(*rows, strict=True)))
    result = session.connection().exec_driver_sql(sql, columns, {"binary_results": True})
    return list(map(tuple, result.all())) if result.returns_rows else []
