"""The signed-in user behind a request: whose records they reach, and what the audit log keeps."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from sqlalchemy import ColumnElement, delete, func, insert, select
from sqlalchemy.orm import Session, object_session

from nightwave_api.problems import Question, or_404
from nightwave_platform.store.tables import (
    AuditEvent,
    Base,
    Clinic,
    Device,
    Night,
    Patient,
    Role,
    User,
)

_SAME_LOOK = timedelta(minutes=10)
# PostgreSQL's now() is the time at which the transaction began.
_IN_THIS_TRANSACTION = AuditEvent.at == func.now()
# A row belongs to the first of these that it names.
_OWNERS: tuple[tuple[str, type[Base]], ...] = (
    ("patient_id", Patient),
    ("night_id", Night),
    ("device_id", Device),
    ("clinic_id", Clinic),
)


@dataclass(frozen=True)
class Caller:
    """A user, and the request that they are making."""

    user: User
    # None while signing in, or when following a one-time link.
    login_id: UUID | None
    # What they are doing, for the audit log: the route, never its arguments.
    action: str
    # The questions that they have answered with yes. None if they do not want to be asked.
    confirmed: frozenset[str] | None = None

    @property
    def patients(self) -> ColumnElement[bool]:
        """The one rule of who sees whom: a patient themselves, staff their clinic."""
        if self.user.role == Role.PATIENT:
            return Patient.id == self.user.patient_id
        return Patient.clinic_id == self.user.clinic_id

    def ask(self, key: str, question: str) -> None:
        """Stop with a question, if the caller wants to be asked and has not yet confirmed `key`."""
        if self.confirmed is not None and key not in self.confirmed:
            raise Question(key, question)

    def touch(self, db: Session, patient_ids: Iterable[UUID]) -> None:
        """Put in the audit log that this request showed or changed these patients' data."""
        if not (unlogged := set(patient_ids)):
            return
        # A live view, a zoom or a draft's autosave comes again and again, and would bury the rest.
        is_look = self.action.startswith("GET") or self.action.endswith("/draft")
        logged = (
            select(AuditEvent.patient_id)
            .filter_by(**self._who)
            .where(
                AuditEvent.patient_id == func.any(list(unlogged)),
                AuditEvent.at > func.now() - _SAME_LOOK if is_look else _IN_THIS_TRANSACTION,
            )
        )
        unlogged.difference_update(db.scalars(logged))
        if rows := [self._who | {"patient_id": patient_id} for patient_id in unlogged]:
            db.connection().execute(insert(AuditEvent), rows)

    def audit(
        self,
        db: Session,
        description: str,
        patient_id: UUID | None = None,
        *,
        account: User | None = None,
    ) -> None:
        """Put in the audit log what the caller did, in words such as "Withdrew a night".

        The entry takes the place of this request's `touch` of that patient. The log outlives an
        erasure, so `description` must hold no patient's name, finding or free text.
        """
        patient_id = patient_id or (account.patient_id if account else None)
        entry = self._who | {"patient_id": patient_id}
        if patient_id is not None:
            touched = delete(AuditEvent).filter_by(**entry, description=None)
            db.connection().execute(touched.where(_IN_THIS_TRANSACTION))
        entry |= {"description": description, "account_id": account and account.id}
        db.connection().execute(insert(AuditEvent), entry)

    @property
    def _who(self) -> dict[str, object]:
        return {"clinic_id": self.user.clinic_id, "user_id": self.user.id, "action": self.action}

    def patient(self, db: Session, patient_id: UUID) -> Patient:
        """Return the patient if the caller may see them, and audit that; else answer 404."""
        visible = select(Patient).where(Patient.id == patient_id, self.patients)
        patient = or_404(db.scalar(visible), "patient")
        self.touch(db, [patient.id])
        return patient

    def check_reach(self, row: Base) -> None:
        """Answer 404 unless the row is the caller's to see, as judged by whom it belongs to."""
        if not self._reaches(row):
            or_404(None, type(row).__name__.lower())

    def _reaches(self, row: Base) -> bool:
        is_patient = self.user.role == Role.PATIENT
        if isinstance(row, Patient):
            own = row.id == self.user.patient_id
            return own if is_patient else row.clinic_id == self.user.clinic_id
        if isinstance(row, Clinic):
            return row.id == self.user.clinic_id
        if isinstance(row, User) and is_patient:
            return row.id == self.user.id
        if isinstance(row, Night) and is_patient and row.withdrawn_at is not None:
            return False
        db = object_session(row)
        for column, owner in _OWNERS:
            if db is not None and (owner_id := getattr(row, column, None)) is not None:
                return self._reaches(db.get_one(owner, owner_id))
        return False
