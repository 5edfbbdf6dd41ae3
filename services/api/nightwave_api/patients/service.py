"""Enrolling, finding, changing, discharging and erasing patients."""

from datetime import date
from uuid import UUID

from sqlalchemy import Select, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_api.access import ADMINS, SIGNED_IN, STAFF, Caller, allow
from nightwave_api.alerts.service import acknowledge_all
from nightwave_api.devices.assignments import unassign
from nightwave_api.paging import Page, Slice
from nightwave_api.patients.birth_dates import DateOrder
from nightwave_api.patients.erasure import erase_patient
from nightwave_api.patients.schemas import (
    ClinicianView,
    Import,
    ImportedPatient,
    ImportPreview,
    ImportResult,
    NewPatient,
    PatientChange,
    PatientView,
    TimeZoneChange,
)
from nightwave_api.patients.search import Identity, Register, identities, matching
from nightwave_api.patients.spreadsheet import read_patients
from nightwave_api.problems import InvalidField
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.tables import (
    Assignment,
    Clinic,
    DiaryEntry,
    Night,
    Patient,
    Role,
    Stream,
    User,
)

_MOST_DUPLICATES_NAMED = 3


@allow(SIGNED_IN)
def list_patients(
    db: Session, caller: Caller, paging: Slice, search: str = ""
) -> Page[PatientView]:
    """List the patients whom the caller may see, by name."""
    visible = select(Patient).where(caller.patients, matching(db, caller, search))
    page = paging.of(db, visible.order_by(Patient.name, Patient.id), PatientView.each)
    caller.touch(db, (patient.id for patient in page.items))
    return page


@allow(STAFF)
def list_clinicians(db: Session, caller: Caller, paging: Slice) -> Page[ClinicianView]:
    """List those who can be made responsible for a patient."""
    return paging.of(db, _clinicians(caller).order_by(User.name, User.id), ClinicianView.each)


@allow(STAFF)
def create_patient(db: Session, caller: Caller, body: NewPatient) -> PatientView:
    """Enrol a patient, in the clinic's time zone unless another is given."""
    if same := Register(identities(db, caller).values()).duplicates(_identity(body)):
        names = "; ".join(map(str, same[:_MOST_DUPLICATES_NAMED]))
        caller.ask(
            "duplicate", f"This may be a duplicate. Already enrolled: {names}. Enrol anyway?"
        )
    return _enrol(db, caller, [body], simulated=body.simulated)[0]


@allow(STAFF)
def preview_import(
    db: Session, caller: Caller, content: bytes, date_order: DateOrder | None = None
) -> ImportPreview:
    """Read a spreadsheet of patients and mark likely duplicates. Nothing is stored."""
    preview = read_patients(content, date_order)
    register = Register(identities(db, caller).values())
    lines: dict[int, int] = {}
    for row in preview.rows:
        if row.patient is None:
            continue
        identity = _identity(row.patient)
        if same := register.duplicates(identity):
            line = lines.get(id(same[0]))
            row.duplicate_of = f"{same[0]}, " + (f"on line {line}" if line else "already enrolled")
        else:
            register.add(identity)
            lines[id(identity)] = row.line
    return preview


@allow(STAFF)
def import_patients(db: Session, caller: Caller, body: Import) -> ImportResult:
    """Enrol the rows of a preview. Sending them again enrols nobody twice."""
    db.get_one(Clinic, caller.user.clinic_id, with_for_update={"key_share": True})
    known = set(identities(db, caller).values())
    new = {_identity(each): each for each in body.patients if _identity(each) not in known}
    return ImportResult(
        enrolled=_enrol(db, caller, list(new.values())),
        already_enrolled=len(body.patients) - len(new),
    )


@allow(STAFF)
def change_patient(
    db: Session, caller: Caller, patient: Patient, body: PatientChange
) -> PatientView:
    """Change the details that are given."""
    changes = body.given()
    for name in ("name", "time_zone"):
        if name in changes and changes[name] is None:
            raise InvalidField(name, "cannot be removed")
    if body.responsible_id != patient.responsible_id:
        _check_responsible(db, caller, body.responsible_id)
    _move(
        db,
        patient,
        changes.pop("time_zone", patient.time_zone),
        changes.pop("time_zone_since", None),
    )
    if changes.get("birth_date", patient.birth_date) != patient.birth_date:
        enqueue(db, JobKind.REGRADE, [patient.id])
    for name, value in changes.items():
        setattr(patient, name, value)
    return PatientView.model_validate(patient)


