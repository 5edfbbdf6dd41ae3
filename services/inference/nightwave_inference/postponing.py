"""Putting off the search for nights while live staging shows that it would find nothing new.

This only decides when a stream is searched. What is then found depends on its blocks alone.
"""

from datetime import timedelta

from sqlalchemy import text
from sqlalchemy.orm import Session

from nightwave.clock import HOUR_US, SECOND_US
from nightwave.signal.evidence import Evidence
from nightwave_platform.settings import Settings
from nightwave_platform.store.jobs import JobKind

LOOK_EVERY_S = 5

# Searches that somebody asked for are due sooner than this, and so are never put off.
_SOONEST = timedelta(seconds=2)
# Of the twenty epochs before the stream's head.
_ENOUGH_EPOCHS = 16

_POSTPONE = text(f"""
    WITH soon AS MATERIALIZED (
        SELECT subject FROM jobs
        WHERE kind = :kind AND attempts = 0 AND NOT failed
            AND priority = 0 AND due_at BETWEEN now() + :soonest AND now() + :latest
        FOR UPDATE SKIP LOCKED
    ), uneventful AS (
        SELECT subject FROM soon
        JOIN streams ON streams.id = CAST(subject AS int8),
        LATERAL (SELECT to_timestamp(head_us / 1e6) AS head_at) AS head,
        LATERAL (
            SELECT count(*) AS epochs,
                   count(*) FILTER (WHERE evidence = '{Evidence.EMPTY}') AS empty,
                   count(*) FILTER (WHERE evidence = '{Evidence.BODY}') AS body,
                   max(start_at) FILTER (WHERE evidence = '{Evidence.BODY}') AS body_at
            FROM live_epochs
            WHERE stream_id = streams.id AND start_at > head_at - interval '630 s'
        ) AS live,
        LATERAL (
            SELECT bool_or(NOT closed) AS is_open,
                   bool_or(closed AND ends_at > to_timestamp(changed_from_us / 1e6)) AS is_changed
            FROM nights
            WHERE stream_id = streams.id AND superseded_at IS NULL
                AND ends_at > head_at - interval '1 day'
        ) AS night
        WHERE survey_from_us IS NULL AND ended_us < changed_from_us
            AND changed_from_us > head_us - :unsearched_us
            AND received_at > now() - interval '90 s'
            AND is_changed IS NOT TRUE
            AND CASE WHEN is_open THEN body >= :enough AND body_at > head_at - interval '90 s'
                     ELSE empty >= :enough AND empty = epochs END
    )
    UPDATE jobs SET due_at = due_at + :usual FROM uneventful
    WHERE kind = :kind AND jobs.subject = uneventful.subject
""")


def postpone_searches(session: Session, settings: Settings) -> None:
    """Put off by one turn the searches that will soon be due.

    That is done where a sleeper is still in an open night or a bed is still empty, until about an
    hour of signal is waiting.
    """
    usual_s = min(settings.survey_every_s, settings.night_settle_s)
    parameters = {
        "kind": str(JobKind.DETECT_NIGHTS),
        "soonest": _SOONEST,
        "latest": _SOONEST + timedelta(seconds=2 * LOOK_EVERY_S),
        "usual": timedelta(seconds=usual_s),
        "unsearched_us": HOUR_US - round(usual_s * SECOND_US / 2),
        "enough": _ENOUGH_EPOCHS,
    }
    session.execute(_POSTPONE, parameters)
