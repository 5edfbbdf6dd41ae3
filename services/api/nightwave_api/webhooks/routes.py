from http import HTTPStatus
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends

from nightwave_api.access import Admin
from nightwave_api.context import Ctx, Db
from nightwave_api.paging import Page, Paging
from nightwave_api.webhooks import service
from nightwave_api.webhooks.schemas import CreatedWebhook, DeliveryView, NewWebhook, WebhookView
from nightwave_platform.store.tables import Webhook

router = APIRouter(prefix="/webhooks", tags=["webhooks"])


def _webhook(webhook_id: UUID, caller: Admin, db: Db) -> Webhook:
    return service.find_webhook(db, caller, webhook_id)


_TheWebhook = Annotated[Webhook, Depends(_webhook)]


@router.get("")
def list_webhooks(caller: Admin, paging: Paging, db: Db) -> Page[WebhookView]:
    """The clinic's webhooks, oldest first."""
    return service.list_webhooks(db, caller, paging)


@router.post("", status_code=HTTPStatus.CREATED)
def create_webhook(body: NewWebhook, caller: Admin, context: Ctx, db: Db) -> CreatedWebhook:
    """Add a webhook. Its signing secret is shown only this time."""
    return service.create_webhook(db, caller, context.settings, body.url)


@router.delete("/{webhook_id}", status_code=HTTPStatus.NO_CONTENT)
def delete_webhook(webhook: _TheWebhook, caller: Admin, db: Db) -> None:
    """Stop sending alerts to a webhook."""
    service.delete_webhook(db, caller, webhook)


@router.get("/{webhook_id}/deliveries")
def list_deliveries(
    webhook: _TheWebhook, caller: Admin, paging: Paging, db: Db
) -> Page[DeliveryView]:
    """What was sent to a webhook, newest first."""
    return service.list_deliveries(db, caller, webhook, paging)
