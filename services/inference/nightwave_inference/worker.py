"""The Celery application. Its one task has no arguments: it looks in PostgreSQL for work."""

import logging
import os
import time
from functools import cache
from typing import Any

import torch
from celery import Celery, Task, current_app, shared_task, signals
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from nightwave_inference.work import do_next_job
from nightwave_platform.runtime.logs import configure_logs
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import connect

QUEUE = "nightwave:wake"
WAKE = "nightwave.wake"

_log = logging.getLogger(__name__)
# After this long a task takes no further job, so that a shutdown need not wait for a backlog.
_TASK_S = 5
_TIME_LIMIT_S = 1800
_MOST_CHILD_KB = 2 * 2**20
_NICENESS = 10


def celery_app(settings: Settings) -> Celery:
    """The application, on the Redis that the settings name."""
    # Celery would prefer another application's variables to the URL that it is given.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    url = settings.redis_url.get_secret_value()
    if url.startswith("rediss:") and "ssl_cert_reqs=" not in url:
        # Left to itself it checks no certificate.
        url += ("&" if "?" in url else "?") + "ssl_cert_reqs=required"
    # Where workers are spawned and not forked, as on macOS, each begins with nothing but this
    # configuration: it names the module to import, and carries the settings.
    app = Celery("nightwave", broker=url, include=[__name__])
    # Nothing here needs late acknowledgements or visibility timeouts: a lost task is only a
    # lost wake-up, and the sweep sends another.
    app.conf.update(
        nightwave_settings=settings,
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
    return app


def run_worker(app: Celery, settings: Settings) -> None:
    """Run the pool of workers until a signal stops it."""
    # Threads that torch starts before the fork would hang the children.
    torch.set_num_threads(1)
    # The pool's own logger, which tells of killed processes, would bypass ours.
    pool_log = logging.getLogger("multiprocessing")
    pool_log.handlers = list(logging.getLogger().handlers)
    pool_log.setLevel(logging.WARNING)
    # Celery's farewell is no JSON, and goes to standard output whatever the logging.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", f"--concurrency={settings.workers}", *options])


def _wake(task: Task) -> None:
    """Run the jobs that are due."""
    settings: Settings = task.app.conf.nightwave_settings
    engine = _engine(settings.database_url.get_secret_value())
    until_s = time.monotonic() + _TASK_S
    try:
        while do_next_job(engine, settings) and time.monotonic() < until_s:
            pass
    except DBAPIError:
        _log.exception("the jobs could not be read")


@cache
def _engine(url: str) -> Engine:
    """A worker's connections, made on first use so that none is inherited from the parent."""
    return connect(url, pool_size=2)


def _set_up_worker(**_: Any) -> None:
    configure_logs("inference", current_app.conf.nightwave_settings.log_level)
    torch.set_num_threads(1)
    # On a shared machine a report can wait a moment, and a live bed cannot.
    os.nice(_NICENESS)


# On import, which is all that a spawned worker repeats.
shared_task(name=WAKE, bind=True)(_wake)
signals.worker_process_init.connect(_set_up_worker)
# Any receiver stops Celery from setting up logging itself.
signals.setup_logging.connect(lambda **_: None, weak=False)
