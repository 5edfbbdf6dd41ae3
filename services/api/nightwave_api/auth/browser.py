"""A browser's login: a cookie that scripts cannot read, and proof that a request is our page's."""

import hmac
import re
import secrets
from urllib.parse import urlsplit

from fastapi import Request, Response
from starlette.requests import HTTPConnection

from nightwave_platform.settings import Settings

COOKIE = "nightwave_login"
CSRF_HEADER = "X-CSRF-Token"

_KNOWN_COOKIE = "nightwave_browser"
_KNOWN_FOR_S = 180 * 86400
# One mark for each account that has signed in, since staff share computers.
_MARK = re.compile(r"[0-9a-f]{16}\.[0-9a-f]{32}")
_MOST_MARKS = 20


def set_cookie(
    request: Request, response: Response, settings: Settings, token: str, lifetime_s: int
) -> None:
    secure = _is_secure(request, settings)
    response.set_cookie(COOKIE, token, lifetime_s, httponly=True, samesite="lax", secure=secure)


def presented_token(request: Request) -> str | None:
    """Return the access token that came with a request, in its header or its cookie."""
    return request.headers.get("authorization", "").partition(" ")[2] or request.cookies.get(COOKIE)


def remember(request: Request, response: Response, settings: Settings, email: str) -> None:
    """Mark the browser as one that has signed in to this account, so that no guesser slows it."""
    mark = _mark(settings, email, secrets.token_hex(8))
    others = [each for each in _marks(request) if not _is_mark_of(settings, email, each)]
    response.set_cookie(
        _KNOWN_COOKIE,
        "_".join([mark, *others][:_MOST_MARKS]),
        _KNOWN_FOR_S,
        path=request.url.path,
        httponly=True,
        samesite="strict",
        secure=_is_secure(request, settings),
    )


def known_id(request: Request, settings: Settings, email: str) -> str | None:
    """Return the browser's id, if `remember` has marked it for this account."""
    marks = (each for each in _marks(request) if _is_mark_of(settings, email, each))
    return next((mark.partition(".")[0] for mark in marks), None)


def csrf_token(settings: Settings, access_token: str) -> str:
    return settings.derive_key(f"csrf:{access_token}").hex()


def passes_csrf_check(request: Request, settings: Settings, access_token: str) -> bool:
    if request.method in ("GET", "HEAD"):
        return True
    presented = request.headers.get(CSRF_HEADER, "").encode()
    return hmac.compare_digest(presented, csrf_token(settings, access_token).encode())


def is_foreign(connection: HTTPConnection, settings: Settings) -> bool:
    """Whether a browser says that another site's page made this request. Apps say nothing."""
    origin = connection.headers.get("origin")
    if origin is None:
        return False
    ours = (connection.headers.get("host"), urlsplit(settings.public_url or "").netloc or None)
    return origin.partition("://")[2] not in ours


def is_listed(connection: HTTPConnection, settings: Settings) -> bool:
    """Whether the request is from a web app that the operator lists. These use no cookie."""
    return connection.headers.get("origin") in listed_origins(settings)


def listed_origins(settings: Settings) -> list[str]:
    """Return the operator's CORS origins as browsers write them."""
    return [origin.lower().rstrip("/") for origin in settings.cors_origins]


def _is_secure(request: Request, settings: Settings) -> bool:
    return (settings.public_url or str(request.url)).startswith("https:")


def _marks(request: Request) -> list[str]:
    return _MARK.findall(request.cookies.get(_KNOWN_COOKIE, ""))[:_MOST_MARKS]


def _mark(settings: Settings, email: str, browser_id: str) -> str:
    return f"{browser_id}.{settings.derive_key(f'browser:{browser_id}:{email}')[:16].hex()}"


def _is_mark_of(settings: Settings, email: str, mark: str) -> bool:
    return hmac.compare_digest(mark, _mark(settings, email, mark.partition(".")[0]))
