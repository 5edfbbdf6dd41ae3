"""Many nights in one ZIP file."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave_api.exports.record import NightRecord
from nightwave_api.exports.schemas import File
from nightwave_api.exports.tables import nights_csv, write_csv
from nightwave_api.review.schemas import RevisionView
from nightwave_api.review.studies import STANDING
from nightwave_platform.store.clinic.uploads import cpap_hours
from nightwave_platform.store.nights.reports import CURRENT, read_report
from nightwave_platform.store.tables import Base, Comment, Night, Patient, Revision, Study, User

# Tables with a patient's id that are not copied row by row: they hold secrets, repeat the nights,
# or are exported in a form of their own.
_NOT_COPIED = {"invitations", "live_epochs", "nights", "studies", "users"}
_STAFF_ONLY_COLUMNS = {"acknowledgement_note"}
_README = """\
This archive holds your sleep data.

Sleep stages, sleep times and breathing events are estimated by a computer model. They were not
measured in a sleep laboratory, and they can be wrong. A low figure does not rule sleep apnea out.
Where a night's AHI (breathing events an hour) has no severity, the recording did not support a
grade, and the columns ahi_note and unsupported say why. Your clinician can explain the figures.

nights.csv      a row for each night and nap, with its estimated figures
nights/         each version of each night's report (JSON) and the recorded signals (EDF+)
revisions.json  who corrected and signed the reports, and what they concluded
The other files hold your details, your diary and the rest of your record.
"""


def patient_archive(db: Session, patient: Patient) -> Iterator[File]:
    """All that is kept about a patient, but for withdrawn nights, staff notes and secrets."""
    yield File("README.txt", _README.encode())
    details = select(Patient.__table__).where(Patient.id == patient.id)
    yield _json("patient", dict(db.execute(details).mappings().one()))
    yield File("nights.csv", nights_csv(db, patient))

    # A night that was joined to another has handed its comments and signatures on to that one.
    kept = (
        (Night.patient_id == patient.id)
        & Night.withdrawn_at.is_(None)
        & Night.superseded_by_id.is_(None)
    )
    queries = {
        "account": select(User.name, User.email, User.created_at).filter_by(patient_id=patient.id),
        "comments": select(Comment.__table__).join(Night).where(kept),
        "studies": select(Study.__table__).where(Study.patient_id == patient.id, STANDING),
    } | {
        name: select(*(c for c in table.c if c.name not in _STAFF_ONLY_COLUMNS)).where(
            table.c.patient_id == patient.id
        )
        for name, table in Base.metadata.tables.items()
        if "patient_id" in table.c and name not in _NOT_COPIED
    }
    for name, query in queries.items():
        yield _json(name, [dict(row) for row in db.execute(query).mappings()])
    hours = cpap_hours(db, patient.id)
    yield _json("cpap_use", [{"date": day, "used_h": used_h} for day, used_h in hours.items()])

    revisions: list[Mapping[str, Any]] = []
    current = select(Revision).join(Night, CURRENT).where(kept).order_by(Night.starts_at)
    for revision in db.scalars(current).all():
        record = NightRecord.load(db, revision)
        revisions += (
            {"id": each.id, "night_id": each.night_id} | vars(RevisionView.model_validate(each))
            for each in record.revisions
        )
        yield from _night_files(db, record)
    yield _json("revisions", revisions)


def _night_files(db: Session, record: NightRecord) -> Iterator[File]:
    for revision in record.revisions:
        stem = f"nights/{record.file_stem}-revision-{revision.number}"
        yield File(f"{stem}.json", read_report(revision).model_dump_json().encode())
        # Late data is not among the samples of the report in force.
        if revision.awaits_review and revision is not record.revision:
            yield from _edf(db, NightRecord.load(db, revision), stem)
    yield from _edf(db, record, f"nights/{record.file_stem}")
    for revision in record.revisions:
        db.expire(revision, ["body"])


def training_archive(db: Session, revisions: Iterable[Revision]) -> Iterator[File]:
    """What `nightwave train` reads. Patients appear by id and not by name."""
    header = ["recording", "scoring", "patient", "sex", "age", "simulated", "labels"]
    labels = "model-labelled, corrected by a clinician"
    manifest = []
    for revision in revisions:
        record = NightRecord.load(db, revision)
        patient, day = record.patient, record.night.date
        age = patient.birth_date and int((day - patient.birth_date).days / 365.25)
        for file in _edf(db, record, record.file_stem):
            about = [patient.id, patient.sex, age, patient.simulated, labels]
            manifest.append([file.name, file.name, *about])
            yield file
    yield File("manifest.csv", write_csv(header, manifest))


def _edf(db: Session, record: NightRecord, stem: str) -> Iterator[File]:
    if edf := record.edf(db):
        yield File(f"{stem}.edf", edf)
    # An archive of many nights must not keep the samples of them all in memory.
    db.expire(record.night, ["waveform"])


def _json(stem: str, document: object) -> File:
    text = json.dumps(document, default=str, ensure_ascii=False, indent=2)
    return File(f"{stem}.json", text.encode())
