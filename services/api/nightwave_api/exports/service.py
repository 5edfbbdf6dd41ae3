"""Who may export what, and which nights an export holds."""

import json
from collections.abc import Iterator

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.exports import archives, fhir, pdf, tables
from nightwave_api.exports.record import NightRecord
from nightwave_api.exports.schemas import File
from nightwave_api.nights.views import revision_of
from nightwave_api.problems import conflict, or_404
from nightwave_api.review.schemas import StudyView
from nightwave_platform.store.nights.reports import CURRENT
from nightwave_platform.store.nights.standing import LISTED
from nightwave_platform.store.tables import Night, Patient, Revision


@allow(SIGNED_IN)
def night_pdf(db: Session, _: Caller, revision: Revision) -> File:
    record = _record(db, revision)
    return File(f"{record.file_stem}.pdf", pdf.report_pdf(record))


@allow(SIGNED_IN)
def night_csv(db: Session, _: Caller, revision: Revision) -> File:
    record = _record(db, revision)
    return File(f"{record.file_stem}.csv", tables.epochs_csv(record))


@allow(SIGNED_IN)
def night_edf(db: Session, _: Caller, revision: Revision) -> File:
    record = _record(db, revision)
    return File(f"{record.file_stem}.edf", or_404(record.edf(db), "signal any more"))


@allow(SIGNED_IN)
def night_fhir(db: Session, _: Caller, revision: Revision) -> File:
    record = _record(db, revision)
    return File(f"{record.file_stem}.json", json.dumps(fhir.night_bundle(record)).encode())


@allow(SIGNED_IN)
def study_pdf(db: Session, _: Caller, patient: Patient, study: StudyView) -> File:
    content = pdf.study_pdf(study, _records(db, patient, study))
    return File(f"{_study_stem(study)}.pdf", content)


@allow(SIGNED_IN)
def study_fhir(db: Session, _: Caller, patient: Patient, study: StudyView) -> File:
    bundle = fhir.study_bundle(study, _records(db, patient, study))
    return File(f"{_study_stem(study)}.json", json.dumps(bundle).encode())


@allow(SIGNED_IN)
def patient_csv(db: Session, _: Caller, patient: Patient) -> File:
    return File("nights.csv", tables.nights_csv(db, patient))


@allow(SIGNED_IN)
def patient_files(db: Session, _: Caller, patient: Patient) -> Iterator[File]:
    return archives.patient_archive(db, patient)


@allow(STAFF)
def training_files(db: Session, caller: Caller) -> Iterator[File]:
    """The clinic's corrected nights whose signal is still kept."""
    rows = db.execute(
        select(Night.patient_id, Revision)
        .select_from(Night)
        .join(Revision, CURRENT)
        .join(Patient, Patient.id == Night.patient_id)
        .where(caller.patients, Revision.corrects.is_not(None))
        .where(LISTED, ~Night.signal_expired)
        .order_by(Night.starts_at)
    ).all()
    caller.touch(db, (patient_id for patient_id, _ in rows))
    return archives.training_archive(db, [revision for _, revision in rows])


def _record(db: Session, revision: Revision) -> NightRecord:
    record = NightRecord.load(db, revision)
    if record.night.withdrawn_at is not None:
        raise conflict("This night is withdrawn, so it is not exported. Restore it first.")
    return record


def _records(db: Session, patient: Patient, study: StudyView) -> list[NightRecord]:
    if study.withdrawn:
        raise conflict("A night of this study is withdrawn, so the study is not exported.")
    records = []
    for each in or_404(study.nights or None, "night to report on"):
        night = db.scalar(select(Night).filter_by(id=each.night_id, patient_id=patient.id))
        records.append(_record(db, revision_of(db, or_404(night, "night"), each.revision)))
    return records


def _study_stem(study: StudyView) -> str:
    return f"study-{study.nights[0].date}-to-{study.nights[-1].date}"
