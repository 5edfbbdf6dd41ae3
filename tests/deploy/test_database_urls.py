"""Databases as sites have them: behind PgBouncer, and with options in the URL."""

import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from sqlalchemy import make_url, text
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave_cli.stack import postgres
from nightwave_cli.stack.state import State
from nightwave_migrations import migrate
from nightwave_platform.runtime.shards import ShardOwner
from nightwave_platform.store.database import Lock, connect, run_on_columns
from nightwave_platform.store.jobs import JobKind, Retries, claim, enqueue
from tests.deploy.support import program
from tests.platform.waiting import wait_for


def shown(engine, *names):
    with engine.connect() as connection:
        return [connection.scalar(text(f"SHOW {name}")) for name in names]


@pytest.fixture
def pooled(empty_database):
    """An engine that reaches an empty database through PgBouncer, in its default session mode."""
    direct = make_url(empty_database[0])
    port = State().take_port("pgbouncer", "127.0.0.1")
    url = direct.set(port=port).render_as_string(hide_password=False)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # It refuses to run as root.
        folder.chmod(0o755)
        user = {"user": "nobody"} if os.geteuid() == 0 else {}
        (folder / "users").write_text(f'"{direct.username}" "{direct.password}"\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={direct.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = {folder / 'users'}\n"
        )
        with subprocess.Popen([program("pgbouncer"), folder / "pgbouncer.ini"], **user) as process:
            engine = connect(url)
            try:
                wait_for("PgBouncer", lambda: postgres.answers(url))
                yield engine
            finally:
                engine.dispose()
                process.kill()


def test_migrations_jobs_and_shards_work_through_pgbouncer(pooled):
    migrate(pooled)
    assert shown(pooled, "timezone", "jit") == ["UTC", "off"]
    with Session(pooled) as session, session.begin():
        enqueue(session, JobKind.ANALYZE, ["night"])
        assert run_on_columns(session, "SELECT unnest(%b::int8[])", [(1,), (2,)]) == [(1,), (2,)]
    retries = {JobKind.ANALYZE: Retries(attempts=None, first_wait_s=0)}
    with claim(pooled, retries) as first, claim(pooled, retries) as second:
        assert (first.subject, second) == ("night", None)

    leaving, staying = (ShardOwner(pooled, Lock.INGEST_MEMBER, Lock.INGEST_SHARD) for _ in range(2))
    assert (len(leaving.owned()), len(staying.owned())) == (wire.SHARDS, 0)
    # The pooler keeps its connection to the server, and must still free the locks.
    leaving.close()
    wait_for("the takeover", lambda: len(staying.owned()) == wire.SHARDS)
    staying.close()


def test_the_options_of_a_url_are_kept_except_for_the_time_zone(empty_database):
    options = "-c%20statement_timeout%3D7s%20-c%20jit%3Don%20-c%20timezone%3DAsia/Tokyo"
    engine = connect(f"{empty_database[0]}?options={options}&connect_timeout=9")
    assert shown(engine, "statement_timeout", "jit", "timezone") == ["7s", "on", "UTC"]
    with engine.connect() as connection:
        assert (
            connection.connection.driver_connection.info.get_parameters()["connect_timeout"] == "9"
        )
    engine.dispose()
