"""Taking a night out of its patient's record without erasing it, and putting it back."""

from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.epochs import EPOCH_S
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.nights.ranking import lock_nights, rank_nights, reanalyze_hosts
from nightwave_platform.store.tables import Assignment, Night

OUTSIDE_ASSIGNMENT = "The device was not this patient's for all of that time."
# Nights are found in whole epochs, and so can reach this far beyond their samples.
_SLACK = timedelta(seconds=EPOCH_S)


def withdraw(session: Session, night: Night, reason: str, by_name: str) -> None:
    """Withdraw a night for a member of staff, with the oximeter's records that it shows.

    It keeps its place in its stream, so that the same signal is not found again as a new night.
    """
    lock_nights(session, night.patient_id)
    attached = session.scalars(select(Night).filter_by(attached_to_id=night.id)).all()
    now = clock.now()
    for record in (night, *attached):
        for each in _with_halves(session, record):
            each.withdrawn_at, each.withdrawal_reason, each.withdrawn_by_name = now, reason, by_name
        _set_aside(record)
    for record in attached:
        record.attached_to_id = night.id
    _after_change(session, night)


def disown(session: Session, night: Night, reason: str, by_name: str | None = None) -> None:
    """Withdraw a night whose signal, or part of it, is not the patient's.

    Its reports were made from that signal, so it cannot be restored. Whatever signal is still the
    patient's is found as a new night.
    """
    lock_nights(session, night.patient_id)
    now = clock.now()
    for each in _with_halves(session, night):
        if each.withdrawn_at is None:
            each.withdrawn_at, each.withdrawal_reason, each.withdrawn_by_name = now, reason, by_name
    night.superseded_at = night.superseded_at or now
    _set_aside(night)
    _after_change(session, night)


def withdraw_outside(
    session: Session, assignment: Assignment, reason: str = OUTSIDE_ASSIGNMENT
) -> None:
    """Disown the nights of an assignment that no longer lie wholly inside its dates."""
    lock_nights(session, assignment.patient_id)
    outside = Night.starts_at < assignment.starts_at - _SLACK
    if assignment.ends_at is not None:
        outside |= Night.ends_at > assignment.ends_at + _SLACK
    nights = select(Night).where(
        Night.stream_id == assignment.stream_id,
        Night.assignment_id == assignment.id,
        Night.superseded_at.is_(None),
        outside,
        # One that is still being recorded has shown nothing yet, and is simply cut short.
        Night.closed | Night.revision.is_not(None),
    )
    for night in session.scalars(nights).all():
        disown(session, night, reason)


def restore(session: Session, night: Night) -> None:
    """Put a withdrawn night back, with all that was withdrawn together with it."""
    lock_nights(session, night.patient_id)
    attached = select(Night).filter_by(attached_to_id=night.id, superseded_at=None)
    for record in (night, *session.scalars(attached).all()):
        for each in _with_halves(session, record):
            each.withdrawn_at = each.withdrawal_reason = each.withdrawn_by_name = None
        # Signal may have arrived meanwhile.
        if record.closed and not record.signal_expired:
            enqueue(session, JobKind.ANALYZE, [record.id])
    _after_change(session, night)


def _with_halves(session: Session, night: Night) -> list[Night]:
    """The night, and the earlier nights that late data joined into it."""
    return [night, *session.scalars(select(Night).filter_by(superseded_by_id=night.id))]


def _set_aside(night: Night) -> None:
    night.is_main = False
    night.attached_to_id = night.outranked_by_id = night.disagreement = None


def _after_change(session: Session, night: Night) -> None:
    reanalyze_hosts(session, night)
    rank_nights(session, night.patient_id, night.period)
    enqueue(session, JobKind.UPDATE_ALERTS, [night.patient_id])
