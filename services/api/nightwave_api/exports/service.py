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
from nightwave_api.problems import or_404
from nightwave_platform.store.reports import CURRENT
from nightwave_platform.store.tables import Night, Patient, Revision


@allow(SIGNED_IN)
def night_pdf(db: Session, _: Caller, night: Night, revision: int | None = None) -> File:
    record = _record(db, night, revision)
    return File(f"{record.file_stem}.pdf", pdf.report_pdf(record))


@allow(SIGNED_IN)
def night_csv(db: Session, _: Caller, night: Night, revision: int | None = None) -> File:
    record = _record(db, night, revision)
    return File(f"{record.file_stem}.csv", tables.epochs_csv(record))


@allow(SIGNED_IN)
def night_edf(db: Session, _: Caller, night: Night, revision: int | None = None) -> File:
    record = _record(db, night, revision)
    return File(f"{record.file_stem}.edf", or_404(record.edf(db), "signal any more"))


@allow(SIGNED_IN)
def night_fhir(db: Session, _: Caller, night: Night, revision: int | None = None) -> File:
    record = _record(db, night, revision)
    return File(f"{record.file_stem}.json", json.dumps(fhir.night_bundle(record)).encode())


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
        .where(Night.superseded_at.is_(None), ~Night.signal_expired)
        .order_by(Night.starts_at)
    ).all()
    caller.touch(db, (patient_id for patient_id, _ in rows))
    return archives.training_archive(db, [revision for _, revision in rows])


def _record(db: Session, night: Night, number: int | None) -> NightRecord:
    return NightRecord.load(db, revision_of(db, night, number))
