from http import HTTPStatus

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import delete
from sqlalchemy.orm import Session

from nightwave_api.access import Anonymous, SignedIn, address_of
from nightwave_api.auth import browser
from nightwave_api.auth.logins import Tokens, end_logins, refresh_login, start_login
from nightwave_api.auth.passwords import check_password, hash_password
from nightwave_api.context import Ctx, Db
from nightwave_api.fields import Body, Email, NewPassword, Secret
from nightwave_api.users.service import UserView
from nightwave_platform.store.tables import Login, Role, User

router = APIRouter(prefix="/auth", tags=["auth"])

# Staff share computers; a patient's phone is their own.
_STAFF_COOKIE_S = 12 * 3600


class SignIn(Body):
    email: Email
    password: Secret


class Refresh(Body):
    refresh_token: Secret


class PasswordChange(Body):
    current_password: Secret
    new_password: NewPassword


@router.post("/login")
def log_in(body: SignIn, address: Anonymous, context: Ctx, db: Db) -> Tokens:
    """Send `access_token` as `Authorization: Bearer ...`."""
    settings = context.settings
    user = _signed_in(db, body, address)
    return start_login(db, user, settings.access_token_s, settings.refresh_token_s)


@router.post("/refresh")
def refresh(body: Refresh, _: Anonymous, context: Ctx, db: Db) -> Tokens:
    """A refresh token works once. Using it again ends the login."""
    settings = context.settings
    tokens = refresh_login(
        db, body.refresh_token, settings.access_token_s, settings.refresh_token_s
    )
    if tokens is None:
        raise HTTPException(HTTPStatus.UNAUTHORIZED, "This login has ended. Sign in again.")
    return tokens


@router.post("/cookie")
def log_in_browser(
    body: SignIn, address: Anonymous, request: Request, response: Response, context: Ctx, db: Db
) -> UserView:
    """The pages' login. Changes made with the cookie need the page's `X-CSRF-Token`."""
    user = _signed_in(db, body, address)
    lifetime_s = context.settings.refresh_token_s if user.role == Role.PATIENT else _STAFF_COOKIE_S
    token = start_login(db, user, lifetime_s, lifetime_s).access_token
    browser.set_cookie(request, response, context.settings, token, lifetime_s)
    return UserView.model_validate(user)


@router.post("/logout", status_code=HTTPStatus.NO_CONTENT)
def log_out(caller: SignedIn, response: Response, db: Db, everywhere: bool = False) -> None:
    if everywhere:
        end_logins(db, caller.user)
    db.execute(delete(Login).where(Login.id == caller.login_id))
    response.delete_cookie(browser.COOKIE)


@router.get("/me")
def who_am_i(caller: SignedIn) -> UserView:
    return UserView.model_validate(caller.user)


@router.post("/password", status_code=HTTPStatus.NO_CONTENT)
def change_password(body: PasswordChange, caller: SignedIn, request: Request, db: Db) -> None:
    """Ends the account's other logins."""
    if not check_password(db, caller.user.email, body.current_password, address_of(request)):
        raise HTTPException(HTTPStatus.FORBIDDEN, "The current password is wrong.")
    caller.user.password_hash = hash_password(body.new_password)
    caller.user.has_own_password = True
    end_logins(db, caller.user, keep=caller.login_id)


def _signed_in(db: Session, body: SignIn, address: str) -> User:
    user = check_password(db, body.email, body.password, address)
    if user is None:
        raise HTTPException(HTTPStatus.UNAUTHORIZED, "The email address or password is wrong.")
    return user
