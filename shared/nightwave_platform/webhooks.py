"""Where webhooks may go, and how they are signed: as Standard Webhooks describes."""

import base64
import hmac
from uuid import UUID

import httpx

from nightwave.errors import InputError
from nightwave_platform.settings import Settings


def allowed_url(settings: Settings, url: str) -> httpx.URL:
    """Return the URL if the operator lists its origin.

    It is parsed by the library that will call it, so that the check and the call cannot disagree.
    """
    try:
        parsed = httpx.URL(url)
        allowed = _origin(parsed) in {_origin(httpx.URL(each)) for each in settings.webhook_origins}
    except (httpx.InvalidURL, ValueError) as error:
        raise InputError("the webhook's URL is not a URL") from error
    if not allowed or parsed.userinfo or parsed.scheme not in ("http", "https"):
        raise InputError(
            "webhooks may go only to origins that the operator lists in "
            "NIGHTWAVE_WEBHOOK_ORIGINS, and their URLs hold no login"
        )
    return parsed


def signing_secret(settings: Settings, webhook_id: UUID) -> str:
    return "whsec_" + base64.b64encode(_key(settings, webhook_id)).decode()


def signed_headers(
    settings: Settings, webhook_id: UUID, message_id: UUID, sent_s: int, body: bytes
) -> dict[str, str]:
    signature = hmac.digest(
        _key(settings, webhook_id), f"{message_id}.{sent_s}.".encode() + body, "sha256"
    )
    return {
        "content-type": "application/json",
        "webhook-id": str(message_id),
        "webhook-timestamp": str(sent_s),
        "webhook-signature": "v1," + base64.b64encode(signature).decode(),
    }


def _origin(url: httpx.URL) -> tuple[str, bytes, int | None]:
    return url.scheme, url.raw_host, url.port


def _key(settings: Settings, webhook_id: UUID) -> bytes:
    return settings.derive_key(f"webhook:{webhook_id}")
