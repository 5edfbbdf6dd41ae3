"""What a service says of itself through outages and faults."""

import logging
import threading

import psycopg.errors
import pytest
from sqlalchemy.exc import DBAPIError

from nightwave.errors import NightwaveError
from nightwave_platform.runtime import loop
from nightwave_platform.runtime.health import Health
from nightwave_platform.settings import with_secret_files
from nightwave_platform.store.database import is_outage


class Timed:
    """A Health on a clock that the test moves."""

    def __init__(self):
        self.now_s = 0
        self.health = Health(lambda: self.now_s)
        self.health.note_turn(ready=True)

    def after(self, seconds, *, database_answers):
        for _ in range(seconds):
            self.now_s += 1
            if database_answers:
                self.health.note_database_answer()
        return self.health.alive, self.health.ready


def database_error(kind):
    return DBAPIError.instance("SELECT 1", None, kind("secret row"), psycopg.Error)


def run_turns(*outcomes):
    """Runs a loop whose turns return or raise these; returns the health before each turn."""
    health, stop, waiting, seen = Health(), threading.Event(), list(outcomes), []

    def turn():
        seen.append(health.ready)
        outcome = waiting.pop(0)
        if not waiting:
            stop.set()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    loop.run_loop(turn, health, stop)
    return seen


@pytest.fixture(autouse=True)
def no_pause_between_retries(monkeypatch):
    monkeypatch.setattr(loop, "_RETRY_S", 0)


def test_a_loop_blocked_by_a_silent_database_is_soon_unready_and_stays_alive():
    timed = Timed()
    assert timed.after(6, database_answers=False) == (True, False)
    assert timed.after(3600, database_answers=False) == (True, False)
    assert timed.after(2, database_answers=True) == (True, True)


def test_a_loop_that_is_stuck_while_the_database_answers_is_not_alive():
    timed = Timed()
    assert timed.after(119, database_answers=True) == (True, True)
    assert timed.after(2, database_answers=True) == (False, False)


def test_working_again_is_logged_only_once_the_service_is_ready(caplog):
    caplog.set_level(logging.INFO)
    broken = ConnectionError("the broker closed the connection")
    run_turns(broken, False, broken, False)
    assert caplog.messages == ["the broker closed the connection; retrying"]
    caplog.clear()
    assert run_turns(True, broken, False, True, True) == [False, True, False, False, True]
    assert caplog.messages[1:] == ["working again"]


@pytest.mark.parametrize(
    "name",
    [
        "DiskFull",
        "AdminShutdown",
        "DeadlockDetected",
        "ReadOnlySqlTransaction",
        "ConnectionTimeout",
    ],
)
def test_an_outage_is_waited_out(name):
    error = database_error(getattr(psycopg.errors, name))
    assert run_turns(error, error, True, True)[-1]


@pytest.mark.parametrize(
    "name", ["NumericValueOutOfRange", "CheckViolation", "UndefinedColumn", "ProgramLimitExceeded"]
)
def test_an_error_of_the_statement_itself_ends_the_loop(name, caplog):
    error = database_error(getattr(psycopg.errors, name))
    assert not is_outage(error)
    with pytest.raises(DBAPIError):
        run_turns(error, True)
    assert name in caplog.text
    assert "secret row" not in caplog.text


def test_a_secret_may_come_from_a_file_but_the_variable_wins(tmp_path):
    (tmp_path / "key").write_bytes(b"\xef\xbb\xbffrom the file\r\n")
    env = {"NIGHTWAVE_SECRET_KEY_FILE": str(tmp_path / "key")}
    assert with_secret_files(env) == {"NIGHTWAVE_SECRET_KEY": "from the file"}
    given = {"NIGHTWAVE_SECRET_KEY": "given"}
    assert with_secret_files(env | given) == given
    with pytest.raises(NightwaveError, match="NIGHTWAVE_DATABASE_URL_FILE cannot be read"):
        with_secret_files({"NIGHTWAVE_DATABASE_URL_FILE": str(tmp_path / "absent")})
