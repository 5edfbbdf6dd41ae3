"""Running a service's loop through outages, until it is told to stop."""

import logging
import signal
import threading
from collections.abc import Callable

from sqlalchemy.exc import DBAPIError

from nightwave.runtime.health import Health

_log = logging.getLogger(__name__)
_RETRY_S = 0.5


def stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


def keep_turning(turn: Callable[[], bool], health: Health, stop: threading.Event) -> None:
    """`turn` says whether the service is ready. Any error but an outage ends the loop."""
    failing = False
    while not stop.is_set():
        try:
            health.beat(ready=turn())
            failing = False
        except (DBAPIError, OSError):
            if not failing:
                _log.exception("a server is out of reach; retrying")
            failing = True
            health.beat(ready=False)
            stop.wait(_RETRY_S)
