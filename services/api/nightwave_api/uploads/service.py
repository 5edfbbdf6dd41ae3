"""Putting files into a patient's record, and taking them out of it again."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import to_us
from nightwave.errors import InputError, Option, worded
from nightwave.formats import Inspection
from nightwave.sleep.periods import Period
from nightwave_api.access import STAFF, Caller, allow
from nightwave_api.local_time import zone_of
from nightwave_api.nights.views import nights_query, show_nights
from nightwave_api.problems import conflict, or_404
from nightwave_api.uploads.reading import Contents
from nightwave_api.uploads.schemas import (
    Move,
    Preview,
    PreviewChannel,
    PreviewNight,
    Uploaded,
    UploadStatus,
    UploadView,
)
from nightwave_api.uploads.storing import (
    new_upload,
    period_from,
    period_of,
    store_copy,
    store_recording,
)
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.nights.ranking import lock_nights
from nightwave_platform.store.nights.reports import revisions_of
from nightwave_platform.store.nights.standing import STANDING
from nightwave_platform.store.nights.withdrawal import disown
from nightwave_platform.store.signal.blocks import Span, detect_nights_again, lock_streams
from nightwave_platform.store.tables import Assignment, CpapDay, Night, Patient, Stream, Upload

# As the upload form labels them.
_FIELDS = {"channel": "Channel", "rate_hz": "Rate in Hz", "start": "Start"}


@allow(STAFF)
def preview(
    db: Session,
    _: Caller,
    patient: Patient,
    found: Inspection,
    cpap_days: int,
    start: datetime | None,
) -> Preview:
    """Show what a file holds, where it would lie in the record, and what stands in its way."""
    problem: object = found.problem
    choices = {each.name: list(each.choices) for each in InputError(problem).options}
    if found.nights and choices.pop("night", None) is not None:
        problem = None
    if found.content == "scoring":
        problem = "this is a scoring, and only recordings can be uploaded"
    nights = []
    for number, begins, duration_s in _recordings_in(found, start):
        try:
            period = period_from(patient, begins, duration_s)
        except InputError as error:
            problem, choices["start"] = error, []
            continue
        nights.append(
            PreviewNight(
                number=number,
                starts_at=period.start.astimezone(zone_of(patient)),
                duration_s=duration_s,
                overlap=_overlap(db, patient, period),
            )
        )
    return Preview(
        format=found.format,
        channels=PreviewChannel.each(found.channels),
        nights=nights,
        cpap_days=cpap_days,
        warnings=[worded(each, _as_field) for each in found.warnings],
        problem=None if problem is None else worded(problem, _as_field),
        choices=choices,
    )


@allow(STAFF)
def store_upload(
    db: Session,
    caller: Caller,
    patient: Patient,
    contents: Contents,
    start: datetime | None = None,
    upload_id: UUID | None = None,
) -> Uploaded:
    """Store a file's recording and its hours of CPAP use."""
    # The patient may have been erased while the file arrived.
    caller.patient(db, patient.id)
    source, days, zone = contents.source, contents.cpap_days, zone_of(patient)
    shift = timedelta(0)
    if source is None:
        noons = [datetime.combine(day.date, time(12), zone) for day in days]
        period = Period(min(noons) - timedelta(days=1), max(noons))
        upload = new_upload(db, patient, upload_id)
    else:
        period = period_of(patient, source, start)
        if overlap := _overlap(db, patient, period):
            caller.ask("overlap", f"{overlap} Upload it anyway?")
        upload = store_recording(db, patient, source, start, upload_id)
        if source.start is not None:
            shift = period.start - source.start.replace(tzinfo=source.start.tzinfo or zone)
    _store_cpap_days(db, upload, days, shift)
    return Uploaded(id=upload.id, starts_at=period.start, ends_at=period.end)


@allow(STAFF)
def find_upload(db: Session, _: Caller, patient: Patient, upload_id: UUID) -> Upload:
    """Find one of a patient's uploads."""
    own = select(Upload).filter_by(id=upload_id, patient_id=patient.id)
    return or_404(db.scalar(own), "upload")


@allow(STAFF)
def get_upload(db: Session, _: Caller, upload: Upload) -> UploadView:
    """Show how far an upload has come, with its nights."""
    # Asked before the nights, so that none that was found in between is missed.
    is_waiting = func.coalesce(Stream.changed_from_us, Stream.survey_from_us).is_not(None)
    waiting = db.scalar(select(is_waiting).where(Stream.id == upload.stream_id))
    shown_in = select(func.coalesce(Night.attached_to_id, Night.id)).where(
        Night.stream_id == upload.stream_id, Night.superseded_at.is_(None)
    )
    rows = nights_query().where(Night.id.in_(shown_in.correlate(None))).order_by(Night.starts_at)
    nights = show_nights(db.execute(rows).all())
    is_busy = waiting or any(night.status in ("recording", "analysing") for night in nights)
    status: UploadStatus = "analysing" if is_busy else "ready"
    if upload.cancelled_at is not None:
        status = "moved" if upload.moved_to_id else "cancelled"
    days = select(func.count()).select_from(CpapDay).filter_by(upload_id=upload.id)
    return UploadView(
        id=upload.id,
        patient_id=upload.patient_id,
        status=status,
        nights=nights,
        cpap_days=db.scalar(days) or 0,
    )


