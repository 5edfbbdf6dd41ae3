"""Clinics and their settings."""

from uuid import UUID

from nightwave_api.fields import Body, Name, TimeZone, View
from nightwave_api.users.schemas import Account


class NewClinic(Body):
    name: Name
    """The clinic's name."""
    time_zone: TimeZone = "UTC"
    """An IANA time zone, which is also the default for its patients."""
    admin: Account
    """The clinic's first admin."""


class ClinicChange(Body):
    name: Name | None = None
    """A new name."""
    time_zone: TimeZone | None = None
    """A new IANA time zone. Existing patients keep theirs."""
    requires_totp: bool | None = None
    """Whether staff must use two-step sign-in. The caller must have it before requiring it."""


class ClinicView(View):
    id: UUID
    """The clinic's id."""
    name: str
    """The clinic's name."""
    time_zone: str
    """Its IANA time zone, which is also the default for new patients."""
    requires_totp: bool
    """Whether staff must use two-step sign-in."""
