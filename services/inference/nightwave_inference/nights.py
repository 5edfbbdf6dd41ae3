"""Bringing a stream's night rows in line with its presence."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import from_us, to_us
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.sleep.nights import Period, find_nights, join, main_sleep, night_date
from nightwave_inference.presence import present_periods
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.tables import Assignment, Boot, Night, Patient, Stream

# A change can move the ends of nights this far away; finding those needs twice as much again.
_REACH = timedelta(hours=24)
_EPOCH = timedelta(seconds=EPOCH_S)


def settle_nights(
    session: Session, stream: Stream, changed: Period | None, closed_before: datetime | None
) -> None:
    """Nights that end by `closed_before` (all, if None) or with a recording are owed a report."""
    live = select(Night).where(Night.stream_id == stream.id, Night.superseded_at.is_(None))
    touched = [night.period for night in session.scalars(live.where(~Night.closed))]
    for focus in join(
        _widen(period, _REACH) for period in touched + ([changed] if changed else [])
    ):
        context = _widen(focus, 2 * _REACH)
        present = present_periods(session, stream.id, context)
        recordings = recordings_of(session, stream, context)
        # Presence comes in whole epochs, so it can end a little after the last sample.
        complete = [_widen(period, _EPOCH) for period, whole in recordings.items() if whole]
        for assignment, patient in _assignments(session, stream, context):
            span = Period(assignment.starts_at, assignment.ends_at or context.end)
            zone = ZoneInfo(patient.time_zone)
            found = find_nights(_clip(present, span), zone, _clip(recordings, span))
            rows = list(
                session.scalars(
                    live.where(Night.assignment_id == assignment.id)
                    .where(Night.ends_at > context.start, Night.starts_at < context.end)
                    # Of nights that are joined, one that has a report lives on.
                    .order_by(Night.revision.is_(None), Night.created_at, Night.starts_at)
                )
            )
            dates = {night.date for night in rows if night.period.overlaps(focus)}
            for period in (period for period in found if period.overlaps(focus)):
                night = _take(rows, period) or Night(
                    patient_id=patient.id, stream_id=stream.id, assignment_id=assignment.id
                )
                closed = closed_before is None or period.end <= closed_before
                closed |= any(each.start < period.end <= each.end for each in complete)
                _update(session, night, period, zone, closed=closed, changed=changed)
                dates.add(night.date)
            for night in rows:
                if night.period.overlaps(focus) and not night.signal_expired:
                    night.superseded_at, night.is_main = clock.now(), False
            _mark_main_sleep(session, patient, dates)


def _update(
    session: Session,
    night: Night,
    period: Period,
    zone: ZoneInfo,
    *,
    closed: bool,
    changed: Period | None,
) -> None:
    moved = night.id is None or night.period != period
    if moved and not night.signal_expired:
        night.starts_at, night.ends_at = period
        night.date = night_date(period, zone)
    stale = moved or not night.closed or (changed is not None and changed.overlaps(period))
    # New signal elsewhere does not reopen a night.
    night.closed = closed or (night.closed and not moved)
    session.add(night)
    session.flush()
    if night.closed and stale and not night.signal_expired:
        enqueue(session, JobKind.ANALYZE, [night.id])


def _mark_main_sleep(session: Session, patient: Patient, dates: Iterable[date]) -> None:
    for day in dates:
        nights = session.scalars(
            select(Night)
            .where(Night.patient_id == patient.id, Night.date == day, Night.superseded_at.is_(None))
            .order_by(Night.starts_at, Night.id)
        ).all()
        main = main_sleep([night.period for night in nights])
        for index, night in enumerate(nights):
            if night.revision is not None and night.is_main != (index == main):
                enqueue(session, JobKind.UPDATE_ALERTS, [patient.id])
            night.is_main = index == main


def _assignments(
    session: Session, stream: Stream, within: Period
) -> Sequence[tuple[Assignment, Patient]]:
    return session.execute(
        select(Assignment, Patient)
        .join(Patient)
        .where(
            Assignment.stream_id == stream.id,
            Assignment.starts_at < within.end,
            func.coalesce(Assignment.ends_at, within.end) > within.start,
        )
        .order_by(Patient.id)
        # One patient's streams take turns, so that each date gets one main sleep.
        .with_for_update(of=Patient, key_share=True)
    ).all()


def recordings_of(session: Session, stream: Stream, within: Period) -> dict[Period, bool]:
    """Boots that were ended on purpose, and whether all their blocks are here."""
    boots = session.scalars(
        select(Boot).where(
            Boot.stream_id == stream.id,
            Boot.ended,
            Boot.end_us > to_us(within.start),
            Boot.start_us < to_us(within.end),
        )
    )
    return {
        Period(from_us(b.start_us), from_us(b.end_us)): len(b.seqs) == 1 and b.seqs[0].lower == 0
        for b in boots
    }


def _take(rows: list[Night], period: Period) -> Night | None:
    night = next((night for night in rows if night.period.overlaps(period)), None)
    if night is not None:
        rows.remove(night)
    return night


def _clip(periods: Iterable[Period], span: Period) -> list[Period]:
    return [period.clip(span) for period in periods if period.overlaps(span)]


def _widen(period: Period, by: timedelta) -> Period:
    return Period(period.start - by, period.end + by)
