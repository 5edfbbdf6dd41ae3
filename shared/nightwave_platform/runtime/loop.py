"""Running a service's loop through outages, until it is told to stop."""

import logging
import signal
import threading
from collections.abc import Callable

from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from nightwave_platform.runtime.health import Health
from nightwave_platform.store.database import is_outage

_log = logging.getLogger(__name__)
_RETRY_S = 0.5


def stop_on_signal() -> threading.Event:
    """An event that SIGTERM and SIGINT set."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, because the handler may interrupt a wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def run_loop(turn: Callable[[], bool], health: Health, stop: threading.Event) -> None:
    """Call `turn` until `stop` is set; it returns whether the service is ready.

    An outage is waited out. Any other error ends the loop, since trying again would not help.
    """
    failing = False
    try:
        while not stop.is_set():
            try:
                ready = turn()
            except (DBAPIError, PoolTimeoutError, OSError) as error:
                if not (isinstance(error, OSError) or is_outage(error)):
                    _log.critical("%s, which is no outage; stopping", _cause(error))
                    raise
                if not failing:
                    _log.exception("%s; retrying", _cause(error))
                failing = True
                health.note_turn(ready=False)
                stop.wait(_RETRY_S)
                continue
            health.note_turn(ready=ready)
            if failing and health.ready:
                _log.info("working again")
                failing = False
    finally:
        health.note_turn(ready=False)


def _cause(error: Exception) -> str:
    if not isinstance(error, DBAPIError):
        return str(error)
    # What the database says of a statement may quote a row; of a failed login it cannot.
    detail = type(error.orig).__name__ if error.statement else " ".join(str(error.orig).split())
    return f"the database failed: {detail}"
