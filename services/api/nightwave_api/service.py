"""The API service: uvicorn, and the chores that run beside it."""

import asyncio
import logging
import threading

import uvicorn
import uvloop
from sqlalchemy import select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from nightwave_api.app import create_app
from nightwave_api.context import Context
from nightwave_api.devices.credentials import sync_broker
from nightwave_platform.mail import check_mail_settings
from nightwave_platform.runtime.health import serve_health
from nightwave_platform.runtime.loop import run_loop, stop_on_signal
from nightwave_platform.settings import Settings

_log = logging.getLogger(__name__)
# A broker that has lost its devices gets them back within this.
_SYNC_EVERY_S = 10
_MOST_SOCKET_BYTES = 64 * 1024


def run(settings: Settings) -> None:
    check_mail_settings(settings)
    context = Context(settings)
    # Uvicorn raises the signal that stopped it once more; this takes it, for a clean exit.
    stop = stop_on_signal()
    server = uvicorn.Server(
        uvicorn.Config(
            create_app(context),
            host=settings.host,
            port=settings.port,
            ssl_certfile=settings.tls_cert_file,
            ssl_keyfile=settings.tls_key_file,
            log_config=None,
            # URLs hold searches for patients' names.
            access_log=False,
            log_level="warning",
            server_header=False,
            ws_max_size=_MOST_SOCKET_BYTES,
            ws_per_message_deflate=False,
            # Longer than an ingress's 60 s, or it would send a request on a closing connection.
            timeout_keep_alive=75,
            timeout_graceful_shutdown=10,
        )
    )

    async def serve() -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=context.hub.listen, args=(loop, stop), daemon=True).start()
        threading.Thread(target=_watch, args=(context, server, stop), daemon=True).start()
        threading.Thread(target=_keep_broker_in_sync, args=(context, stop), daemon=True).start()
        try:
            await server.serve()
        finally:
            stop.set()

    uvloop.run(serve())


def _watch(context: Context, server: uvicorn.Server, stop: threading.Event) -> None:
    def turn() -> bool:
        stop.wait(1 if server.started else 0.05)
        with Session(context.engine) as db:
            db.execute(select(1))
        return server.started and not server.should_exit

    run_loop(turn, serve_health(context.settings), stop)


def _keep_broker_in_sync(context: Context, stop: threading.Event) -> None:
    """Give the broker its devices. A refill can take minutes, so health does not wait for it."""
    while not stop.is_set():
        try:
            with Session(context.engine) as db, db.begin():
                sync_broker(db, context.settings, context.broker)
        except DBAPIError as error:
            # Its message may quote a row, and the health loop reports an outage.
            _log.warning("the devices could not be read: %s", type(error.orig).__name__)
        except Exception:
            # Reports can still be read, so the service stays ready.
            _log.exception("the broker could not be told of the devices")
        stop.wait(_SYNC_EVERY_S)
