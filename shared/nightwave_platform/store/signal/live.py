"""Storing live epochs under the patient whose bed it was, and which of them may be shown."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from nightwave.clock import from_us
from nightwave.signal.evidence import Evidence
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_platform.store.database import Lock, lock_until_commit, run_on_columns
from nightwave_platform.store.nights.standing import epoch_is_withdrawn
from nightwave_platform.store.tables import Assignment, LiveCheckpoint, LiveEpochRow
from nightwave_platform.store.upgrades import LIVE_EVIDENCE

# In a trace, where samples are missing.
MISSING_POINT = -128


class NewEpoch(NamedTuple):
    stream_id: int
    start_us: int
    stage: str
    probabilities: Sequence[float] | None
    breathing_rate_per_min: float | None
    quality: float
    present: bool | None
    trace: bytes
    evidence: Evidence


class Checkpoint(NamedTuple):
    """A bed's live state, and the network that it belongs to."""

    model: str
    data: bytes


class Progress(NamedTuple):
    """How far a bed has been staged, and from which state of the stream that holds its blocks."""

    stream_id: int
    source_id: int
    rewinds: int
    next_us: int
    checkpoint: Checkpoint | None = None


_BEDS = """
    SELECT bed.id, source.id, source.rewinds, source.head_us, coalesce(next_us, 0),
           coalesce(saved.model = %s AND saved.rewinds = source.rewinds, false),
           nan_is_empty_until_us, has_shown_absence
    FROM streams AS bed
    JOIN streams AS source ON source.id = coalesce(bed.room_id, bed.id)
    JOIN devices ON devices.id = bed.device_id
    LEFT JOIN live_cursors ON live_cursors.stream_id = bed.id
    LEFT JOIN live_checkpoints AS saved ON saved.stream_id = bed.id
    WHERE shard = ANY(%s::int8[]) AND revoked_at IS NULL AND source.head_us > 0
"""
_REWINDS = "SELECT id, rewinds FROM streams WHERE id = ANY(%b::int8[])"
# An epoch that an assignment covers only in part holds two people's data, and goes to neither.
# Where a patient has two devices, an epoch is left out if the other device has one that overlaps
# it and is as good, so the live view stays with one device until the other sees more.
_INSERT = """
    WITH owned AS (
        SELECT new.*, clinic_id, patient_id,
               CASE evidence WHEN 'body' THEN 2 WHEN 'empty' THEN 1 ELSE 0 END AS worth
        FROM unnest(%b::int8[], %b::timestamptz[], %s::text[], %s::text[], %s::float8[],
                    %b::float8[], %s::bool[], %b::bytea[], %s::text[]) WITH ORDINALITY
            AS new (stream_id, start_at, stage, probabilities, rate, quality, present, trace,
                    evidence, n)
        JOIN assignments ON assignments.stream_id = new.stream_id
            AND tstzrange(starts_at, ends_at) @> tstzrange(start_at, start_at + interval '30 s')
        JOIN patients ON patients.id = patient_id
    ), beaten AS (
        SELECT owned.n FROM owned JOIN owned AS other USING (patient_id)
        WHERE other.stream_id <> owned.stream_id
            AND other.start_at > owned.start_at - interval '30 s'
            AND other.start_at < owned.start_at + interval '30 s'
            AND (other.worth, other.stream_id) > (owned.worth, owned.stream_id)
    ), stored AS (
        INSERT INTO live_epochs (stream_id, clinic_id, patient_id, start_at, stage, probabilities,
                                 breathing_rate_per_min, quality, present, trace, evidence)
        SELECT stream_id, clinic_id, patient_id, start_at, stage, probabilities::real[],
               rate, quality, present, trace, evidence
        FROM owned
        WHERE n NOT IN (SELECT n FROM beaten) AND NOT EXISTS (
            SELECT FROM live_epochs AS other
            WHERE other.patient_id = owned.patient_id AND other.stream_id <> owned.stream_id
                AND other.start_at > owned.start_at - interval '30 s'
                AND other.start_at < owned.start_at + interval '30 s'
                AND CASE other.evidence WHEN 'body' THEN 2 WHEN 'empty' THEN 1 ELSE 0 END >= worth
            -- Keeps it a look-up in the index for each epoch, whatever the planner's estimates.
            OFFSET 0
        )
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
_SAVE = """
    INSERT INTO live_checkpoints (stream_id, at_us, rewinds, model, data, patient_id)
    SELECT new.*, patient_id
    FROM unnest(%b::int8[], %b::int8[], %b::int8[], %s::text[], %b::bytea[])
        AS new (stream_id, at_us)
    JOIN assignments ON assignments.stream_id = new.stream_id
        AND tstzrange(starts_at, ends_at) @> to_timestamp(at_us / 1e6 - 1)
    ON CONFLICT (stream_id) DO UPDATE SET
        at_us = excluded.at_us, rewinds = excluded.rewinds, model = excluded.model,
        data = excluded.data, patient_id = excluded.patient_id
