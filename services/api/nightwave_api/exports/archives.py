"""Many nights in one ZIP file."""

import json
from collections.abc import Iterator
from typing import Any

from sqlalchemy import inspect, select
from sqlalchemy.orm import Session

from nightwave_api.exports.record import NightRecord
from nightwave_api.exports.tables import nights_csv, write_csv
from nightwave_api.nights.views import nights_query
from nightwave_platform.store.reports import read_report, revisions_of
from nightwave_platform.store.tables import (
    Alert,
    AuditEvent,
    Base,
    BedWindow,
    Comment,
    DiaryEntry,
    Night,
    Patient,
    Revision,
    Treatment,
)


def patient_archive(db: Session, patient: Patient) -> Iterator[Any]:
    """All that is kept about a patient, but for their password's hash and the live view."""
    rows = db.execute(
        nights_query().where(Night.patient_id == patient.id).order_by(Night.starts_at)
    ).all()
    yield "patient.json", _json(_columns(patient))
    yield (
        "nights.csv",
        nights_csv(db, patient),
    )
    for table in (Alert, AuditEvent, BedWindow, DiaryEntry, Treatment):
        own = db.scalars(select(table).filter_by(patient_id=patient.id))
        yield f"{table.__tablename__}.json", _json([_columns(row) for row in own])
    comments = db.scalars(select(Comment).join(Night).where(Night.patient_id == patient.id))
    yield "comments.json", _json([_columns(comment) for comment in comments])
    for night, current, _ in rows:
        if current is None:
            continue
        record = NightRecord.load(db, current)
        for revision in revisions_of(db, night.id):
            name = f"nights/{record.file_stem}-revision-{revision.number}.json"
            yield name, read_report(revision).model_dump_json().encode()
        if edf := record.edf(db):
            yield f"nights/{record.file_stem}.edf", edf
        db.expire(night, ["waveform"])


def training_archive(db: Session, revisions: list[Revision]) -> Iterator[Any]:
    """What `nightwave train` reads. Patients appear by id and not by name."""
    manifest = []
    for revision in revisions:
        record = NightRecord.load(db, revision)
        night = record.night
        if edf := record.edf(db):
            name, patient = f"{record.file_stem}.edf", record.patient
            age = patient.birth_date and int((night.date - patient.birth_date).days / 365.25)
            labels = "model-labelled, corrected by a clinician"
            manifest.append([name, name, patient.id, patient.sex, age, patient.simulated, labels])
            yield name, edf
        db.expire(night, ["waveform"])
    yield (
        "manifest.csv",
        write_csv(
            ["recording", "scoring", "patient", "sex", "age", "simulated", "labels"], manifest
        ),
    )


def _columns(row: Base) -> dict[str, Any]:
    return {column.key: getattr(row, column.key) for column in inspect(type(row)).column_attrs}


def _json(document: object) -> bytes:
    return json.dumps(document, default=str, ensure_ascii=False, indent=2).encode()
