"""Showing staff the signal whose date is in doubt, and letting them place or discard it."""

from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave.clock import MINUTE_US, SECOND_US, from_us, to_us
from nightwave.errors import InputError
from nightwave_api.access import STAFF, Caller, allow
from nightwave_api.devices.schemas import CorrectionView, HoldView, PatientLabel
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import InvalidField, or_404
from nightwave_platform.store.signal import holds
from nightwave_platform.store.signal.blocks import lock_streams, next_block
from nightwave_platform.store.signal.removal import beds_of
from nightwave_platform.store.tables import (
    Assignment,
    ClockCorrection,
    Device,
    Hold,
    Patient,
    Stream,
)

_EXPLANATIONS = {
    "ahead": "It is dated later than it arrived, so the device's clock is ahead.",
    "behind": "It arrived as it was being measured, but is dated in the past, when the bed was "
    "not this patient's. The device's clock is probably behind.",
    "wrong_clock": "The device's clock was wrong, and it is not certain when this was recorded.",
    "stepped_back": "The device's clock stepped back while it was recording.",
    "handover": "It arrived before the device changed hands, but is dated after that.",
}


class HeldSummary(NamedTuple):
    """How much of a device's signal is held, from the time in which one patient had it."""

    device_id: UUID
    device_name: str
    patient_id: UUID | None
    duration_s: float


@allow(STAFF)
def held_by_device(db: Session, caller: Caller) -> list[HeldSummary]:
    """The clinic's held signal that is long enough to need attention."""
    length_us = func.sum(Hold.end_us - Hold.start_us)
    rows = db.execute(
        select(Device.id, Device.name, Hold.holder_id, length_us)
        .join_from(Hold, Device)
        .where(Device.clinic_id == caller.user.clinic_id)
        .group_by(Device.id, Hold.holder_id)
        .having(length_us >= MINUTE_US)
        .order_by(Device.name, Device.id)
    )
    return [HeldSummary(i, name, holder, int(us) / SECOND_US) for i, name, holder, us in rows]


@allow(STAFF)
def list_held(db: Session, caller: Caller, device: Device, paging: Slice) -> Page[HoldView]:
    """The device's held signal, in the order of its arrival."""
    own = (
        select(Hold, Stream.bed, Patient)
        .join_from(Hold, Stream)
        .outerjoin(Patient, Patient.id == Hold.holder_id)
        .where(Hold.device_id == device.id)
        .order_by(Hold.first_received_at, Hold.id)
    )
    page = paging.of(db, own, lambda rows: [_show(*row) for row in rows])
    caller.touch(db, (each.holder.id for each in page.items if each.holder))
    return page


@allow(STAFF)
def place_held(
    db: Session, caller: Caller, device: Device, hold_id: UUID, starts_at: datetime | None
) -> None:
    """Store held signal at its real time, which gives it to whoever had the bed then."""
    hold = _locked(db, device, hold_id)
    shift_us = hold.likely_shift_us if starts_at is None else to_us(starts_at) - hold.start_us
    start_us, end_us = hold.start_us + shift_us, hold.end_us + shift_us
    try:
        holds.check_placement(db, hold, shift_us)
    except InputError as error:
        raise InvalidField("starts_at", str(error)) from error
    owners = (
        select(Patient)
        .join(Assignment)
        .where(Assignment.stream_id.in_(beds_of(hold.stream_id)))
        .where(Assignment.starts_at < from_us(end_us))
        .where(func.coalesce(Assignment.ends_at, from_us(end_us)) > from_us(start_us))
        .where(Assignment.ends_at.is_distinct_from(Assignment.starts_at))
        .order_by(Assignment.starts_at)
    )
    patients = db.scalars(owners).unique().all()
    following = next_block(db, hold.stream_id, start_us + MINUTE_US)
    overlaps = following is not None and following.start_us < end_us - MINUTE_US
    caller.ask(
        "placement",
        (
            f"This gives the signal to {' and '.join(map(_identified, patients))}."
            if patients
            else "Nobody had this bed then, so the signal will be in no record."
        )
        + " The bed already has signal for some of that time." * overlaps
        + " Place it?",
    )
    holds.place(db, hold, shift_us)
    words = f"Placed held signal of the device {device.name} at {from_us(start_us):%Y-%m-%d %H:%M}"
    for patient in patients:
        caller.audit(db, f"{words} UTC", patient.id)
    if not patients:
        caller.audit(db, f"{words} UTC")


@allow(STAFF)
def discard_held(db: Session, caller: Caller, device: Device, hold_id: UUID) -> None:
    """Delete held signal for good."""
    hold = _locked(db, device, hold_id)
    minutes = (hold.end_us - hold.start_us) / MINUTE_US
    words = f"Discarded {minutes:.0f} min of held signal of the device {device.name}"
    caller.audit(db, words, hold.holder_id)
    db.delete(hold)


@allow(STAFF)
def list_corrections(db: Session, _: Caller, device: Device, paging: Slice) -> Page[CorrectionView]:
    """The corrections that were made to the device's dates, newest first."""
    own = (
        select(Stream.bed, ClockCorrection)
        .join_from(ClockCorrection, Stream)
        .where(Stream.device_id == device.id)
        .order_by(ClockCorrection.end_us.desc(), ClockCorrection.boot, ClockCorrection.shift_us)
    )
    return paging.of(db, own, lambda rows: [_show_correction(*row) for row in rows])


def _locked(db: Session, device: Device, hold_id: UUID) -> Hold:
    """The hold as it is once ingest can no longer add to it."""
    lock_streams(db, db.scalars(select(Hold.stream_id).filter_by(id=hold_id, device_id=device.id)))
    return or_404(db.scalar(select(Hold).filter_by(id=hold_id, device_id=device.id)), "held signal")


def _identified(patient: Patient) -> str:
    details = []
    if patient.birth_date:
        details.append(f"born {patient.birth_date.day} {patient.birth_date:%b %Y}")
    if patient.record_number:
        details.append(f"no. {patient.record_number}")
    return f"{patient.name} ({', '.join(details)})" if details else patient.name


def _show(hold: Hold, bed: int, holder: Patient | None) -> HoldView:
    return HoldView.model_validate(
        {
            "id": hold.id,
            "bed": bed,
            "reason": hold.reason,
            "explanation": _EXPLANATIONS[hold.reason],
            "starts_at": from_us(hold.start_us),
            "duration_s": (hold.end_us - hold.start_us) / SECOND_US,
            "first_received_at": hold.first_received_at,
            "last_received_at": hold.last_received_at,
            "suggested_starts_at": from_us(hold.start_us + hold.likely_shift_us),
            "holder": holder and PatientLabel.model_validate(holder),
        }
    )


def _show_correction(bed: int, correction: ClockCorrection) -> CorrectionView:
    return CorrectionView(
        bed=bed,
        starts_at=from_us(correction.start_us),
        ends_at=from_us(correction.end_us),
        shift_s=correction.shift_us / SECOND_US,
    )
