"""Provisioning, showing, assigning and revoking a clinic's devices."""

import logging
from uuid import UUID, uuid4

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from nightwave import clock, wire
from nightwave.sleep.room import BedArea, RoomSummary, heat_map
from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.devices import assignments
from nightwave_api.devices.brokers import Broker
from nightwave_api.devices.credentials import credentials_of, sync_broker
from nightwave_api.devices.schemas import (
    AssignmentChange,
    AssignmentView,
    DeviceView,
    DiscoveredBed,
    NewAssignment,
    NewDevice,
    PatientLabel,
    ProvisionedDevice,
    RefusedView,
    Room,
    Square,
)
from nightwave_api.devices.views import show_devices
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import conflict, or_404
from nightwave_platform.settings import Settings
from nightwave_platform.store.signal.blocks import lock_streams
from nightwave_platform.store.signal.rooms import last_week
from nightwave_platform.store.tables import (
    Assignment,
    Device,
    Night,
    Patient,
    RefusedMessage,
    Stream,
)

_log = logging.getLogger(__name__)


@allow(STAFF)
def provision(
    db: Session, caller: Caller, new: NewDevice, settings: Settings, broker: Broker
) -> ProvisionedDevice:
    """Create a device and admit it to the broker."""
    device_id = uuid4()
    device = Device(
        id=device_id,
        clinic_id=caller.user.clinic_id,
        name=new.name,
        shard=device_id.int % wire.SHARDS,
    )
    db.add(device)
    db.flush()
    stream = assignments.stream_of(db, device, 0)
    if new.patient_id is not None:
        assignments.assign(db, stream, caller.patient(db, new.patient_id), None)
    sync_broker(db, settings, broker)
    (credentials,) = credentials_of(settings, [device])
    return ProvisionedDevice(**vars(get_device(db, caller, device)), mqtt=credentials)


@allow(STAFF)
def list_devices(db: Session, caller: Caller, paging: Slice) -> Page[DeviceView]:
    """The clinic's devices by name, with the revoked ones last."""
    own = select(Device).where(Device.clinic_id == caller.user.clinic_id)
    ordered = own.order_by(Device.revoked_at.is_not(None), Device.name, Device.id)
    return paging.of(db, ordered, lambda devices: show_devices(db, caller, devices))


@allow(SIGNED_IN)
def patient_devices(
    db: Session, caller: Caller, patient: Patient, paging: Slice
) -> Page[DeviceView]:
    """The devices that a patient has now."""
    theirs = (
        select(Stream.device_id).join(Assignment).filter_by(patient_id=patient.id, ends_at=None)
    )
    own = select(Device).where(Device.id.in_(theirs)).order_by(Device.name, Device.id)
    return paging.of(db, own, lambda devices: show_devices(db, caller, devices))


@allow(STAFF)
def get_device(db: Session, caller: Caller, device: Device) -> DeviceView:
    return show_devices(db, caller, [device])[0]


@allow(STAFF)
def revoke(db: Session, _: Caller, device: Device, settings: Settings, broker: Broker) -> None:
    """End the device's assignments and shut it out of the broker. Commits."""
    for stream in db.scalars(_streams_of(device)):
        assignments.unassign(db, stream)
    device.revoked_at = device.revoked_at or clock.now()
    db.commit()
    try:
        sync_broker(db, settings, broker)
    except ConnectionError:
        # Ingest already ignores the device, and the periodic sync will reach the broker.
        _log.exception("device %s is revoked, but the broker does not know yet", device.id)


@allow(STAFF)
def assign(db: Session, caller: Caller, device: Device, new: NewAssignment) -> AssignmentView:
    """Give one of the device's beds to a patient."""
    patient = caller.patient(db, new.patient_id)
    if device.revoked_at is not None:
        raise conflict("This device has been revoked.")
    stream = assignments.stream_of(db, device, new.bed)
    made = assignments.assign(db, stream, patient, new.starts_at, new.ends_at)
    caller.audit(db, f"Assigned the device {device.name} {_dates(made)}", patient.id)
    return _show_assignment(made, stream.bed, patient)


