"""The inference service: Celery workers, and the sweep that wakes them when work is due."""

import os
import signal
import threading
import time
from typing import Any

from celery import Celery, signals
from kombu.exceptions import OperationalError
from prometheus_client import Gauge
from redis import RedisError
from sqlalchemy.orm import Session

from nightwave_inference.postponing import LOOK_EVERY_S, postpone_searches
from nightwave_inference.work import RETRIED_AT_START
from nightwave_inference.worker import QUEUE, WAKE, celery_app, run_worker
from nightwave_platform.runtime.health import serve_health
from nightwave_platform.runtime.loop import run_loop
from nightwave_platform.runtime.notices import connect_redis
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import connect
from nightwave_platform.store.jobs import JobKind, backlog, count_due, enqueue, retry_failed

_SWEEP_EVERY_S = 0.25
_MEASURE_EVERY_S = 2
_DUE = Gauge("nightwave_jobs_due", "Jobs that are due, without those in the background")
_BACKGROUND = Gauge("nightwave_jobs_background", "Due jobs that run when no other is due")
_AGE_S = Gauge("nightwave_queue_age_seconds", "How long the oldest due job has waited")
_FAILED = Gauge("nightwave_jobs_failed", "Jobs that used up their attempts")


def run(settings: Settings) -> None:
    app = celery_app(settings)
    stop = threading.Event()

    def start_sweep(**_: Any) -> None:
        threading.Thread(target=_sweep, args=(app, settings, stop), daemon=True).start()

    signals.worker_ready.connect(start_sweep, weak=False)
    try:
        run_worker(app, settings)
    finally:
        stop.set()


def _sweep(app: Celery, settings: Settings, stop: threading.Event) -> None:
    engine = connect(settings.database_url.get_secret_value(), pool_size=1)
    redis = connect_redis(settings.redis_url.get_secret_value())
    first_turn = True
    measure_at_s = postpone_at_s = 0.0

    def turn() -> bool:
        nonlocal first_turn, measure_at_s, postpone_at_s
        with Session(engine) as session, session.begin():
            if first_turn:
                enqueue(session, JobKind.HOUSEKEEPING, [""])
                retry_failed(session, RETRIED_AT_START)
            due = count_due(session, settings.workers)
            if time.monotonic() >= measure_at_s:
                _measure_queue(session)
                measure_at_s = time.monotonic() + _MEASURE_EVERY_S
            if time.monotonic() >= postpone_at_s:
                postpone_searches(session, settings)
                postpone_at_s = time.monotonic() + LOOK_EVERY_S
        first_turn = False
        try:
            # Enough wake-ups to keep this replica busy, and no queue that grows with the backlog.
            for _ in range(due - redis.llen(QUEUE)):
                app.send_task(WAKE)
        except (RedisError, OperationalError) as error:
            raise ConnectionError("Redis is out of reach") from error
        stop.wait(_SWEEP_EVERY_S)
        return True

    try:
        run_loop(turn, serve_health(settings), stop)
    finally:
        # Workers that nobody wakes would look healthy and do nothing.
        if not stop.is_set():
            os.kill(os.getpid(), signal.SIGTERM)


def _measure_queue(session: Session) -> None:
    queue = backlog(session)
    _DUE.set(queue.due)
    _AGE_S.set(queue.age_s)
    _BACKGROUND.set(queue.background)
    _FAILED.set(queue.failed)
