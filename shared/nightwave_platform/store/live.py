"""Writing live epochs, each under the patient whose bed it was."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple
from uuid import UUID

from sqlalchemy.orm import Session

from nightwave.clock import from_us
from nightwave_platform.store.database import Lock, lock_until_commit, run_on_columns


class StagedEpoch(NamedTuple):
    stream_id: int
    start_us: int
    stage: str
    probabilities: Sequence[float] | None
    breathing_rate_per_min: float | None
    quality: float
    present: bool | None
    trace: bytes


# An epoch that an assignment covers only in part holds two people's data, and goes to neither.
_INSERT = """
    WITH stored AS (
        INSERT INTO live_epochs (stream_id, clinic_id, patient_id, start_at, stage, probabilities,
                                 breathing_rate_per_min, quality, present, trace)
        SELECT new.stream_id, clinic_id, patient_id, start_at, stage, probabilities::real[],
               rate, quality, present, trace
        FROM unnest(%b::int8[], %b::timestamptz[], %s::text[], %s::text[], %s::float8[],
                    %b::float8[], %s::bool[], %b::bytea[]) WITH ORDINALITY
            AS new (stream_id, start_at, stage, probabilities, rate, quality, present, trace, n)
        JOIN assignments ON assignments.stream_id = new.stream_id
            AND tstzrange(starts_at, ends_at) @> tstzrange(start_at, start_at + interval '30 s')
        JOIN patients ON patients.id = patient_id
        ORDER BY n
        ON CONFLICT DO NOTHING
        RETURNING clinic_id, patient_id
    )
    SELECT clinic_id FROM stored UNION SELECT patient_id FROM stored
"""
_ADVANCE = """
    INSERT INTO live_cursors (stream_id, next_us)
    SELECT * FROM unnest(%b::int8[], %b::int8[])
    ON CONFLICT (stream_id) DO UPDATE SET next_us = greatest(live_cursors.next_us, excluded.next_us)
"""


def store_live_epochs(
    session: Session, epochs: Sequence[StagedEpoch], cursors_us: Mapping[int, int]
) -> list[UUID]:
    """Returns the patients who have new epochs, and their clinics."""
    lock_until_commit(session, Lock.LIVE_ORDER)
    rows = [
        (
            epoch.stream_id,
            from_us(epoch.start_us),
            str(epoch.stage),
            epoch.probabilities and "{" + ",".join(f"{p:.3f}" for p in epoch.probabilities) + "}",
            *epoch[4:],
        )
        for epoch in epochs
    ]
    subjects = run_on_columns(session, _INSERT, rows)
    run_on_columns(session, _ADVANCE, list(cursors_us.items()))
    return [subject for (subject,) in subjects]
