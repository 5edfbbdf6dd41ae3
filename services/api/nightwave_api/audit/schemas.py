"""The audit log's entries."""

from datetime import datetime
from enum import StrEnum
from uuid import UUID

from nightwave_api.fields import View


class AuditTopic(StrEnum):
    """`patients` is what was done with patients' data; `accounts` is logins, accounts, settings."""

    PATIENTS = "patients"
    ACCOUNTS = "accounts"


class AuditView(View):
    at: datetime
    """When it happened."""
    description: str
    """What was done, in words."""
    action: str
    """The method and the route through which it was done."""
    user_id: UUID
    """Who did it. For a failed sign-in, the account that was tried."""
    user_name: str | None
    """Their name; null once their account is erased."""
    patient_id: UUID | None
    """The patient whom it concerns; null if it concerns none."""
    patient_name: str | None
    """That patient's name; null if there is none, or once they are erased."""
    account_id: UUID | None
    """The account that was made, changed or signed in to, if any."""
    account_name: str | None
    """That account's name; null if there is none, or once it is erased."""
