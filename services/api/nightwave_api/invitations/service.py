"""Inviting a patient, who then makes their own account."""

from datetime import timedelta
from uuid import uuid4

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_api.access import STAFF, Caller, allow
from nightwave_api.auth.logins import token_hash
from nightwave_api.auth.password_links import require_mail
from nightwave_api.invitations.schemas import Acceptance, InvitationView
from nightwave_api.problems import conflict, or_404
from nightwave_api.qr import qr_code
from nightwave_api.users.schemas import Account
from nightwave_api.users.service import add_account
from nightwave_platform.links import invitation_code, invitation_url, normal_code
from nightwave_platform.mail import MailKind, enqueue_mail
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import Invitation, Patient, Role, User

_VALID_FOR = timedelta(days=7)


@allow(STAFF)
def invite(
    db: Session,
    caller: Caller,
    patient: Patient,
    settings: Settings,
    site_url: str,
    email: str | None = None,
) -> InvitationView:
    """Make an invitation in place of any earlier one, and mail it if `email` is given."""
    if db.scalar(select(User.id).where(User.patient_id == patient.id)) is not None:
        raise conflict("This patient already has an account. An admin can make a password link.")
    salt, expires_at = uuid4(), clock.now() + _VALID_FOR
    code, link = invitation_code(settings, salt), invitation_url(settings, site_url, salt)
    db.merge(
        Invitation(
            patient_id=patient.id,
            code_hash=token_hash(normal_code(code)),
            expires_at=expires_at,
            salt=salt,
            email=email,
        )
    )
    if email is not None:
        require_mail(settings)
        enqueue_mail(db, MailKind.INVITATION, salt)
    caller.audit(db, "Mailed an invitation" if email else "Made an invitation", patient.id)
    return InvitationView(
        code=code, link=link, qr_code=qr_code(link), mailed_to=email, expires_at=expires_at
    )


def join(db: Session, acceptance: Acceptance, action: str) -> User:
    """Use up an invitation, and make its patient's account."""
    used = delete(Invitation).where(
        Invitation.code_hash == token_hash(normal_code(acceptance.code)),
        Invitation.expires_at > func.now(),
    )
    patient_id = or_404(
        db.scalar(used.returning(Invitation.patient_id)), "invitation, or it has expired"
    )
    patient = db.get_one(Patient, patient_id)
    account = Account(email=acceptance.email, name=patient.name, password=acceptance.password)
    user = add_account(
        db, patient.clinic_id, account, Role.PATIENT, patient.id, is_own_password=True
    )
    Caller(user, None, action).audit(db, "Made their account from an invitation", account=user)
    return user
