"""Invitations, and their acceptance."""

from datetime import datetime

from nightwave_api.fields import Body, Email, NewPassword, Secret, View


class NewInvitation(Body):
    email: Email | None = None
    """Also mail the link to this address. The server must be set up to send mail."""


class InvitationView(View):
    code: str
    """The code to type at `/join`."""
    link: str
    """A link to `/join` with the code in it."""
    qr_code: str
    """The link as a QR code: an SVG image in a data URL."""
    mailed_to: str | None
    """The address that the link is being mailed to, if any."""
    expires_at: datetime
    """When the code stops working."""


class Acceptance(Body):
    code: Secret
    """The invitation's code. Case, spaces and dashes do not matter."""
    email: Email
    """The address to sign in with."""
    password: NewPassword
    """At least 10 characters, and not a common password."""
