"""Accounts, as admins make and see them."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from nightwave_api.fields import Body, Email, Name, NewPassword, View
from nightwave_platform.store.tables import Role

_StaffRole = Literal["admin", "clinician"]


class Account(Body):
    email: Email
    """The address to sign in with. It cannot be changed later."""
    name: Name
    """The name that colleagues and patients see."""
    password: NewPassword
    """A first password, for its owner to replace: at least 10 characters, and not a common one."""


class NewUser(Account):
    role: Role
    """What the account may do."""
    patient_id: UUID | None = None
    """The patient whose account it is. It goes with the role `patient`, and with no other."""


class LinkDelivery(Body):
    by_mail: bool = False
    """Mail the link to the account's address, and do not show it."""


class NewColleague(LinkDelivery):
    email: Email
    """The address to sign in with. It cannot be changed later."""
    name: Name
    """The name that colleagues and patients see."""
    role: _StaffRole
    """What the account may do."""


class UserChange(Body):
    name: Name | None = None
    """A new name."""
    disabled: bool | None = None
    """Whether the account is barred from signing in."""
    role: _StaffRole | None = None
    """A new role for a member of staff other than the caller."""


class UserView(View):
    id: UUID
    """The account's id."""
    clinic_id: UUID
    """The clinic that it belongs to."""
    email: str
    """The address to sign in with."""
    name: str
    """The name that colleagues and patients see."""
    role: Role
    """What the account may do."""
    is_operator: bool
    """Whether it may also create clinics."""
    patient_id: UUID | None
    """The patient whose account it is; null for staff."""
    disabled_at: datetime | None
    """When it was barred from signing in; null if it is not."""
    has_password: bool
    """False until an invited colleague has used their link."""
    has_own_password: bool
    """Whether its owner chose the password. Until then their signatures say that they had not."""
    has_totp: bool
    """Whether two-step sign-in is on."""
    wants_digest: bool
    """Whether a clinician gets the daily mail about their worklist."""


class ResetPassword(View):
    password: str
    """A generated password to pass on."""


class PasswordLinkView(View):
    user_id: UUID
    """The account whose password the link sets."""
    link: str | None
    """The link to pass on; null if it is being mailed."""
    qr_code: str | None
    """The link as a QR code: an SVG image in a data URL. Null if it is being mailed."""
    mailed_to: str | None
    """The address that it is being mailed to, if it is."""
    expires_at: datetime
    """When the link stops working."""
