"""What waits for a clinic's staff, as SQL conditions that the worklist and the digest share."""

from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from nightwave_platform.store.nights.reports import NEEDS_NEW_REVIEW, NEEDS_SIGNATURE
from nightwave_platform.store.nights.standing import COUNTS, LISTED
from nightwave_platform.store.tables import Alert, DiaryEntry, Night, Patient, User

_SHORTEST_SIGNED_NAP = timedelta(hours=1)

OPEN_ALERT = Alert.resolved_at.is_(None)
NEW_ALERT = OPEN_ALERT & Alert.acknowledged_at.is_(None)
UNREAD_NOTE = (DiaryEntry.note != "") & DiaryEntry.acknowledged_at.is_(None)
TO_REVIEW_AGAIN = LISTED & NEEDS_NEW_REVIEW
# The other nights to sign, joined to their patients. One condition for both would be much slower.
UNSIGNED = (
    COUNTS
    & ~NEEDS_NEW_REVIEW
    & NEEDS_SIGNATURE
    & (Night.is_main | (Night.ends_at - Night.starts_at >= _SHORTEST_SIGNED_NAP))
    & (Patient.discharged_at.is_(None) | (Night.created_at > Patient.discharged_at))
)


class WaitingCounts(NamedTuple):
    new_alerts: int
    diary_notes: int
    reports_to_sign: int
    # Requests for deletion.
    other_tasks: int


def waiting_counts(session: Session, user: User) -> WaitingCounts:
    """Count what waits among a clinician's patients and those for whom nobody is responsible."""
    colleagues = select(User.id).where(User.id != user.id, User.disabled_at.is_(None))
    theirs = (Patient.clinic_id == user.clinic_id) & (
        Patient.responsible_id.is_(None) | Patient.responsible_id.not_in(colleagues)
    )
    patients = select(func.count()).select_from(Patient).where(theirs)

    def count(table: type[Alert | DiaryEntry | Night], condition: ColumnElement[bool]) -> int:
        joined = patients.join(table, table.patient_id == Patient.id)
        return session.execute(joined.where(condition)).scalar_one()

    deletions = patients.where(Patient.deletion_requested_at.is_not(None))
    return WaitingCounts(
        count(Alert, NEW_ALERT),
        count(DiaryEntry, UNREAD_NOTE),
        count(Night, TO_REVIEW_AGAIN) + count(Night, UNSIGNED),
        session.execute(deletions).scalar_one(),
    )
