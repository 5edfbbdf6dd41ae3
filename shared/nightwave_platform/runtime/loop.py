"""Running a service's loop through outages, until it is told to stop."""

import logging
import signal
import threading
from collections.abc import Callable

from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from nightwave_platform.runtime.health import Health

_log = logging.getLogger(__name__)
_RETRY_S = 0.5


def stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, because the handler may interrupt a wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def run_loop(turn: Callable[[], bool], health: Health, stop: threading.Event) -> None:
    """`turn` says whether the service is ready. Any error but an outage ends the loop."""
    failing = False
    while not stop.is_set():
        try:
            health.beat(ready=turn())
            if failing:
                _log.info("working again")
            failing = False
        except (DBAPIError, PoolTimeoutError, OSError) as error:
            if not failing:
                _log.exception("%s; retrying", _cause(error))
            failing = True
            health.beat(ready=False)
            stop.wait(_RETRY_S)
    health.beat(ready=False)


def _cause(error: Exception) -> str:
    if not isinstance(error, DBAPIError):
        return str(error)
    # What the database says of a statement may quote a row; of a failed login it cannot.
    detail = type(error.orig).__name__ if error.statement else " ".join(str(error.orig).split())
    return f"the database failed: {detail}"
