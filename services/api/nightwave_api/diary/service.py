"""Reading and writing the diary, and acknowledging its notes."""

import datetime as dt

from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.care.therapy import LONGEST_LIKELY_IN_BED_MIN, Window
from nightwave.display.figures import duration
from nightwave.errors import InputError
from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.diary.schemas import EntryView, NewEntry, NoteAcknowledgement, NoteView
from nightwave_api.local_time import today_for, zone_of
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import conflict, or_404
from nightwave_platform.store.tables import DiaryEntry, Patient


def ask_if_too_long(caller: Caller, window: Window) -> None:
    """Ask first if the times look like a slip between morning and evening."""
    if window.length_min > LONGEST_LIKELY_IN_BED_MIN:
        caller.ask(
            "long_in_bed",
            f"From {window.bedtime:%H:%M} to {window.rise_time:%H:%M} is "
            f"{duration(window.length_min)} in bed. Is that right?",
        )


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
    own = select(DiaryEntry).where(
        DiaryEntry.patient_id == patient.id,
        DiaryEntry.date.between(since or dt.date.min, until or dt.date.max),
    )
    newest_first = own.order_by(DiaryEntry.date.desc())
    return paging.of(db, newest_first, lambda rows: [_show(patient, row) for row in rows])


@allow(SIGNED_IN)
def entry_on(db: Session, caller: Caller, patient: Patient, date: dt.date) -> EntryView | None:
    """Get the entry for one morning, if there is one."""
    entry = db.get(DiaryEntry, (patient.id, date))
    return None if entry is None else _show(patient, entry)


@allow(SIGNED_IN)
def write_entry(
    db: Session, caller: Caller, patient: Patient, date: dt.date, body: NewEntry
) -> EntryView:
    """Write or replace the entry for a morning. A changed note is unread again."""
    if date > today_for(patient):
        raise InputError("That morning has not come yet.")
    ask_if_too_long(caller, body.window)
    values = body.model_dump()
    db.execute(
        insert(DiaryEntry)
        .values(patient_id=patient.id, date=date, **values)
        .on_conflict_do_nothing()
    )
    entry = db.get_one(DiaryEntry, (patient.id, date), with_for_update=True)
    in_bed_min = body.window.elapsed_min(date, zone_of(patient, entry))
    if in_bed_min == 0 or body.latency_min + body.awake_min > in_bed_min:
        raise InputError("The time awake is longer than the time in bed.")
    if body.note and body.note != entry.note:
        entry.acknowledged_at = entry.acknowledged_by_name = None
        entry.acknowledgement_note = ""
    for name, value in values.items():
        setattr(entry, name, value)
    return _show(patient, entry)


@allow(SIGNED_IN)
def delete_entry(db: Session, caller: Caller, patient: Patient, date: dt.date) -> None:
    """Delete the entry for a morning."""
    db.execute(delete(DiaryEntry).filter_by(patient_id=patient.id, date=date))


@allow(STAFF)
def list_notes(db: Session, caller: Caller, patient: Patient, paging: Slice) -> Page[NoteView]:
    """List the diary's notes with their acknowledgements: unread ones first, newest first."""
    own = select(DiaryEntry).where(DiaryEntry.patient_id == patient.id, DiaryEntry.note != "")
    ordered = own.order_by(DiaryEntry.acknowledged_at.is_not(None), DiaryEntry.date.desc())
    return paging.of(db, ordered, NoteView.each)


@allow(STAFF)
def acknowledge_note(
    db: Session, caller: Caller, patient: Patient, date: dt.date, body: NoteAcknowledgement
) -> NoteView:
    """Record that the caller has read a note, which takes it off the worklist."""
    own = select(DiaryEntry).filter_by(patient_id=patient.id, date=date)
    entry = or_404(db.scalar(own.where(DiaryEntry.note != "").with_for_update()), "diary note")
    if body.text is not None and body.text.split() != entry.note.split():
        raise conflict("The patient has changed this note. Reload the page, and read it again.")
    if entry.acknowledged_at is None:
        entry.acknowledged_at, entry.acknowledged_by_name = clock.now(), caller.user.name
        entry.acknowledgement_note = body.note
    elif body.note and body.note != entry.acknowledgement_note:
        raise conflict(
            f"{entry.acknowledged_by_name} acknowledged it first; your note is not saved."
        )
    return NoteView.model_validate(entry)


def _show(patient: Patient, entry: DiaryEntry) -> EntryView:
    window = Window(entry.bedtime, entry.rise_time)
    in_bed_min = window.elapsed_min(entry.date, zone_of(patient, entry))
    return EntryView(
        **vars(window),
        date=entry.date,
        latency_min=entry.latency_min,
        awake_min=entry.awake_min,
        rating=entry.rating,
        note=entry.note,
        tib_min=in_bed_min,
        tst_min=max(0, in_bed_min - entry.latency_min - entry.awake_min),
    )
