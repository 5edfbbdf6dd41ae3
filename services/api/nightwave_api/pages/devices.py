"""The pages of a clinic's devices."""

from fastapi import APIRouter, Response

from nightwave.display.figures import duration
from nightwave_api.access import Staff, TheDevice
from nightwave_api.context import Db
from nightwave_api.devices import holds, service
from nightwave_api.pages.rendering import Screen, register
from nightwave_api.pages.room_map import room_map
from nightwave_api.paging import Paging, Slice

router = APIRouter()

_DAY_S = 86_400


def _clock_error(ahead_s: float | None) -> str:
    if ahead_s is None:
        return "not reported"
    off_s = abs(ahead_s)
    if off_s < 2:
        return "right"
    amount = f"{off_s:.0f} s" if off_s < 120 else duration(round(off_s / 60))
    if off_s >= 2 * _DAY_S:
        amount = f"{off_s / _DAY_S:,.1f} days"
    return f"{amount} {'ahead' if ahead_s > 0 else 'behind'}"


register(filters={"clock_error": _clock_error})


@router.get("/devices")
def device_list(caller: Staff, screen: Screen, paging: Paging, db: Db) -> Response:
    return screen("devices", page=service.list_devices(db, caller, paging))


@router.get("/devices/{device_id}")
def device_page(
    caller: Staff, device: TheDevice, screen: Screen, paging: Paging, db: Db
) -> Response:
    room = service.get_room(db, caller, device)
    return screen(
        "device",
        device=service.get_device(db, caller, device),
        held=holds.list_held(db, caller, device, Slice(20)),
        history=service.list_assignments(db, caller, device, paging),
        room=room,
        room_map=room_map(room),
        corrections=holds.list_corrections(db, caller, device, Slice(5)).items,
        refused=service.list_refused(db, caller, device, Slice(5)).items,
    )
