"""How devices are shown."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import Session, aliased

from nightwave import clock, wire
from nightwave.clock import SECOND_US
from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.devices.schemas import BedView, DeviceView, PatientLabel, State
from nightwave_platform.store.tables import Assignment, Device, Hold, Patient, Stream

_QUIET = timedelta(minutes=3)
_ADVICE = {
    "new": "It has not connected yet. Check that it has power and a network.",
    "streaming": "It is connected and sending.",
    "idle": "It is connected, and is sending no signal at the moment.",
    "offline": "It is not connected. Check its power and your network before you go to bed.",
    "revoked": "It is no longer in use.",
}
_SENSOR_ADVICE = "It is connected, but its sensor is not answering. Check the sensor's cable."
_CLOCK_ADVICE = "Its clock is wrong, so a night may appear only after your clinic has checked it."


class _Bed(NamedTuple):
    view: BedView
    last_data_at: datetime | None


@allow(SIGNED_IN)
def show_devices(db: Session, caller: Caller, devices: Sequence[Device]) -> list[DeviceView]:
    """The devices with their state and patients. A patient sees only their own bed and time."""
    ids, is_staff = [device.id for device in devices], STAFF.includes(caller.user)
    source = aliased(Stream)
    rows = (
        select(Stream.device_id, source.received_at, Stream.bed, Patient, Assignment.starts_at)
        .select_from(Stream)
        .join(source, source.id == func.coalesce(Stream.room_id, Stream.id))
        .outerjoin(Assignment, (Assignment.stream_id == Stream.id) & Assignment.ends_at.is_(None))
        .outerjoin(Patient, Patient.id == Assignment.patient_id)
        .where(Stream.device_id.in_(ids))
        .order_by(Stream.bed)
    )
    beds: dict[UUID | None, list[_Bed]] = defaultdict(list)
    for device_id, received_at, bed, patient, since in db.execute(
        rows if is_staff else rows.where(caller.patients)
    ):
        label = PatientLabel.model_validate(patient) if patient else None
        view = BedView(
            bed=bed,
            patient_id=label.id if label else None,
            patient_name=label.name if label else None,
            assigned_since=since,
            patient=label,
        )
        is_shown = is_staff or (received_at is not None and received_at >= since)
        beds[device_id].append(_Bed(view, received_at if is_shown else None))
    caller.touch(db, (b.view.patient_id for own in beds.values() for b in own if b.view.patient_id))

    held = select(Hold.device_id, func.sum(Hold.end_us - Hold.start_us)).group_by(Hold.device_id)
    if not is_staff:
        held = held.where(Hold.holder_id == caller.user.patient_id)
    held_s = {i: int(us) / SECOND_US for i, us in db.execute(held.where(Hold.device_id.in_(ids)))}
    return [_show(each, beds[each.id], held_s.get(each.id, 0)) for each in devices]


def _show(device: Device, beds: Sequence[_Bed], held_s: float) -> DeviceView:
    status = None if device.status is None else wire.Status.model_validate(device.status)
    last_data_at = max((bed.last_data_at for bed in beds if bed.last_data_at), default=None)
    state = _state(device, status, last_data_at)
    is_sensor_lost = state == "idle" and status is not None and status.sensor_connected is False
    advice = _SENSOR_ADVICE if is_sensor_lost else _ADVICE[state]
    return DeviceView(
        id=device.id,
        name=device.name,
        created_at=device.created_at,
        revoked_at=device.revoked_at,
        state=state,
        advice=f"{advice} {_CLOCK_ADVICE}" if held_s else advice,
        last_data_at=last_data_at,
        status=status,
        status_at=device.status_at,
        clock_offset_s=device.clock_offset_s,
        refused_messages=device.refused_messages,
        held_s=held_s,
        beds=[bed.view for bed in beds],
    )


def _state(device: Device, status: wire.Status | None, last_data_at: datetime | None) -> State:
    if device.revoked_at is not None:
        return "revoked"
    heard_at = max(filter(None, [last_data_at, device.status_at]), default=None)
    if heard_at is None:
        return "new"
    said_goodbye = status is not None and not status.online and heard_at == device.status_at
    recently = clock.now() - _QUIET
    if said_goodbye or heard_at < recently:
        return "offline"
    return "streaming" if last_data_at is not None and last_data_at >= recently else "idle"