@allow(STAFF)
def cancel_upload(db: Session, caller: Caller, patient: Patient, upload_id: UUID) -> None:
    """Cancel an upload, whether it is already stored or still on its way."""
    row = {"id": upload_id, "patient_id": patient.id, "cancelled_at": clock.now()}
    db.execute(insert(Upload).values(row).on_conflict_do_nothing())
    upload = _locked(db, find_upload(db, caller, patient, upload_id))
    if upload.cancelled_at is None:
        if _is_reviewed(db, upload):
            raise conflict("A clinician has reviewed this recording. Withdraw its night instead.")
        _take_out(db, upload, "The upload was cancelled.", caller)
    caller.audit(db, "Cancelled an upload", patient.id)


@allow(STAFF)
def move_upload(db: Session, caller: Caller, upload: Upload, move: Move) -> Uploaded:
    """Give an upload to another patient or another start. Its present nights are withdrawn."""
    patient = caller.patient(db, move.patient_id or upload.patient_id)
    upload = _locked(db, upload, patient.id)
    if upload.cancelled_at is not None:
        raise conflict("This upload has already been cancelled or moved.")
    assignment = db.scalar(select(Assignment).where(Assignment.stream_id == upload.stream_id))
    expired = select(Night.id).where(Night.stream_id == upload.stream_id, Night.signal_expired)
    if assignment is None or assignment.ends_at is None or db.scalar(expired.limit(1)):
        raise conflict("Only an upload whose signal is still kept can be moved.")
    length_s = (assignment.ends_at - assignment.starts_at).total_seconds()
    period = period_from(patient, move.start or assignment.starts_at, length_s)
    shift = period.start - assignment.starts_at
    if patient.id == upload.patient_id and not shift:
        raise InputError("choose another patient or another start")
    if _is_reviewed(db, upload):
        caller.ask("reviewed", "Its reviewed report will be withdrawn with it. Move it anyway?")
    if overlap := _overlap(db, patient, period, upload.stream_id):
        caller.ask("overlap", f"{overlap} Move it anyway?")

    copy = store_copy(db, assignment, patient, period)
    days = db.scalars(select(CpapDay).filter_by(upload_id=upload.id)).all()
    _store_cpap_days(db, copy, days, shift)
    upload.moved_to_id = copy.id
    _take_out(db, upload, f"The upload was moved: {move.reason}", caller)
    if patient.id == upload.patient_id:
        caller.audit(db, "Changed the start of an upload", patient.id)
    else:
        caller.audit(db, "Moved an upload to another patient", upload.patient_id)
        caller.audit(db, "Moved an upload here from another patient", patient.id)
    return Uploaded(id=copy.id, starts_at=period.start, ends_at=period.end)


def _recordings_in(
    found: Inspection, start: datetime | None
) -> Iterator[tuple[int | None, datetime | None, float]]:
    """The number, start and length of each. A given start is the first one's, and moves all."""
    if found.nights:
        first = found.nights[0].start
        for each in found.nights:
            moved = start + (each.start - first) if start and each.start and first else None
            yield each.number, moved or start or each.start, each.duration_s
    elif found.content in ("recording", "radar"):
        yield None, start or found.start, found.duration_s or 0


def _locked(db: Session, upload: Upload, *other_patients: UUID) -> Upload:
    lock_streams(db, [upload.stream_id] if upload.stream_id else [])
    for patient_id in sorted({upload.patient_id, *other_patients}):
        lock_nights(db, patient_id)
    db.refresh(upload)
    return upload


def _nights_of(db: Session, upload: Upload) -> list[Night]:
    own = select(Night).where(Night.stream_id == upload.stream_id, Night.superseded_at.is_(None))
    return list(db.scalars(own))


def _is_reviewed(db: Session, upload: Upload) -> bool:
    revisions = (r for night in _nights_of(db, upload) for r in revisions_of(db, night.id))
    return any(revision.is_reviewed for revision in revisions)


def _take_out(db: Session, upload: Upload, reason: str, caller: Caller) -> None:
    upload.cancelled_at = clock.now()
    enqueue(db, JobKind.UPDATE_ALERTS, [upload.patient_id])
    for assignment in db.scalars(select(Assignment).filter_by(stream_id=upload.stream_id)).all():
        start_us = to_us(assignment.starts_at)
        assignment.ends_at = assignment.starts_at
        # A worker may be finding a night in it at this very moment.
        detect_nights_again(db, Span(assignment.stream_id, start_us, start_us))
    for night in _nights_of(db, upload):
        disown(db, night, reason, caller.user.name)


def _store_cpap_days(
    db: Session, upload: Upload, days: Sequence[CpapDay], shift: timedelta
) -> None:
    """Store hours of use, with the dates corrected by as much as their recording's start was."""
    shift = timedelta(days=round(shift / timedelta(days=1)))
    db.add_all(
        CpapDay(upload_id=upload.id, date=day.date + shift, used_h=day.used_h, session=day.session)
        for day in days
    )
    if days:
        enqueue(db, JobKind.UPDATE_ALERTS, [upload.patient_id])


def _overlap(
    db: Session, patient: Patient, period: Period, except_stream_id: int | None = None
) -> str | None:
    """A sentence about the nights that a recording would overlap."""
    dates = db.scalars(
        select(Night.date)
        .where(Night.patient_id == patient.id, STANDING)
        .where(Night.stream_id.is_distinct_from(except_stream_id))
        .where(Night.starts_at < period.end, Night.ends_at > period.start)
        .distinct()
        .order_by(Night.date)
    ).all()
    if not dates:
        return None
    named = " and ".join(f"{day.day} {day:%b %Y}" for day in dates)
    return (
        f"This overlaps the {'night' if len(dates) == 1 else 'nights'} of {named}. Oximetry joins "
        "a night; of two records of breathing, the one with the better evidence counts."
    )


def _as_field(option: Option) -> str:
    label = f"“{_FIELDS.get(option.name, option.name)}”"
    return label if option.value is None else f"{label} {option.value}"
