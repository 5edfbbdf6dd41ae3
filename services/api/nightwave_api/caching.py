"""Saves a phone's data: compressed answers, and none at all when it has the answer already."""

import hashlib
import re
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_TAGGED = re.compile(r"/api/.*/(report|words|trend|raster|comparison)")
# Not the pages: the length of a compressed page that holds both a secret and an attacker's search
# would give the secret away (BREACH).
_COMPRESSED = ("/api/", "/static/", "/swagger/")


class Compression:
    """Compresses the API's answers and the static files, for clients that accept gzip."""

    def __init__(self, app: ASGIApp) -> None:
        self._plain, self._compressing = app, GZipMiddleware(app, compresslevel=3)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_compressed = scope.get("path", "").startswith(_COMPRESSED)
        await (self._compressing if is_compressed else self._plain)(scope, receive, send)


class ETags:
    """Tags reports and trends by their content, and answers 304 to a client that has it.

    The route runs either way, so access is checked and audited as for any other request.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "GET" or not _TAGGED.fullmatch(scope["path"]):
            await self._app(scope, receive, send)
            return
        messages: list[Message] = []

        async def hold(message: Message) -> None:
            messages.append(message)

        await self._app(scope, receive, hold)
        start, body = messages[0], b"".join(each.get("body", b"") for each in messages[1:])
        if start["status"] == HTTPStatus.OK:
            asked, headers = Headers(scope=scope), MutableHeaders(scope=start)
            tag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
            # Weak, because the same tag serves with and without gzip.
            headers["ETag"] = f"W/{tag}"
            # An app may keep its user's data. A browser, which staff may share, may not.
            is_app = "authorization" in asked
            headers["Cache-Control"] = "private, no-cache" if is_app else "no-store"
            held = ",".join(asked.getlist("if-none-match")).split(",")
            if {tag, "*"} & {each.strip().removeprefix("W/") for each in held}:
                start["status"], body = HTTPStatus.NOT_MODIFIED.value, b""
                del headers["Content-Length"], headers["Content-Type"]
        await send(start)
        await send({"type": "http.response.body", "body": body})