@allow(SIGNED_IN)
def set_time_zone(
    db: Session, caller: Caller, patient: Patient, body: TimeZoneChange
) -> PatientView:
    """Move the patient to another time zone."""
    _move(db, patient, body.time_zone, body.since)
    return PatientView.model_validate(patient)


@allow(STAFF)
def discharge(db: Session, caller: Caller, patient: Patient) -> PatientView:
    """Take a patient off the worklist, and their devices from them. The record stays."""
    if patient.discharged_at is None:
        current = select(Stream).join(Assignment).filter_by(patient_id=patient.id, ends_at=None)
        for stream in db.scalars(current.order_by(Stream.id)).all():
            unassign(db, stream)
        acknowledge_all(db, caller, patient, "Discharged.")
        patient.discharged_at = clock.now()
        caller.audit(db, "Discharged the patient", patient.id)
        enqueue(db, JobKind.UPDATE_ALERTS, [patient.id])
    return PatientView.model_validate(patient)


@allow(STAFF)
def readmit(db: Session, caller: Caller, patient: Patient) -> PatientView:
    """Put a discharged patient back on the worklist."""
    patient.discharged_at = None
    caller.audit(db, "Readmitted the patient", patient.id)
    return PatientView.model_validate(patient)


@allow(SIGNED_IN)
def request_deletion(db: Session, caller: Caller, patient: Patient) -> PatientView:
    """Put the patient's wish to be erased on the worklist, for an admin to decide."""
    patient.deletion_requested_at = patient.deletion_requested_at or clock.now()
    caller.audit(db, "Asked for the patient's account to be deleted", patient.id)
    return PatientView.model_validate(patient)


@allow(SIGNED_IN)
def cancel_deletion(db: Session, caller: Caller, patient: Patient) -> PatientView:
    """Take the request for deletion off the worklist."""
    patient.deletion_requested_at = None
    caller.audit(db, "Closed the request for deletion without erasing", patient.id)
    return PatientView.model_validate(patient)


@allow(ADMINS)
def erase(db: Session, caller: Caller, patient: Patient) -> None:
    """Delete the patient and all that is about them."""
    erase_patient(db, patient)


def _enrol(
    db: Session, caller: Caller, people: list[ImportedPatient], *, simulated: bool = False
) -> list[PatientView]:
    clinic = db.get_one(Clinic, caller.user.clinic_id)
    for responsible_id in {each.responsible_id for each in people}:
        _check_responsible(db, caller, responsible_id)
    patients = [
        Patient(
            **each.model_dump(include=set(ImportedPatient.model_fields) - {"time_zone"}),
            time_zone=each.time_zone or clinic.time_zone,
            clinic_id=clinic.id,
            simulated=simulated,
        )
        for each in people
    ]
    db.add_all(patients)
    db.flush()
    caller.touch(db, (patient.id for patient in patients))
    return PatientView.each(patients)


def _identity(patient: ImportedPatient) -> Identity:
    return Identity(patient.name, patient.birth_date, patient.record_number)


def _clinicians(caller: Caller) -> Select[User]:
    return select(User).filter_by(
        clinic_id=caller.user.clinic_id, role=Role.CLINICIAN, disabled_at=None
    )


def _check_responsible(db: Session, caller: Caller, user_id: UUID | None) -> None:
    if user_id is not None and db.scalar(_clinicians(caller).where(User.id == user_id)) is None:
        raise InvalidField("responsible_id", "must be one of this clinic's clinicians")


def _move(db: Session, patient: Patient, zone: str, since: date | None) -> None:
    """Change the time zone. Nights and diary entries dated before `since` keep the earlier one."""
    if zone == patient.time_zone and since is None:
        return
    for table in (Night, DiaryEntry):
        own = update(table).where(table.patient_id == patient.id)
        db.execute(own.where(table.time_zone.is_(None)).values(time_zone=patient.time_zone))
        if since is not None:
            db.execute(own.where(table.date >= since).values(time_zone=None))
    patient.time_zone = zone
