"""The routes of devices and their assignments."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Query

from nightwave_api.access import Staff, TheDevice, ThePatient
from nightwave_api.context import Ctx, Db
from nightwave_api.devices import service
from nightwave_api.devices.schemas import (
    MOST_BEDS,
    AssignmentView,
    DeviceView,
    NewAssignment,
    NewDevice,
    ProvisionedDevice,
    RefusedView,
    Room,
)
from nightwave_api.paging import Page, Paging

router = APIRouter(tags=["devices"])


@router.post("/devices", status_code=HTTPStatus.CREATED)
def provision(body: NewDevice, caller: Staff, context: Ctx, db: Db) -> ProvisionedDevice:
    """Add a device. Its `mqtt` credentials work at once, and are shown only this time."""
    return service.provision(db, caller, body, context.settings, context.broker)


@router.get("/devices")
def list_devices(caller: Staff, paging: Paging, db: Db) -> Page[DeviceView]:
    """The clinic's devices by name, with the revoked ones last."""
    return service.list_devices(db, caller, paging)


@router.get("/patients/{patient_id}/devices")
def patient_devices(caller: Staff, patient: ThePatient, paging: Paging, db: Db) -> Page[DeviceView]:
    """The devices that a patient has now."""
    return service.patient_devices(db, caller, patient, paging)


@router.get("/devices/{device_id}")
def get_device(device: TheDevice, caller: Staff, db: Db) -> DeviceView:
    """A device with its state, health and beds."""
    return service.get_device(db, caller, device)


@router.delete("/devices/{device_id}", status_code=HTTPStatus.NO_CONTENT)
def revoke(device: TheDevice, caller: Staff, context: Ctx, db: Db) -> None:
    """Cut the device off for good. Its nights stay."""
    service.revoke(db, caller, device, context.settings, context.broker)


@router.post("/devices/{device_id}/assignments", status_code=HTTPStatus.CREATED)
def assign(device: TheDevice, body: NewAssignment, caller: Staff, db: Db) -> AssignmentView:
    """Give a bed to a patient. Without `starts_at` it begins now and ends the previous one's."""
    return service.assign(db, caller, device, body)


@router.get("/devices/{device_id}/assignments")
def list_assignments(
    device: TheDevice, caller: Staff, paging: Paging, db: Db
) -> Page[AssignmentView]:
    """Who had the device's beds when, newest first."""
    return service.list_assignments(db, caller, device, paging)


@router.delete("/devices/{device_id}/assignments/current", status_code=HTTPStatus.NO_CONTENT)
def unassign(
    device: TheDevice, caller: Staff, db: Db, bed: Annotated[int, Query(ge=0, le=MOST_BEDS)] = 0
) -> None:
    """End a bed's current assignment."""
    service.unassign(db, caller, device, bed)


@router.get("/devices/{device_id}/refused-messages")
def list_refused(device: TheDevice, caller: Staff, paging: Paging, db: Db) -> Page[RefusedView]:
    """Messages that ingest could not use, newest first."""
    return service.list_refused(db, caller, device, paging)


@router.get("/devices/{device_id}/room")
def get_room(device: TheDevice, caller: Staff, db: Db) -> Room:
    """The room and its discovered beds. It is empty for a radar that gives no location."""
    return service.get_room(db, caller, device)
