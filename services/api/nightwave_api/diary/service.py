"""Reading and writing the diary."""

import datetime as dt

from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from nightwave.errors import InputError
from nightwave_api.access import SIGNED_IN, Caller, allow
from nightwave_api.diary.schemas import EntryView, NewEntry
from nightwave_api.local_time import today_for
from nightwave_api.paging import Page, Slice
from nightwave_platform.store.tables import DiaryEntry, Patient


@allow(SIGNED_IN)
def list_entries(
    db: Session,
    caller: Caller,
    patient: Patient,
    paging: Slice,
    since: dt.date | None = None,
    until: dt.date | None = None,
) -> Page[EntryView]:
    """List diary entries, newest first; both dates are included."""
    return entries_between(db, patient, paging, since, until)


def entries_between(
    db: Session, patient: Patient, paging: Slice, since: dt.date | None, until: dt.date | None
) -> Page[EntryView]:
    own = select(DiaryEntry).where(
        DiaryEntry.patient_id == patient.id,
        DiaryEntry.date.between(since or dt.date.min, until or dt.date.max),
    )
    return paging.of(db, own.order_by(DiaryEntry.date.desc()), EntryView.each)


@allow(SIGNED_IN)
def entry_on(db: Session, caller: Caller, patient: Patient, date: dt.date) -> EntryView | None:
    """Get the entry for one morning, if there is one."""
    return next(iter(list_entries(db, caller, patient, Slice(), date, date).items), None)


@allow(SIGNED_IN)
def write_entry(
    db: Session, caller: Caller, patient: Patient, date: dt.date, body: NewEntry
) -> EntryView:
    """Write or replace the entry for a morning."""
    if date > today_for(patient):
        raise InputError("that morning has not come yet")
    entry = body.model_dump()
    db.execute(
        insert(DiaryEntry)
        .values(patient_id=patient.id, date=date, **entry)
        .on_conflict_do_update(index_elements=["patient_id", "date"], set_=entry)
    )
    return EntryView(date=date, **entry)


@allow(SIGNED_IN)
def delete_entry(db: Session, caller: Caller, patient: Patient, date: dt.date) -> None:
    """Delete the entry for a morning."""
    db.execute(delete(DiaryEntry).filter_by(patient_id=patient.id, date=date))
