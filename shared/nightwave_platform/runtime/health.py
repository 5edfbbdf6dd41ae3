"""Each service's operations port: /healthz, /readyz and Prometheus /metrics."""

import threading
import time
from http import HTTPStatus
from http.server import ThreadingHTTPServer

from prometheus_client import MetricsHandler

from nightwave.errors import NightwaveError
from nightwave_platform.settings import Settings

_STUCK_AFTER_S = 120


class Health:
    """Alive while the service's loop keeps turning; ready while its last turn could do its work."""

    def __init__(self) -> None:
        self._beat_s = time.monotonic()
        self.ready = False

    def beat(self, *, ready: bool) -> None:
        self._beat_s, self.ready = time.monotonic(), ready

    @property
    def alive(self) -> bool:
        return time.monotonic() - self._beat_s < _STUCK_AFTER_S


class _Server(ThreadingHTTPServer):
    def handle_error(self, *_: object) -> None:
        """A probe that gave up waiting is not worth a traceback among the JSON lines."""


def serve_health(settings: Settings) -> Health:
    health = Health()

    class Handler(MetricsHandler):
        timeout = 10

        def do_GET(self) -> None:
            probes = {"/healthz": health.alive, "/readyz": health.alive and health.ready}
            if self.path not in probes:
                super().do_GET()
                return
            self.send_response(
                HTTPStatus.OK if probes[self.path] else HTTPStatus.SERVICE_UNAVAILABLE
            )
            self.end_headers()

    try:
        server = _Server((settings.ops_host, settings.ops_port), Handler)
    except OSError as error:
        raise NightwaveError(f"cannot listen on port {settings.ops_port}: {error}") from error
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return health
