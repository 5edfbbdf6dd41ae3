"""The pages of a clinic's devices."""

from fastapi import APIRouter, Response

from nightwave_api.access import Staff, TheDevice
from nightwave_api.context import Db
from nightwave_api.devices import routes as devices
from nightwave_api.devices.room import get_room
from nightwave_api.pages.charts import room_map
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import Paging, Slice

router = APIRouter()


@router.get("/devices")
def device_list(caller: Staff, screen: Screen, paging: Paging, db: Db) -> Response:
    return screen("devices", page=devices.list_devices(caller, paging, db))


@router.get("/devices/{device_id}")
def device_page(caller: Staff, device: TheDevice, screen: Screen, db: Db) -> Response:
    room = get_room(device, db)
    return screen(
        "device",
        device=devices.get_device(device, caller, db),
        room=room,
        room_map=room_map(room),
        refused=devices.list_refused(device, Slice(5), db).items,
    )
