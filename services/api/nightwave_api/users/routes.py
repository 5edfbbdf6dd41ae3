from http import HTTPStatus
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, HTTPException
from pydantic import BaseModel
from sqlalchemy import select

from nightwave import clock
from nightwave.errors import InputError
from nightwave_api.access import Admin
from nightwave_api.auth.logins import end_logins
from nightwave_api.context import Db
from nightwave_api.fields import Body, Name
from nightwave_api.paging import Page, Paging
from nightwave_api.problems import conflict, or_404
from nightwave_api.users import service
from nightwave_api.users.service import Account, UserView
from nightwave_platform.store.tables import Role, User

router = APIRouter(prefix="/users", tags=["users"])


class NewUser(Account):
    role: Role
    patient_id: UUID | None = None


class UserChange(Body):
    name: Name | None = None
    disabled: bool | None = None


class ResetPassword(BaseModel):
    password: str


def _user(user_id: UUID, caller: Admin, db: Db) -> User:
    own = select(User).where(User.id == user_id, User.clinic_id == caller.user.clinic_id)
    user = or_404(db.scalar(own), "user")
    if user.is_operator and not caller.user.is_operator:
        raise HTTPException(HTTPStatus.FORBIDDEN, "Only operators may change an operator.")
    caller.touch(db, filter(None, [user.patient_id]))
    return user


_TheUser = Annotated[User, Depends(_user)]


@router.get("")
def list_users(caller: Admin, paging: Paging, db: Db) -> Page[UserView]:
    own = select(User).where(User.clinic_id == caller.user.clinic_id)
    page = paging.of(db, own.order_by(User.role, User.name, User.id), UserView.each)
    caller.touch(db, (user.patient_id for user in page.items if user.patient_id))
    return page


@router.post("", status_code=HTTPStatus.CREATED)
def create_user(body: NewUser, caller: Admin, db: Db) -> UserView:
    if (body.role is Role.PATIENT) != (body.patient_id is not None):
        raise InputError("patient_id goes with the role patient, and with no other")
    if body.patient_id is not None:
        caller.patient(db, body.patient_id)
    user = service.create_user(db, caller.user.clinic_id, body, body.role, body.patient_id)
    return UserView.model_validate(user)


@router.patch("/{user_id}")
def change_user(user: _TheUser, body: UserChange, caller: Admin, db: Db) -> UserView:
    """Disabling an account ends its logins and closes its WebSockets."""
    user.name = body.name or user.name
    if body.disabled:
        if user.id == caller.user.id:
            raise conflict("You cannot disable your own account.")
        user.disabled_at = user.disabled_at or clock.now()
        end_logins(db, user)
    elif body.disabled is not None:
        user.disabled_at = None
    return UserView.model_validate(user)


@router.post("/{user_id}/password-reset")
def reset_password(user: _TheUser, db: Db) -> ResetPassword:
    """Ends the account's logins, and gives a generated password to pass on."""
    return ResetPassword(password=service.reset_password(db, user))