@allow(STAFF)
def list_assignments(
    db: Session, caller: Caller, device: Device, paging: Slice
) -> Page[AssignmentView]:
    """Who had the device's beds when, newest first."""
    history = (
        select(Assignment, Stream.bed, Patient)
        .join_from(Assignment, Stream)
        .join_from(Assignment, Patient)
        .where(Stream.device_id == device.id)
        .order_by(Assignment.starts_at.desc(), Assignment.id)
    )
    page = paging.of(db, history, lambda rows: [_show_assignment(*row) for row in rows])
    caller.touch(db, (each.patient_id for each in page.items))
    return page


@allow(STAFF)
def correct_assignment(
    db: Session, caller: Caller, device: Device, assignment_id: UUID, change: AssignmentChange
) -> AssignmentView:
    """Change an assignment's dates, withdrawing the nights that it no longer covers."""
    own = select(Stream).join(Assignment).where(Assignment.id == assignment_id)
    stream = or_404(db.scalar(own.where(Stream.device_id == device.id)), "assignment")
    lock_streams(db, [stream.source_id])
    assignment = or_404(db.get(Assignment, assignment_id), "assignment")
    starts_at = change.starts_at or assignment.starts_at
    ends_at = change.given().get("ends_at", assignment.ends_at)
    assignments.check_dates(starts_at, ends_at)
    if ends_at is None and device.revoked_at is not None:
        raise conflict("This device has been revoked.")
    lost = select(func.count()).where(
        Night.assignment_id == assignment.id,
        Night.superseded_at.is_(None),
        Night.revision.is_not(None),
        (Night.starts_at < starts_at) | (Night.ends_at > (ends_at or Night.ends_at)),
    )
    if count := db.scalar(lost):
        nights = "1 reported night lies" if count == 1 else f"{count} reported nights lie"
        caller.ask(
            "withdraws_nights",
            f"{nights} wholly or partly outside these dates, and will be withdrawn from this "
            "patient's record. Change the dates?",
        )
    before = _dates(assignment)
    assignments.correct(db, stream, assignment, starts_at, ends_at)
    words = f"Corrected an assignment of the device {device.name}: was {before}, is"
    caller.audit(db, f"{words} {_dates(assignment)}", assignment.patient_id)
    return _show_assignment(assignment, stream.bed, db.get_one(Patient, assignment.patient_id))


@allow(STAFF)
def unassign(db: Session, caller: Caller, device: Device, bed: int) -> None:
    """End a bed's current assignment, if it has one."""
    # Showing the device puts its patients in the audit log.
    get_device(db, caller, device)
    assignments.unassign(db, assignments.stream_of(db, device, bed))


@allow(STAFF)
def list_refused(db: Session, _: Caller, device: Device, paging: Slice) -> Page[RefusedView]:
    """The device's refused messages, newest first."""
    own = select(RefusedMessage).where(RefusedMessage.device_id == device.id)
    return paging.of(db, own.order_by(RefusedMessage.id.desc()), RefusedView.each)


@allow(STAFF)
def get_room(db: Session, _: Caller, device: Device) -> Room:
    """The room as a radar that gives location has come to know it."""
    streams = db.scalars(_streams_of(device)).all()
    days = (day for stream in streams if stream.room_id is None for day in last_week(db, stream))
    return Room(
        last_week=[Square(**cell._asdict()) for cell in heat_map(sum(days, RoomSummary()))],
        beds=[
            DiscoveredBed(bed=each.bed, area=BedArea(**each.area)) for each in streams if each.area
        ],
    )


def _show_assignment(assignment: Assignment, bed: int, patient: Patient) -> AssignmentView:
    return AssignmentView(
        id=assignment.id,
        bed=bed,
        patient_id=patient.id,
        starts_at=assignment.starts_at,
        ends_at=assignment.ends_at,
        patient=PatientLabel.model_validate(patient),
    )


def _dates(assignment: Assignment) -> str:
    until = f" to {assignment.ends_at:%Y-%m-%d %H:%M}" if assignment.ends_at else ""
    return f"from {assignment.starts_at:%Y-%m-%d %H:%M}{until} UTC"


def _streams_of(device: Device) -> Select[Stream]:
    return select(Stream).where(Stream.device_id == device.id).order_by(Stream.id)
