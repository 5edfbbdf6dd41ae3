"""Routes for the diary."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Path, Query

from nightwave_api.access import SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.diary import service
from nightwave_api.diary.schemas import EntryView, NewEntry, NoteAcknowledgement, NoteView
from nightwave_api.fields import Day
from nightwave_api.paging import Page, Paging

router = APIRouter(prefix="/patients/{patient_id}/diary", tags=["diary"])

_Since = Annotated[Day | None, Query(description="The first date to include.")]
_Until = Annotated[Day | None, Query(description="The last date to include.")]
_Morning = Annotated[Day, Path(description="The date of the night's morning.")]


@router.get("")
def list_entries(
    caller: SignedIn,
    patient: ThePatient,
    paging: Paging,
    db: Db,
    since: _Since = None,
    until: _Until = None,
) -> Page[EntryView]:
    """List diary entries, newest first. An entry is dated by its morning, as nights are."""
    return service.list_entries(db, caller, patient, paging, since, until)


@router.put("/{date}")
def write_entry(
    caller: SignedIn, patient: ThePatient, date: _Morning, body: NewEntry, db: Db
) -> EntryView:
    """Write or replace the entry for a morning. Tell patients that it is not for emergencies."""
    return service.write_entry(db, caller, patient, date, body)


@router.delete("/{date}", status_code=HTTPStatus.NO_CONTENT)
def delete_entry(caller: SignedIn, patient: ThePatient, date: _Morning, db: Db) -> None:
    """Delete the entry for a morning."""
    service.delete_entry(db, caller, patient, date)


@router.get("/notes")
def list_diary_notes(caller: Staff, patient: ThePatient, paging: Paging, db: Db) -> Page[NoteView]:
    """List the diary's notes with their acknowledgements, unread ones first."""
    return service.list_notes(db, caller, patient, paging)


@router.post("/{date}/acknowledgement")
def acknowledge_diary_note(
    caller: Staff,
    patient: ThePatient,
    date: _Morning,
    db: Db,
    body: NoteAcknowledgement | None = None,
) -> NoteView:
    """Record that a note was read, which takes it off the worklist."""
    return service.acknowledge_note(db, caller, patient, date, body or NoteAcknowledgement())
