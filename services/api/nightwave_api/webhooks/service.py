"""Adding and removing a clinic's webhooks, and seeing what reached them."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit
from uuid import UUID

from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from nightwave_api.access import ADMINS, Caller, allow
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import or_404
from nightwave_api.webhooks.schemas import CreatedWebhook, DeliveryView, WebhookView
from nightwave_platform.settings import Settings
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.tables import Delivery, Job, Webhook
from nightwave_platform.webhooks import allowed_url, signing_secret


@allow(ADMINS)
def find_webhook(db: Session, caller: Caller, webhook_id: UUID) -> Webhook:
    own = select(Webhook).filter_by(id=webhook_id, clinic_id=caller.user.clinic_id)
    return or_404(db.scalar(own), "webhook")


@allow(ADMINS)
def list_webhooks(db: Session, caller: Caller, paging: Slice) -> Page[WebhookView]:
    own = select(Webhook).where(Webhook.clinic_id == caller.user.clinic_id)
    return paging.of(db, own.order_by(Webhook.created_at, Webhook.id), WebhookView.each)


@allow(ADMINS)
def create_webhook(db: Session, caller: Caller, settings: Settings, url: str) -> CreatedWebhook:
    webhook = Webhook(clinic_id=caller.user.clinic_id, url=str(allowed_url(settings, url)))
    db.add(webhook)
    db.flush()
    caller.audit(db, f"Added a webhook that sends alerts to {_host(webhook)}")
    secret = signing_secret(settings, webhook.id)
    return CreatedWebhook(id=webhook.id, url=webhook.url, secret=secret)


@allow(ADMINS)
def delete_webhook(db: Session, caller: Caller, webhook: Webhook) -> None:
    caller.audit(db, f"Removed a webhook that sent alerts to {_host(webhook)}")
    db.delete(webhook)


@allow(ADMINS)
def list_deliveries(
    db: Session, caller: Caller, webhook: Webhook, paging: Slice
) -> Page[DeliveryView]:
    attempts = (Job.kind == JobKind.DELIVER) & (Job.subject == cast(Delivery.id, Text))
    own = (
        select(Delivery, Job.failed, Job.error)
        .outerjoin(Job, attempts)
        .where(Delivery.webhook_id == webhook.id)
    )
    return paging.of(db, own.order_by(Delivery.created_at.desc(), Delivery.id), _show)


def _host(webhook: Webhook) -> str:
    """Return the URL without its path and query, where receivers often keep a secret."""
    return urlsplit(webhook.url).netloc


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
