"""Making accounts."""

from datetime import datetime
from uuid import UUID

from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_api.auth.logins import end_logins
from nightwave_api.auth.passwords import forget_failures, generate_password, hash_password
from nightwave_api.fields import Body, Email, Name, NewPassword, View
from nightwave_api.problems import conflict
from nightwave_platform.store.tables import Role, User


class Account(Body):
    email: Email
    name: Name
    password: NewPassword


class UserView(View):
    id: UUID
    clinic_id: UUID
    email: str
    name: str
    role: Role
    is_operator: bool
    patient_id: UUID | None
    disabled_at: datetime | None


def create_user(
    db: Session, clinic_id: UUID, account: Account, role: Role, patient_id: UUID | None = None
) -> User:
    user = User(
        clinic_id=clinic_id,
        email=account.email,
        name=account.name,
        role=role,
        patient_id=patient_id,
        password_hash=hash_password(account.password),
    )
    db.add(user)
    try:
        db.flush()
    except IntegrityError as error:
        raise conflict("This email address, or this patient, already has an account.") from error
    return user


def reset_password(db: Session, user: User) -> str:
    password = generate_password()
    user.password_hash = hash_password(password)
    user.has_own_password, user.reset_by_admin_at = False, clock.now()
    end_logins(db, user)
    forget_failures(db, user.email)
    return password
