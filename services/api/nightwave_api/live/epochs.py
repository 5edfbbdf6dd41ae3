"""Reading live epochs in the order in which they were stored."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Literal
from uuid import UUID

from pydantic import BaseModel, BeforeValidator
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave.sleep.hypnogram import Stage
from nightwave_api.access import Caller
from nightwave_api.fields import View
from nightwave_platform.store.tables import LiveEpochRow, Patient

MOST_EPOCHS = 200
_MISSING = -128


def _signed(trace: object) -> object:
    if not isinstance(trace, bytes):
        return trace
    return [None if point == _MISSING else point for point in memoryview(trace).cast("b")]


class EpochView(View):
    patient_id: UUID
    start_at: datetime
    stage: Stage
    # Wake, light, deep, REM.
    probabilities: list[float] | None
    breathing_rate_per_min: float | None
    quality: float
    # None where the sensor cannot tell.
    present: bool | None
    # A picture of the breathing from -127 to 127, evenly spread over the 30 s.
    trace: Annotated[list[int | None], BeforeValidator(_signed)]


class Epochs(BaseModel):
    type: Literal["epochs"] = "epochs"
    # Pass it as `after` to get what follows these.
    cursor: int
    epochs: list[EpochView]


def latest_cursor(db: Session) -> int:
    return db.scalar(select(func.max(LiveEpochRow.id))) or 0


def epochs_after(
    db: Session, caller: Caller, patient_ids: Sequence[UUID] | None, cursor: int
) -> Epochs:
    latest = latest_cursor(db)
    visible = (
        select(*LiveEpochRow.__table__.columns)
        .join(Patient)
        .where(caller.patients, LiveEpochRow.clinic_id == caller.user.clinic_id)
        .where(LiveEpochRow.id > cursor, LiveEpochRow.id <= latest)
    )
    if patient_ids is not None:
        visible = visible.where(LiveEpochRow.patient_id.in_(patient_ids))
    rows = db.execute(visible.order_by(LiveEpochRow.id).limit(MOST_EPOCHS)).all()
    return Epochs(
        cursor=rows[-1].id if len(rows) == MOST_EPOCHS else latest, epochs=EpochView.each(rows)
    )
