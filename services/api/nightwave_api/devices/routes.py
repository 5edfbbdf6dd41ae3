"""The routes of devices and their assignments."""

from http import HTTPStatus
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query

from nightwave_api.access import SignedIn, Staff, TheDevice, ThePatient
from nightwave_api.context import Ctx, Db
from nightwave_api.devices import holds, service
from nightwave_api.devices.schemas import (
    MOST_BEDS,
    AssignmentChange,
    AssignmentView,
    CorrectionView,
    DeviceView,
    HoldView,
    NewAssignment,
    NewDevice,
    Placement,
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
def patient_devices(
    caller: SignedIn, patient: ThePatient, paging: Paging, db: Db
) -> Page[DeviceView]:
    """The devices that a patient has now, and their state. Patients may ask about their own."""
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
    device: TheDevice,
    caller: Staff,
    db: Db,
    bed: Annotated[int, Query(ge=0, le=MOST_BEDS, description="The bed's number.")] = 0,
) -> None:
    """End a bed's current assignment."""
    service.unassign(db, caller, device, bed)


@router.patch("/devices/{device_id}/assignments/{assignment_id}")
def correct_assignment(
    device: TheDevice, assignment_id: UUID, body: AssignmentChange, caller: Staff, db: Db
) -> AssignmentView:
    """Correct an assignment's dates. Nights follow their signal to whoever then has that time."""
    return service.correct_assignment(db, caller, device, assignment_id, body)


@router.get("/devices/{device_id}/held-signal")
def list_held(device: TheDevice, caller: Staff, paging: Paging, db: Db) -> Page[HoldView]:
    """Signal whose date is in doubt. It is shown to no patient until it is placed."""
    return holds.list_held(db, caller, device, paging)


@router.post(
    "/devices/{device_id}/held-signal/{hold_id}/placement", status_code=HTTPStatus.NO_CONTENT
)
def place_held(device: TheDevice, hold_id: UUID, body: Placement, caller: Staff, db: Db) -> None:
    """Say when held signal really began. It goes to whoever had the bed then."""
    holds.place_held(db, caller, device, hold_id, body.starts_at)


@router.delete("/devices/{device_id}/held-signal/{hold_id}", status_code=HTTPStatus.NO_CONTENT)
def discard_held(device: TheDevice, hold_id: UUID, caller: Staff, db: Db) -> None:
    """Delete held signal for good."""
    holds.discard_held(db, caller, device, hold_id)


@router.get("/devices/{device_id}/clock-corrections")
def list_corrections(
    device: TheDevice, caller: Staff, paging: Paging, db: Db
) -> Page[CorrectionView]:
    """Signal that is stored at other dates than the device gave it, newest first."""
    return holds.list_corrections(db, caller, device, paging)


@router.get("/devices/{device_id}/refused-messages")
def list_refused(device: TheDevice, caller: Staff, paging: Paging, db: Db) -> Page[RefusedView]:
    """Messages that ingest could not use, newest first."""
    return service.list_refused(db, caller, device, paging)


@router.get("/devices/{device_id}/room")
def get_room(device: TheDevice, caller: Staff, db: Db) -> Room:
    """The room and its discovered beds. It is empty for a radar that gives no location."""
    return service.get_room(db, caller, device)
