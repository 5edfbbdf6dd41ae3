from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from nightwave_api.access import Anonymous, Enrolling, SignedIn, action_of
from nightwave_api.auth import browser, password_links, service
from nightwave_api.auth.logins import start_login
from nightwave_api.auth.schemas import (
    CodeProof,
    ForgottenPassword,
    FullProof,
    LinkAccount,
    LinkToken,
    LinkUse,
    PasswordChange,
    PasswordProof,
    Preferences,
    RecoveryCodes,
    Refresh,
    SignIn,
    Tokens,
    TotpSecret,
)
from nightwave_api.auth.service import Visitor
from nightwave_api.context import Ctx, Db
from nightwave_api.users.schemas import UserView
from nightwave_platform.store.tables import Role

router = APIRouter(prefix="/auth", tags=["auth"])

# Staff share computers; a patient's phone is their own.
_STAFF_COOKIE_S = 12 * 3600


async def _visitor(address: Anonymous, request: Request) -> Visitor:
    return Visitor(action_of(request), address)


_Visitor = Annotated[Visitor, Depends(_visitor)]


@router.post("/login")
def log_in(body: SignIn, visitor: _Visitor, context: Ctx, db: Db) -> Tokens:
    """Sign in. With two-step sign-in and no `code`, the answer is 401 with `code_required`."""
    settings = context.settings
    user = service.sign_in(db, settings, visitor, body)
    return start_login(db, user, settings.access_token_s, settings.refresh_token_s)


@router.post("/refresh")
def refresh(body: Refresh, visitor: _Visitor, context: Ctx, db: Db) -> Tokens:
    """Trade a refresh token for the next pair.

    If the answer is lost, send the request again within 60 s. Any other reuse ends the login.
    """
    return service.refresh(db, context.settings, visitor, body.refresh_token)


@router.post("/cookie")
def log_in_browser(
    body: SignIn, visitor: _Visitor, request: Request, response: Response, context: Ctx, db: Db
) -> UserView:
    """Sign in as the pages do. Changes made with the cookie need the page's `X-CSRF-Token`."""
    settings = context.settings
    if browser.is_foreign(request, settings):
        raise HTTPException(HTTPStatus.FORBIDDEN, "Other sites sign in at /auth/login.")
    browser_id = browser.known_id(request, settings, body.email)
    user = service.sign_in(db, settings, visitor, body, browser_id)
    lifetime_s = settings.refresh_token_s if user.role == Role.PATIENT else _STAFF_COOKIE_S
    token = start_login(db, user, lifetime_s, lifetime_s).access_token
    browser.set_cookie(request, response, settings, token, lifetime_s)
    browser.remember(request, response, settings, user.email)
    return UserView.model_validate(user)


@router.post("/logout", status_code=HTTPStatus.NO_CONTENT)
def log_out(
    caller: Enrolling,
    response: Response,
    db: Db,
    everywhere: Annotated[bool, Query(description="End all the account's logins.")] = False,
) -> None:
    """End this login."""
    service.log_out(db, caller, everywhere=everywhere)
    response.delete_cookie(browser.COOKIE)


@router.get("/me")
def who_am_i(caller: Enrolling) -> UserView:
    """The caller's own account."""
    return UserView.model_validate(caller.user)


@router.patch("/me")
def set_preferences(body: Preferences, caller: SignedIn, db: Db) -> UserView:
    """Turn the daily digest on or off."""
    service.set_preferences(db, caller, body)
    return UserView.model_validate(caller.user)


@router.post("/password", status_code=HTTPStatus.NO_CONTENT)
def change_password(body: PasswordChange, caller: Enrolling, db: Db) -> None:
    """Choose a new password. This ends the account's other logins."""
    service.change_password(db, caller, body)


@router.post("/forgotten-password", status_code=HTTPStatus.NO_CONTENT)
def forgot_password(body: ForgottenPassword, visitor: _Visitor, context: Ctx, db: Db) -> None:
    """Mail a password link. The answer is the same whether or not there is such an account."""
    password_links.mail_forgotten_password(db, context.settings, visitor, body.email)


@router.post("/password-link/account")
def read_password_link(body: LinkToken, _: Anonymous, db: Db) -> LinkAccount:
    """Tell whose password a link sets, without using it up."""
    return LinkAccount.model_validate(password_links.account_of(db, body.token))


@router.post("/password-link/password", status_code=HTTPStatus.NO_CONTENT)
def use_password_link(body: LinkUse, visitor: _Visitor, request: Request, db: Db) -> None:
    """Choose a password through a one-time link. This ends the account's logins."""
    password_links.use_link(db, visitor, body, browser.presented_token(request))


@router.post("/totp")
def begin_totp(body: PasswordProof, caller: Enrolling, context: Ctx, db: Db) -> TotpSecret:
    """Begin to set up two-step sign-in. It is on once a first code is confirmed."""
    return service.begin_totp(db, caller, context.settings, body.password)


@router.post("/totp/confirmation")
def confirm_totp(body: CodeProof, caller: Enrolling, context: Ctx, db: Db) -> RecoveryCodes:
    """Turn on two-step sign-in. This ends the account's other logins."""
    return service.confirm_totp(db, caller, context.settings, body.code)


@router.post("/totp/removal", status_code=HTTPStatus.NO_CONTENT)
def end_totp(body: FullProof, caller: SignedIn, context: Ctx, db: Db) -> None:
    """Turn off two-step sign-in. Where the clinic requires it, it must then be set up again."""
    service.end_totp(db, caller, context.settings, body)


@router.post("/totp/recovery-codes")
def renew_recovery_codes(body: FullProof, caller: SignedIn, context: Ctx, db: Db) -> RecoveryCodes:
    """Replace the recovery codes."""
    return service.renew_recovery_codes(db, caller, context.settings, body)
