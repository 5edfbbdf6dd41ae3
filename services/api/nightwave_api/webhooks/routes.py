from collections.abc import Sequence
from datetime import datetime
from http import HTTPStatus
from typing import Annotated, Any, Literal
from uuid import UUID

from fastapi import APIRouter, Depends
from pydantic import BaseModel, Field
from sqlalchemy import Text, cast, select

from nightwave_api.access import Admin
from nightwave_api.context import Ctx, Db
from nightwave_api.fields import Body, View
from nightwave_api.paging import Page, Paging
from nightwave_api.problems import or_404
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.tables import Delivery, Job, Webhook
from nightwave_platform.webhooks import allowed_url, signing_secret

router = APIRouter(prefix="/webhooks", tags=["webhooks"])


class NewWebhook(Body):
    url: str = Field(max_length=2000)


class WebhookView(View):
    id: UUID
    url: str


class CreatedWebhook(WebhookView):
    secret: str


class DeliveryView(BaseModel):
    id: UUID
    alert_id: UUID
    created_at: datetime
    status: Literal["pending", "delivered", "failed"]
    error: str | None


def the_webhook(webhook_id: UUID, caller: Admin, db: Db) -> Webhook:
    own = select(Webhook).where(
        Webhook.id == webhook_id, Webhook.clinic_id == caller.user.clinic_id
    )
    return or_404(db.scalar(own), "webhook")


_TheWebhook = Annotated[Webhook, Depends(the_webhook)]


@router.get("")
def list_webhooks(caller: Admin, paging: Paging, db: Db) -> Page[WebhookView]:
    own = select(Webhook).where(Webhook.clinic_id == caller.user.clinic_id)
    return paging.of(db, own.order_by(Webhook.created_at, Webhook.id), WebhookView.each)


@router.post("", status_code=HTTPStatus.CREATED)
def create_webhook(body: NewWebhook, caller: Admin, context: Ctx, db: Db) -> CreatedWebhook:
    """The signing secret is shown only this time."""
    webhook = Webhook(
        clinic_id=caller.user.clinic_id, url=str(allowed_url(context.settings, body.url))
    )
    db.add(webhook)
    db.flush()
    return CreatedWebhook(
        id=webhook.id, url=webhook.url, secret=signing_secret(context.settings, webhook.id)
    )


@router.delete("/{webhook_id}", status_code=HTTPStatus.NO_CONTENT)
def delete_webhook(webhook: _TheWebhook, db: Db) -> None:
    db.delete(webhook)


@router.get("/{webhook_id}/deliveries")
def list_deliveries(webhook: _TheWebhook, paging: Paging, db: Db) -> Page[DeliveryView]:
    """Newest first."""
    attempts = (Job.kind == JobKind.DELIVER) & (Job.subject == cast(Delivery.id, Text))
    own = (
        select(Delivery, Job.failed, Job.error)
        .outerjoin(Job, attempts)
        .where(Delivery.webhook_id == webhook.id)
    )
    return paging.of(db, own.order_by(Delivery.created_at.desc(), Delivery.id), _show)


def _show(rows: Sequence[Any]) -> list[DeliveryView]:
    return [
        DeliveryView(
            id=delivery.id,
            alert_id=delivery.alert_id,
            created_at=delivery.created_at,
            status="delivered" if delivery.delivered_at else "failed" if failed else "pending",
            error=error,
        )
        for delivery, failed, error in rows
    ]
