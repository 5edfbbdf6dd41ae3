"""Creating clinics, and changing their settings."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave_api.access import ADMINS, OPERATORS, SIGNED_IN, Caller, allow
from nightwave_api.auth.passwords import generate_password
from nightwave_api.clinics.schemas import ClinicChange, ClinicView, NewClinic
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import conflict
from nightwave_api.users.schemas import Account
from nightwave_api.users.service import add_account
from nightwave_platform.store.database import Lock, lock_until_commit
from nightwave_platform.store.tables import Clinic, Role, User


def create_clinic_with_admin(db: Session, new: NewClinic) -> tuple[Clinic, User]:
    """Make a clinic and its first admin. Whoever calls this has checked that they may."""
    clinic = Clinic(name=new.name, time_zone=new.time_zone)
    db.add(clinic)
    db.flush()
    return clinic, add_account(db, clinic.id, new.admin, Role.ADMIN)


def create_first_admin(db: Session, email: str, clinic: str, time_zone: str) -> Account | None:
    """Make the first clinic and its admin, who is the operator. None if there is one already."""
    lock_until_commit(db, Lock.FIRST_ADMIN)
    if db.scalar(select(User.id).where(User.is_operator).limit(1)) is not None:
        return None
    account = Account(email=email, name="Administrator", password=generate_password())
    _, admin = create_clinic_with_admin(
        db, NewClinic(name=clinic, time_zone=time_zone, admin=account)
    )
    admin.is_operator = True
    return account


@allow(OPERATORS)
def list_clinics(db: Session, caller: Caller, paging: Slice) -> Page[ClinicView]:
    return paging.of(db, select(Clinic).order_by(Clinic.name, Clinic.id), ClinicView.each)


@allow(OPERATORS)
def create_clinic(db: Session, caller: Caller, new: NewClinic) -> Clinic:
    clinic, admin = create_clinic_with_admin(db, new)
    caller.audit(db, f"Created the clinic {clinic.name} and its first admin")
    words = "Was made the clinic's first admin by the operator, who set the password"
    Caller(admin, None, caller.action).audit(db, words, account=admin)
    return clinic


@allow(SIGNED_IN)
def own_clinic(db: Session, caller: Caller) -> Clinic:
    return db.get_one(Clinic, caller.user.clinic_id)


@allow(ADMINS)
def change_clinic(db: Session, caller: Caller, change: ClinicChange) -> Clinic:
    clinic = own_clinic(db, caller)
    for field, label in (("name", "name"), ("time_zone", "time zone")):
        old, new = getattr(clinic, field), getattr(change, field)
        if new not in (None, old):
            caller.audit(db, f"Changed the clinic's {label} from {old} to {new}")
            setattr(clinic, field, new)
    if change.requires_totp is not None and change.requires_totp != clinic.requires_totp:
        if change.requires_totp and not caller.user.has_totp:
            raise conflict("Set up two-step sign-in in your own account first.")
        clinic.requires_totp = change.requires_totp
        verb = "Required" if change.requires_totp else "Stopped requiring"
        caller.audit(db, f"{verb} two-step sign-in of staff")
    return clinic
