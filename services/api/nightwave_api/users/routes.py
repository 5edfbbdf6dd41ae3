from http import HTTPStatus
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Query

from nightwave_api.access import Admin
from nightwave_api.context import Ctx, Db, SiteUrl
from nightwave_api.fields import Search
from nightwave_api.paging import Page, Paging
from nightwave_api.users import service
from nightwave_api.users.schemas import (
    LinkDelivery,
    NewColleague,
    NewUser,
    PasswordLinkView,
    ResetPassword,
    UserChange,
    UserView,
)
from nightwave_platform.store.tables import User

router = APIRouter(prefix="/users", tags=["users"])


def _user(user_id: UUID, caller: Admin, db: Db) -> User:
    return service.find_user(db, caller, user_id)


_TheUser = Annotated[User, Depends(_user)]


@router.get("")
def list_users(
    caller: Admin,
    paging: Paging,
    db: Db,
    search: Annotated[Search, Query(description="Words of a name or an email address.")] = "",
) -> Page[UserView]:
    """The clinic's accounts: admins, then clinicians, then patients."""
    return service.list_users(db, caller, paging, search)


@router.post("", status_code=HTTPStatus.CREATED)
def create_user(body: NewUser, caller: Admin, db: Db) -> UserView:
    """Make an account with a password. `POST /users/invitations` needs none."""
    return UserView.model_validate(service.create_user(db, caller, body))


@router.post("/invitations", status_code=HTTPStatus.CREATED)
def invite_colleague(
    body: NewColleague, caller: Admin, context: Ctx, site_url: SiteUrl, db: Db
) -> PasswordLinkView:
    """Make an account for a member of staff, who chooses its password through a one-time link."""
    user = service.add_colleague(db, caller, body)
    return service.make_password_link(
        db, caller, user, context.settings, site_url, by_mail=body.by_mail
    )


@router.patch("/{user_id}")
def change_user(user: _TheUser, body: UserChange, caller: Admin, db: Db) -> UserView:
    """Change an account. Disabling it ends its logins and closes its WebSockets."""
    service.change_user(db, caller, user, body)
    return UserView.model_validate(user)


@router.post("/{user_id}/password-link", status_code=HTTPStatus.CREATED)
def make_password_link(
    user: _TheUser, body: LinkDelivery, caller: Admin, context: Ctx, site_url: SiteUrl, db: Db
) -> PasswordLinkView:
    """Make a one-time link with which the account's owner chooses a new password."""
    return service.make_password_link(
        db, caller, user, context.settings, site_url, by_mail=body.by_mail
    )


@router.post("/{user_id}/password-reset")
def reset_password(user: _TheUser, caller: Admin, db: Db) -> ResetPassword:
    """End the account's logins, and generate a password to pass on. A link is the better way."""
    return ResetPassword(password=service.give_password(db, caller, user))


@router.delete("/{user_id}/totp", status_code=HTTPStatus.NO_CONTENT)
def remove_totp(user: _TheUser, caller: Admin, db: Db) -> None:
    """Remove the account's two-step sign-in, and end its logins."""
    service.take_totp(db, caller, user)
