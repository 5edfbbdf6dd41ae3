"""What holds for every request: a limit on its size, and headers that keep browsers careful."""

import time
from http import HTTPStatus

from fastapi import HTTPException
from prometheus_client import Histogram
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nightwave_api.problems import problem_response

MAX_BODY_BYTES = 2**20

_DURATION_S = Histogram("nightwave_api_request_seconds", "Time to the response", ["status"])
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "object-src 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guards:
    """Refuses a body past its limit, adds the security headers, and times the response."""

    def __init__(self, app: ASGIApp, max_upload_bytes: int) -> None:
        self._app, self._max_upload_bytes = app, max_upload_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began_s, received = time.monotonic(), 0
        is_upload = scope["path"].endswith(("/uploads", "/upload-previews"))
        limit = self._max_upload_bytes if is_upload else MAX_BODY_BYTES
        too_large = HTTPException(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"The body may hold {limit // 2**20} MB at most."
        )

        async def receive_limited() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise too_large
            return message

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if "etag" in headers:
                    # Static files, which hold no patient's data, may be kept.
                    headers.setdefault("Cache-Control", "no-cache")
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                _DURATION_S.labels(f"{message['status'] // 100}xx").observe(
                    time.monotonic() - began_s
                )
            await send(message)

        declared = Headers(scope=scope).get("content-length", "")
        refused = declared.isdigit() and int(declared) > limit
        app = problem_response(too_large) if refused else self._app
        await app(scope, receive_limited, send_with_headers)
