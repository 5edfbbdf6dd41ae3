"""Each service's operations port: /healthz, /readyz and Prometheus /metrics."""

import logging
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import ThreadingHTTPServer

from prometheus_client import MetricsHandler
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from nightwave.errors import NightwaveError
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import connect

_log = logging.getLogger(__name__)
_STUCK_AFTER_S = 120
_ASK_DATABASE_EVERY_S = 1
_DATABASE_SILENT_AFTER_S = 5


class Health:
    """Whether a service is alive, which a restart could mend if not, and ready to do its work.

    A database that is paused or overloaded blocks the service's loop without any error. So it is
    watched apart from the loop, and time spent waiting for it is not held against the service.
    """

    def __init__(self, now_s: Callable[[], float] = time.monotonic) -> None:
        self._now_s = now_s
        self._turned_s = self._answered_s = now_s()
        self._working = False

    def note_turn(self, *, ready: bool) -> None:
        """The service's loop has come round, and could or could not do its work."""
        self._turned_s, self._working = self._now_s(), ready

    def note_database_answer(self) -> None:
        if self._database_silent:
            _log.info("the database answers again")
            self._turned_s = self._now_s()
        self._answered_s = self._now_s()

    @property
    def alive(self) -> bool:
        return self._database_silent or self._now_s() - self._turned_s < _STUCK_AFTER_S

    @property
    def ready(self) -> bool:
        return self._working and self.alive and not self._database_silent

    @property
    def _database_silent(self) -> bool:
        return self._now_s() - self._answered_s > _DATABASE_SILENT_AFTER_S


class _Server(ThreadingHTTPServer):
    def handle_error(self, *_: object) -> None:
        """A probe that gave up waiting is not worth a traceback among the JSON lines."""


def serve_health(settings: Settings) -> Health:
    """Open the operations port and watch the database, each on a thread of its own."""
    health = Health()

    class Handler(MetricsHandler):
        timeout = 10

        def do_GET(self) -> None:
            probes = {"/healthz": health.alive, "/readyz": health.ready}
            if self.path not in probes:
                super().do_GET()
                return
            self.send_response(
                HTTPStatus.OK if probes[self.path] else HTTPStatus.SERVICE_UNAVAILABLE
            )
            self.end_headers()

    engine = connect(settings.database_url.get_secret_value(), pool_size=1)
    try:
        server = _Server((settings.ops_host, settings.ops_port), Handler)
    except OSError as error:
        raise NightwaveError(f"cannot listen on port {settings.ops_port}: {error}") from error
    threading.Thread(target=server.serve_forever, daemon=True).start()
    threading.Thread(target=_watch_database, args=(engine, health), daemon=True).start()
    return health


def _watch_database(engine: Engine, health: Health) -> None:
    while True:
        try:
            # The pool tries a connection before it hands it out.
            engine.connect().close()
        except DBAPIError:
            _log.debug("the database does not answer")
        else:
            health.note_database_answer()
        time.sleep(_ASK_DATABASE_EVERY_S)
