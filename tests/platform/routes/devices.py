"""Things for the device routes to name."""

from datetime import timedelta

from nightwave import clock
from tests.platform.support import blocks_of, steady


def ids(clinic, known):
    path = f"/devices/{known['device_id']}"
    (device,) = (each for each in clinic._devices if each.id == known["device_id"])
    device.send(blocks_of(steady(1), clock.now() + timedelta(hours=8)))
    return {
        "assignment_id": clinic.admin.get(f"{path}/assignments")["items"][0]["id"],
        "hold_id": clinic.admin.get(f"{path}/held-signal")["items"][0]["id"],
    }
