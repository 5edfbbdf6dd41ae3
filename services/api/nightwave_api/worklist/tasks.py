"""What waits for staff besides alerts and diary notes."""

from collections import defaultdict
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.display.figures import duration
from nightwave_api.access import STAFF, Caller, allow
from nightwave_api.devices.holds import HeldSummary, held_by_device
from nightwave_api.worklist.schemas import Task
from nightwave_platform.store.clinic.worklist import TO_REVIEW_AGAIN
from nightwave_platform.store.tables import Night, Patient


@allow(STAFF)
def open_tasks(db: Session, caller: Caller) -> dict[UUID, list[Task]]:
    """The tasks of each of the clinic's patients who has any."""
    tasks: dict[UUID, list[Task]] = defaultdict(list)
    for held in held_by_device(db, caller):
        if held.patient_id is not None:
            tasks[held.patient_id].append(_held_signal(held))
    changed = select(Night).join(Patient).where(caller.patients, TO_REVIEW_AGAIN)
    for night in db.scalars(changed.order_by(Night.date.desc())):
        text = f"The night to {night.date.day} {night.date:%b %Y} has changed: review it again"
        tasks[night.patient_id].append(
            Task(kind="new_review", text=text, page=f"/nights/{night.id}")
        )
    leaving = select(Patient.id).where(caller.patients, Patient.deletion_requested_at.is_not(None))
    for patient_id in db.scalars(leaving):
        text, page = "Asks for their account to be deleted", f"/patients/{patient_id}/setup#data"
        tasks[patient_id].append(Task(kind="deletion_request", text=text, page=page))
    return dict(tasks)


@allow(STAFF)
def tasks_without_patient(db: Session, caller: Caller) -> list[Task]:
    """Held signal that arrived while nobody had its device."""
    return [_held_signal(held) for held in held_by_device(db, caller) if held.patient_id is None]


def _held_signal(held: HeldSummary) -> Task:
    length = duration(round(held.duration_s / 60))
    text = f"{length} of signal from {held.device_name} is held, because its clock is in doubt"
    return Task(kind="held_signal", text=text, page=f"/devices/{held.device_id}#held")