"""


def live_beds(session: Session, shards: Iterable[int], model: str) -> Sequence[Sequence[Any]]:
    """The beds of some shards that have sent anything.

    Each row has the bed's stream, the stream that holds its blocks, that one's rewinds and head,
    where the bed's next epoch begins, whether it has a checkpoint for this model, and the first
    fields of its device's `OldNode`.
    """
    return session.connection().exec_driver_sql(_BEDS, (model, list(shards))).all()


def load_checkpoints(
    session: Session, stream_ids: Iterable[int], model: str
) -> Sequence[tuple[int, int, bytes]]:
    """The stream, time and data of those checkpoints that are for this model."""
    saved = LiveCheckpoint
    if not (ids := list(stream_ids)):
        return []
    own = select(saved.stream_id, saved.at_us, saved.data).where(saved.stream_id == func.any(ids))
    return session.execute(own.where(saved.model == model)).all()


def store_live_epochs(
    session: Session, epochs: Sequence[NewEpoch], cursors: Sequence[Progress]
) -> list[UUID]:
    """Store epochs and move the cursors; returns the patients who gained any, and their clinics."""
    lock_until_commit(session, Lock.LIVE_ORDER)
    # Signal may have been taken out of a stream since it was read; that bed then starts again.
    rewinds = dict(run_on_columns(session, _REWINDS, [(each.source_id,) for each in cursors]))
    cursors = [each for each in cursors if rewinds.get(each.source_id) == each.rewinds]
    cursors_us = {cursor.stream_id: cursor.next_us for cursor in cursors}
    rows = [
        (
            epoch.stream_id,
            from_us(epoch.start_us),
            str(epoch.stage),
            epoch.probabilities and "{" + ",".join(f"{p:.3f}" for p in epoch.probabilities) + "}",
            *epoch[4:8],
            str(epoch.evidence),
        )
        for epoch in epochs
        if epoch.stream_id in cursors_us
    ]
    subjects = run_on_columns(session, _INSERT, rows)
    run_on_columns(session, _ADVANCE, list(cursors_us.items()))
    saved = [(c.stream_id, c.next_us, c.rewinds, *c.checkpoint) for c in cursors if c.checkpoint]
    run_on_columns(session, _SAVE, saved)
    return [subject for (subject,) in subjects]


def visible_epochs() -> Select[*tuple[Any, ...]]:
    """The live epochs that may be shown: still inside their assignment, and not withdrawn."""
    epoch = LiveEpochRow
    assigned = select(Assignment.id).where(
        Assignment.stream_id == epoch.stream_id,
        Assignment.patient_id == epoch.patient_id,
        Assignment.starts_at <= epoch.start_at,
        Assignment.ends_at.is_(None)
        | (Assignment.ends_at >= epoch.start_at + timedelta(seconds=EPOCH_S)),
    )
    columns = [column for column in epoch.__table__.columns if column.name != "evidence"]
    evidence = LIVE_EVIDENCE.label("evidence")
    withdrawn = epoch_is_withdrawn(epoch.stream_id, epoch.start_at)
    return select(*columns, evidence).where(assigned.exists(), ~withdrawn)
