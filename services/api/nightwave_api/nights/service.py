"""Reading a patient's nights, their reports and their signals."""

from datetime import date

from sqlalchemy.orm import Session

from nightwave.report import Report
from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.nights.schemas import NightView, Signals, Waveform
from nightwave_api.nights.views import nights_query, revision_of, show_nights
from nightwave_api.nights.waveform import read_breathing, read_signals
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import conflict, or_404
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.nights.ranking import lock_nights
from nightwave_platform.store.nights.reports import read_report
from nightwave_platform.store.nights.standing import LISTED
from nightwave_platform.store.nights.withdrawal import restore, withdraw
from nightwave_platform.store.tables import Night, Patient, Revision


@allow(SIGNED_IN)
def list_nights(
    db: Session,
    caller: Caller,
    patient: Patient,
    paging: Slice,
    since: date | None = None,
    until: date | None = None,
    *,
    withdrawn: bool = False,
) -> Page[NightView]:
    """List nights and naps, newest first; with `withdrawn`, the withdrawn ones instead."""
    own = nights_query().where(Night.patient_id == patient.id)
    if withdrawn:
        STAFF.admit(caller)
        own = own.where(Night.withdrawn_at.is_not(None), Night.superseded_by_id.is_(None))
        # One that left the record before it had a report is of no interest.
        own = own.where(Night.revision.is_not(None) | Night.superseded_at.is_(None))
    else:
        own = own.where(LISTED)
    if since is not None:
        own = own.where(Night.date >= since)
    if until is not None:
        own = own.where(Night.date <= until)
    return paging.of(db, own.order_by(Night.starts_at.desc(), Night.id), show_nights)


@allow(SIGNED_IN)
def get_night(db: Session, _: Caller, night: Night) -> NightView:
    """Show one night."""
    return show_nights(db.execute(nights_query().where(Night.id == night.id)).all())[0]


@allow(SIGNED_IN)
def get_revision(db: Session, _: Caller, night: Night, number: int | None = None) -> Revision:
    """Find the numbered revision, or without a number the current one."""
    return revision_of(db, night, number)


@allow(SIGNED_IN)
def get_report(_: Session, __: Caller, revision: Revision) -> Report:
    """Read a revision's whole report."""
    return read_report(revision)


@allow(SIGNED_IN)
def get_waveform(
    db: Session,
    _: Caller,
    night: Night,
    revision: Revision,
    from_s: float,
    to_s: float,
    points: int,
    signal: str | None = None,
) -> Waveform:
    """Give a range of a revision's breathing, or of the signal with that index, kind or label."""
    if signal is None:
        return read_breathing(db, night, revision, from_s, to_s, points)
    named = (
        each
        for each in read_signals(db, night, revision, from_s, to_s, points)
        if signal.casefold() in (str(each.index), each.kind, each.label.casefold())
    )
    return or_404(next(named, None), "signal")


@allow(SIGNED_IN)
def get_signals(
    db: Session,
    _: Caller,
    night: Night,
    revision: Revision,
    from_s: float,
    to_s: float,
    points: int,
) -> Signals:
    """Give a range of every signal that a revision was made from."""
    return Signals(signals=read_signals(db, night, revision, from_s, to_s, points))


@allow(STAFF)
def analyze_again(db: Session, caller: Caller, night: Night) -> NightView:
    """Ask for an analysis with the model now in use."""
    if night.withdrawn_at is not None:
        raise conflict("This night is withdrawn. Restore it first.")
    if night.signal_expired or night.superseded_at is not None or not night.closed:
        raise conflict("Only a finished night whose signal is still kept can be analysed.")
    enqueue(db, JobKind.ANALYZE, [night.id])
    return get_night(db, caller, night)


@allow(STAFF)
def withdraw_night(db: Session, caller: Caller, night: Night, reason: str) -> NightView:
    """Take a night out of the patient's view, trends, alerts and exports."""
    _lock(db, night)
    if night.withdrawn_at is not None:
        raise conflict("This night is already withdrawn.")
    if night.superseded_at is not None:
        raise conflict("Late data joined this night to another. Withdraw that one.")
    withdraw(db, night, reason, caller.user.name)
    caller.audit(db, f"Withdrew the night of {night.date}", night.patient_id)
    return get_night(db, caller, night)


@allow(STAFF)
def restore_night(db: Session, caller: Caller, night: Night) -> NightView:
    """Put a withdrawn night back."""
    _lock(db, night)
    if night.withdrawn_at is None:
        raise conflict("This night is not withdrawn.")
    if night.superseded_by_id is not None:
        raise conflict("Late data joined this night to another. Restore that one.")
    if night.superseded_at is not None:
        raise conflict(
            "This night's signal is no longer the patient's. "
            "Correct the device's assignment, or move the upload back."
        )
    restore(db, night)
    caller.audit(db, f"Restored the night of {night.date}", night.patient_id)
    return get_night(db, caller, night)


def _lock(db: Session, night: Night) -> None:
    lock_nights(db, night.patient_id)
    db.refresh(night)
