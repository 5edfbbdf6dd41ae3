import base64
import logging
from datetime import datetime
from http import HTTPStatus
from typing import Annotated
from uuid import UUID, uuid4

from fastapi import APIRouter, Query
from pydantic import Field, PlainSerializer
from sqlalchemy import select

from nightwave import clock, wire
from nightwave_api.access import Staff, TheDevice, ThePatient
from nightwave_api.context import Ctx, Db
from nightwave_api.devices import assignments
from nightwave_api.devices.credentials import credentials_of, sync_broker
from nightwave_api.devices.views import DeviceView, show_devices
from nightwave_api.fields import Body, Moment, Name, View
from nightwave_api.paging import Page, Paging
from nightwave_api.problems import conflict
from nightwave_platform.store.tables import Assignment, Device, RefusedMessage, Stream

router = APIRouter(tags=["devices"])

_log = logging.getLogger(__name__)
_MOST_BEDS = 1000


class NewDevice(Body):
    name: Name
    # Assigns its bed from now on.
    patient_id: UUID | None = None


class ProvisionedDevice(DeviceView):
    mqtt: wire.Credentials


class NewAssignment(Body):
    patient_id: UUID
    bed: int = Field(default=0, ge=0, le=_MOST_BEDS)
    starts_at: Moment | None = None


class AssignmentView(View):
    id: UUID
    bed: int
    patient_id: UUID
    starts_at: datetime
    ends_at: datetime | None


class RefusedView(View):
    received_at: datetime
    reason: str
    message_base64: Annotated[
        bytes,
        Field(validation_alias="message"),
        PlainSerializer(lambda raw: base64.b64encode(raw).decode(), return_type=str),
    ]


@router.post("/devices", status_code=HTTPStatus.CREATED)
def provision(body: NewDevice, caller: Staff, context: Ctx, db: Db) -> ProvisionedDevice:
    """The `mqtt` credentials work at once, and are shown only this time."""
    device_id = uuid4()
    device = Device(
        id=device_id,
        clinic_id=caller.user.clinic_id,
        name=body.name,
        shard=device_id.int % wire.SHARDS,
    )
    db.add(device)
    db.flush()
    stream = assignments.stream_of(db, device, 0)
    if body.patient_id is not None:
        assignments.assign(db, stream, caller.patient(db, body.patient_id), None)
    sync_broker(db, context.settings, context.broker)
    (credentials,) = credentials_of(context.settings, [device])
    return ProvisionedDevice(**vars(get_device(device, caller, db)), mqtt=credentials)


@router.get("/devices")
def list_devices(caller: Staff, paging: Paging, db: Db) -> Page[DeviceView]:
    own = select(Device).where(Device.clinic_id == caller.user.clinic_id)
    ordered = own.order_by(Device.revoked_at.is_not(None), Device.name, Device.id)
    return paging.of(db, ordered, lambda devices: show_devices(db, caller, devices))


@router.get("/patients/{patient_id}/devices")
def patient_devices(caller: Staff, patient: ThePatient, paging: Paging, db: Db) -> Page[DeviceView]:
    theirs = (
        select(Stream.device_id).join(Assignment).filter_by(patient_id=patient.id, ends_at=None)
    )
    own = select(Device).where(Device.id.in_(theirs)).order_by(Device.name, Device.id)
    return paging.of(db, own, lambda devices: show_devices(db, caller, devices))


@router.get("/devices/{device_id}")
def get_device(device: TheDevice, caller: Staff, db: Db) -> DeviceView:
    return show_devices(db, caller, [device])[0]


@router.delete("/devices/{device_id}", status_code=HTTPStatus.NO_CONTENT)
def revoke(device: TheDevice, context: Ctx, db: Db) -> None:
    """Cuts the device off for good. Its nights stay."""
    for stream in db.scalars(
        select(Stream).where(Stream.device_id == device.id).order_by(Stream.id)
    ):
        assignments.unassign(db, stream)
    device.revoked_at = device.revoked_at or clock.now()
    db.commit()
    try:
        sync_broker(db, context.settings, context.broker)
    except ConnectionError:
        # Ingest already ignores the device, and the periodic sync will reach the broker.
        _log.exception("device %s is revoked, but the broker does not know yet", device.id)


@router.post("/devices/{device_id}/assignments", status_code=HTTPStatus.CREATED)
def assign(device: TheDevice, body: NewAssignment, caller: Staff, db: Db) -> AssignmentView:
    """Without `starts_at` it begins now and ends the previous patient's. Nights never move."""
    patient = caller.patient(db, body.patient_id)
    if device.revoked_at is not None:
        raise conflict("This device has been revoked.")
    stream = assignments.stream_of(db, device, body.bed)
    made = assignments.assign(db, stream, patient, body.starts_at)
    return AssignmentView(
        id=made.id, bed=body.bed, patient_id=patient.id, starts_at=made.starts_at, ends_at=None
    )


@router.get("/devices/{device_id}/assignments")
def list_assignments(
    device: TheDevice, caller: Staff, paging: Paging, db: Db
) -> Page[AssignmentView]:
    history = (
        select(*Assignment.__table__.columns, Stream.bed)
        .join(Stream)
        .where(Stream.device_id == device.id)
        .order_by(Assignment.starts_at.desc(), Assignment.id)
    )
    page = paging.of(db, history, AssignmentView.each)
    caller.touch(db, (each.patient_id for each in page.items))
    return page


@router.delete("/devices/{device_id}/assignments/current", status_code=HTTPStatus.NO_CONTENT)
def unassign(
    device: TheDevice, caller: Staff, db: Db, bed: Annotated[int, Query(ge=0, le=_MOST_BEDS)] = 0
) -> None:
    # Showing the device puts its patients in the audit log.
    get_device(device, caller, db)
    assignments.unassign(db, assignments.stream_of(db, device, bed))


@router.get("/devices/{device_id}/refused-messages")
def list_refused(device: TheDevice, paging: Paging, db: Db) -> Page[RefusedView]:
    """Messages that ingest could not use, newest first."""
    own = select(RefusedMessage).where(RefusedMessage.device_id == device.id)
    return paging.of(db, own.order_by(RefusedMessage.id.desc()), RefusedView.each)
