"""Webhooks, and what was sent to them."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from nightwave_api.fields import Body, View


class NewWebhook(Body):
    url: str = Field(max_length=2000)
    """Where alerts are to be posted. The operator must have listed its origin."""


class WebhookView(View):
    id: UUID
    """The webhook's id."""
    url: str
    """Where alerts are posted."""


class CreatedWebhook(WebhookView):
    secret: str
    """The key with which each message is signed. It is shown only this time."""


class DeliveryView(View):
    id: UUID
    """The delivery's id, which is sent as `webhook-id`."""
    alert_id: UUID
    """The alert that it tells of."""
    created_at: datetime
    """When it was first due."""
    status: Literal["pending", "delivered", "failed"]
    """`failed` once every attempt is used up."""
    error: str | None
    """Why the latest attempt failed, if it did."""
