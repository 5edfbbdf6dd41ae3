"""Founding clinics."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave_api.auth.passwords import generate_password
from nightwave_api.fields import Body, Name, TimeZone
from nightwave_api.users.service import Account, create_user
from nightwave_platform.store.database import Lock, lock_until_commit
from nightwave_platform.store.tables import Clinic, Role, User


class NewClinic(Body):
    name: Name
    time_zone: TimeZone = "UTC"
    admin: Account


def create_clinic_with_admin(db: Session, new: NewClinic) -> tuple[Clinic, User]:
    clinic = Clinic(name=new.name, time_zone=new.time_zone)
    db.add(clinic)
    db.flush()
    return clinic, create_user(db, clinic.id, new.admin, Role.ADMIN)


def create_first_admin(db: Session, email: str, clinic: str, time_zone: str) -> Account | None:
    """The first clinic and its admin, who is the operator; None if there is one already."""
    lock_until_commit(db, Lock.FIRST_ADMIN)
    if db.scalar(select(User.id).where(User.is_operator).limit(1)) is not None:
        return None
    account = Account(email=email, name="Administrator", password=generate_password())
    _, admin = create_clinic_with_admin(
        db, NewClinic(name=clinic, time_zone=time_zone, admin=account)
    )
    admin.is_operator = True
    return account
