"""Which function does which kind of job, and how often it is tried."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy import Engine
from sqlalchemy.orm import Session

from nightwave.errors import NightwaveError
from nightwave_inference.alerts import update_alerts
from nightwave_inference.delivery import deliver
from nightwave_inference.detection import detect_nights
from nightwave_inference.discovery import discover
from nightwave_inference.housekeeping import run_housekeeping
from nightwave_inference.mail import send_queued_mail
from nightwave_inference.reports import analyze_night, regrade_nights
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import is_outage
from nightwave_platform.store.jobs import JobKind, Retries, claim
from nightwave_platform.store.signal.holds import check_clock

_log = logging.getLogger(__name__)


class _Work(NamedTuple):
    # Safe to run twice. Returns in how many seconds it wants to run again, if it does.
    do: Callable[[Session, Settings, str], float | None]
    retries: Retries


_HALF_AN_HOUR = Retries(attempts=10)
_WORK = {
    JobKind.DETECT_NIGHTS: _Work(detect_nights, _HALF_AN_HOUR),
    JobKind.ANALYZE: _Work(analyze_night, Retries(attempts=5, first_wait_s=1)),
    JobKind.DISCOVER: _Work(discover, Retries(attempts=5)),
    JobKind.UPDATE_ALERTS: _Work(update_alerts, _HALF_AN_HOUR),
    JobKind.REGRADE: _Work(regrade_nights, _HALF_AN_HOUR),
    JobKind.CHECK_CLOCK: _Work(check_clock, _HALF_AN_HOUR),
    # For a little over a day.
    JobKind.DELIVER: _Work(deliver, Retries(attempts=36, longest_wait_s=3600)),
    # For about two hours.
    JobKind.SEND_MAIL: _Work(send_queued_mail, Retries(12, first_wait_s=5, longest_wait_s=1800)),
    JobKind.HOUSEKEEPING: _Work(run_housekeeping, Retries(attempts=None)),
}
# A start often follows a repair or an upgrade. No page offers to run these again, as one does
# for a failed analysis.
RETRIED_AT_START = (
    JobKind.DETECT_NIGHTS,
    JobKind.DISCOVER,
    JobKind.UPDATE_ALERTS,
    JobKind.REGRADE,
    JobKind.CHECK_CLOCK,
)


def do_next_job(engine: Engine, settings: Settings) -> bool:
    """Run the next job; False if none was due."""
    with claim(engine, {kind: work.retries for kind, work in _WORK.items()}) as job:
        if job is None:
            return False
        try:
            with Session(engine, expire_on_commit=False) as session:
                again_in_s = _WORK[job.kind].do(session, settings, job.subject)
                session.commit()
        except Exception as error:
            _log.exception("%s of %s failed", job.kind, job.subject)
            if is_outage(error):
                job.give_back()
            else:
                # Only our own messages are known to be fit for a user's eyes.
                ours = isinstance(error, NightwaveError)
                job.note_error(str(error) if ours else type(error).__name__)
        else:
            job.finish(again_in_s)
    return True
