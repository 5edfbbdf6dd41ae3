"""Connections to PostgreSQL, and the advisory locks that replicas agree through."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from psycopg.pq import Format
from sqlalchemy import Engine, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError
from sqlalchemy.orm import Session

from nightwave.errors import NightwaveError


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
        connect_args={
            "connect_timeout": 5,
            # The server's keepalives free the locks of a replica whose machine vanished.
            "options": "-c timezone=UTC -c jit=off -c tcp_keepalives_idle=3"
            " -c tcp_keepalives_interval=1 -c tcp_keepalives_count=3",
            "keepalives_idle": 5,
            "keepalives_interval": 2,
            "keepalives_count": 3,
            "tcp_user_timeout": 15_000,
        },
    )
    event.listen(engine, "before_cursor_execute", _choose_format)
    return engine


def _choose_format(_: object, cursor: Any, __: str, ___: object, context: Any, ____: bool) -> None:
    if context is not None and context.execution_options.get("binary_results"):
        cursor.format = Format.BINARY


def lock_until_commit(session: Session, lock: Lock) -> None:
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
    return [tuple(row) for row in result] if result.returns_rows else []
