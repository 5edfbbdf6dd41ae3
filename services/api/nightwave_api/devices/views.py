"""How devices are shown."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import clock, wire
from nightwave_api.access import STAFF, Caller, allow
from nightwave_api.devices.schemas import BedView, DeviceView, State
from nightwave_platform.store.tables import Assignment, Device, Patient, Stream

_QUIET = timedelta(minutes=3)


@allow(STAFF)
def show_devices(db: Session, caller: Caller, devices: Sequence[Device]) -> list[DeviceView]:
    """The devices with their state and patients, who are noted in the audit log."""
    rows = db.execute(
        select(Stream.device_id, Stream.received_at, Stream.bed, Patient.id, Patient.name)
        .add_columns(Assignment.starts_at)
        .outerjoin(Assignment, (Assignment.stream_id == Stream.id) & Assignment.ends_at.is_(None))
        .outerjoin(Patient)
        .where(Stream.device_id.in_([device.id for device in devices]))
        .order_by(Stream.bed)
    )
    beds: dict[UUID | None, list[BedView]] = defaultdict(list)
    heard: dict[UUID | None, list[datetime]] = defaultdict(list)
    for device_id, received_at, bed, patient_id, name, since in rows:
        view = BedView(bed=bed, patient_id=patient_id, patient_name=name, assigned_since=since)
        beds[device_id].append(view)
        heard[device_id] += [received_at] if received_at else []
    caller.touch(db, (bed.patient_id for own in beds.values() for bed in own if bed.patient_id))
    return [_show(each, beds[each.id], max(heard[each.id], default=None)) for each in devices]


def _show(device: Device, beds: list[BedView], last_data_at: datetime | None) -> DeviceView:
    status = None if device.status is None else wire.Status.model_validate(device.status)
    return DeviceView(
        id=device.id,
        name=device.name,
        created_at=device.created_at,
        revoked_at=device.revoked_at,
        state=_state(device, status, last_data_at),
        last_data_at=last_data_at,
        status=status,
        status_at=device.status_at,
        clock_offset_s=device.clock_offset_s,
        refused_messages=device.refused_messages,
        beds=beds,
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
