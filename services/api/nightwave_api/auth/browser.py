"""A browser's login: a cookie that scripts cannot read, and proof that a request is our page's."""

import hmac
from urllib.parse import urlsplit

from fastapi import Request, Response
from starlette.requests import HTTPConnection

from nightwave_platform.settings import Settings

COOKIE = "nightwave_login"
CSRF_HEADER = "X-CSRF-Token"


def set_cookie(
    request: Request, response: Response, settings: Settings, token: str, lifetime_s: int
) -> None:
    secure = (settings.public_url or str(request.url)).startswith("https:")
    response.set_cookie(COOKIE, token, lifetime_s, httponly=True, samesite="lax", secure=secure)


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
