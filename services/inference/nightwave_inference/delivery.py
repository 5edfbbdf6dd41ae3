"""Sending an alert to a webhook."""

import asyncio
import json
import time
from collections.abc import Mapping
from uuid import UUID

import httpx
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.errors import NightwaveError
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import Alert, Delivery, Webhook
from nightwave_platform.webhooks import allowed_url, signed_headers

_TIMEOUT_S = 5


def deliver(session: Session, settings: Settings, subject: str) -> None:
    """Post one alert to one webhook, unless that has been done."""
    delivery = session.get(Delivery, UUID(subject))
    if delivery is None or delivery.delivered_at is not None:
        return
    webhook, alert = (
        session.get_one(Webhook, delivery.webhook_id),
        session.get_one(Alert, delivery.alert_id),
    )
    data = {
        "alert_id": str(alert.id),
        "patient_id": str(alert.patient_id),
        "concern": alert.concern,
        "urgency": alert.urgency,
        "reason": alert.reason,
    }
    body = json.dumps(
        {"type": "alert.raised", "timestamp": alert.raised_at.isoformat(), "data": data}
    ).encode()
    headers = signed_headers(settings, webhook.id, delivery.id, int(time.time()), body)
    try:
        # Checked again: the operator may have withdrawn the origin since.
        status = asyncio.run(_post(allowed_url(settings, webhook.url), headers, body))
    except (httpx.HTTPError, TimeoutError) as error:
        raise NightwaveError(
            f"the receiver could not be reached ({type(error).__name__})"
        ) from error
    if not httpx.codes.is_success(status):
        raise NightwaveError(f"the receiver answered {status}")
    delivery.delivered_at = clock.now()


async def _post(url: httpx.URL, headers: Mapping[str, str], body: bytes) -> int:
    """Post under one deadline, and return the status. No redirect is followed, no body read."""
    async with (
        asyncio.timeout(_TIMEOUT_S),
        httpx.AsyncClient() as client,
        client.stream("POST", url, headers=headers, content=body) as response,
    ):
        return response.status_code
