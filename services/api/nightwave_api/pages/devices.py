"""The pages of a clinic's devices."""

from fastapi import APIRouter, Response

from nightwave_api.access import Staff, TheDevice
from nightwave_api.context import Db
from nightwave_api.devices import service
from nightwave_api.pages.rendering import Screen
from nightwave_api.pages.room_map import room_map
from nightwave_api.paging import Paging, Slice

router = APIRouter()


@router.get("/devices")
def device_list(caller: Staff, screen: Screen, paging: Paging, db: Db) -> Response:
    return screen("devices", page=service.list_devices(db, caller, paging))


@router.get("/devices/{device_id}")
def device_page(caller: Staff, device: TheDevice, screen: Screen, db: Db) -> Response:
    room = service.get_room(db, caller, device)
    return screen(
        "device",
        device=service.get_device(db, caller, device),
        room=room,
        room_map=room_map(room),
        refused=service.list_refused(db, caller, device, Slice(5)).items,
    )
