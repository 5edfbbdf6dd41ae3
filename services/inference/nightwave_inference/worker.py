"""The Celery application. Its one task has no arguments: it looks in PostgreSQL for work."""

import logging
import os
import time
from functools import cache

import torch
from celery import Celery, signals
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from nightwave_inference.work import do_next_job
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import connect

QUEUE = "nightwave:wake"
WAKE = "nightwave.wake"

_log = logging.getLogger(__name__)
# After this long a task takes no further job, so that a shutdown need not wait for a backlog.
_SHIFT_S = 5
_TIME_LIMIT_S = 1800
_MOST_CHILD_KB = 2 * 2**20
_NICENESS = 10


def celery_app(settings: Settings) -> Celery:
    # Celery would prefer another application's variables to the URL that it is given.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    url = settings.redis_url.get_secret_value()
    if url.startswith("rediss:") and "ssl_cert_reqs=" not in url:
        # Left to itself it checks no certificate.
        url += ("&" if "?" in url else "?") + "ssl_cert_reqs=required"
    app = Celery("nightwave", broker=url)
    # Nothing here needs late acknowledgements or visibility timeouts: a lost task is only a
    # lost wake-up, and the sweep sends another.
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_time_limit=_TIME_LIMIT_S,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_max_memory_per_child=_MOST_CHILD_KB,
        worker_proc_alive_timeout=60,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_timeout": 5, "socket_connect_timeout": 5},
    )

    @cache
    def engine() -> Engine:
        """Made on first use, which is after the fork."""
        return connect(settings.database_url.get_secret_value(), pool_size=2)

    def wake() -> None:
        until_s = time.monotonic() + _SHIFT_S
        try:
            while do_next_job(engine(), settings) and time.monotonic() < until_s:
                pass
        except DBAPIError:
            _log.exception("the database is out of reach")

    app.task(name=WAKE, shared=False)(wake)
    return app


def run_worker(app: Celery, settings: Settings) -> None:
    # Threads that torch starts before the fork would hang the children.
    torch.set_num_threads(1)
    # On a shared machine a report can wait a moment, and a live bed cannot.
    signals.worker_process_init.connect(lambda **_: os.nice(_NICENESS), weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)
    # The pool's own logger, which tells of killed processes, would bypass ours.
    pool_log = logging.getLogger("multiprocessing")
    pool_log.handlers = list(logging.getLogger().handlers)
    pool_log.setLevel(logging.WARNING)
    # Celery's farewell is no JSON, and goes to standard output whatever the logging.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", f"--concurrency={settings.workers}", *options])
