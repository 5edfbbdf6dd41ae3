import datetime as dt
from http import HTTPStatus
from typing import Self

from fastapi import APIRouter
from pydantic import BaseModel, Field, computed_field, model_validator
from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert

from nightwave.errors import InputError
from nightwave.sleep.therapy import Window
from nightwave_api.access import ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Body, Day, Note, TimeOfDay, View
from nightwave_api.local_time import today_for
from nightwave_api.paging import Page, Paging
from nightwave_platform.store.tables import DiaryEntry

router = APIRouter(prefix="/patients/{patient_id}/diary", tags=["diary"])


class _Remembered(BaseModel):
    bedtime: TimeOfDay
    rise_time: TimeOfDay
    latency_min: int = Field(ge=0, le=1440)
    awake_min: int = Field(ge=0, le=1440)
    # From 1, very poor, to 5, very good.
    rating: int = Field(ge=1, le=5)
    note: Note = ""

    @property
    def _in_bed_min(self) -> float:
        return Window(self.bedtime, self.rise_time).length_min


class NewEntry(_Remembered, Body):
    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if self._in_bed_min == 0 or self.latency_min + self.awake_min > self._in_bed_min:
            raise ValueError("the time awake is longer than the time in bed")
        return self


class EntryView(_Remembered, View):
    date: dt.date

    @computed_field  # type: ignore[prop-decorator]
    @property
    def tib_min(self) -> float:
        return self._in_bed_min

    @computed_field  # type: ignore[prop-decorator]
    @property
    def tst_min(self) -> float:
        return self._in_bed_min - self.latency_min - self.awake_min


@router.get("")
def list_entries(
    patient: ThePatient, paging: Paging, db: Db, since: Day | None = None, until: Day | None = None
) -> Page[EntryView]:
    """Newest first. An entry is dated by its morning, as nights are."""
    own = select(DiaryEntry).where(
        DiaryEntry.patient_id == patient.id,
        DiaryEntry.date.between(since or dt.date.min, until or dt.date.max),
    )
    return paging.of(db, own.order_by(DiaryEntry.date.desc()), EntryView.each)


@router.put("/{date}")
def write_entry(patient: ThePatient, date: Day, body: NewEntry, db: Db) -> EntryView:
    if date > today_for(patient):
        raise InputError("that morning has not come yet")
    entry = body.model_dump()
    db.execute(
        insert(DiaryEntry)
        .values(patient_id=patient.id, date=date, **entry)
        .on_conflict_do_update(index_elements=["patient_id", "date"], set_=entry)
    )
    return EntryView(date=date, **entry)


@router.delete("/{date}", status_code=HTTPStatus.NO_CONTENT)
def delete_entry(patient: ThePatient, date: Day, db: Db) -> None:
    db.execute(delete(DiaryEntry).filter_by(patient_id=patient.id, date=date))
