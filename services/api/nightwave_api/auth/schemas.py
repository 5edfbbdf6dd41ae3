"""What signing in takes and gives."""

from typing import Literal

from nightwave_api.fields import Body, Email, NewPassword, Secret, View


class SignIn(Body):
    email: Email
    """The account's email address, in any case."""
    password: Secret
    """The account's password."""
    code: Secret | None = None
    """With two-step sign-in: the authenticator app's six digits, or a recovery code."""


class Tokens(View):
    access_token: str
    """Send it as `Authorization: Bearer ...`."""
    refresh_token: str
    """Trade it for the next pair at `POST /auth/refresh`."""
    token_type: Literal["bearer"] = "bearer"
    """Always `bearer`."""
    expires_in: int
    """How long the access token works, in seconds."""


class Refresh(Body):
    refresh_token: Secret
    """The latest refresh token."""


class PasswordChange(Body):
    current_password: Secret
    """The password until now."""
    new_password: NewPassword
    """At least 10 characters, and not a common password."""


class Preferences(Body):
    wants_digest: bool
    """Whether a clinician gets the daily mail about their worklist."""


class ForgottenPassword(Body):
    email: Email
    """The account's email address."""


class LinkToken(Body):
    token: Secret
    """What follows the `#` in a password link."""


class LinkUse(LinkToken):
    password: NewPassword
    """At least 10 characters, and not a common password."""


class LinkAccount(View):
    email: str
    """The email address of the account that the link is for."""


class PasswordProof(Body):
    password: Secret
    """The account's password."""


class CodeProof(Body):
    code: Secret
    """The authenticator app's six digits."""


class FullProof(PasswordProof):
    code: Secret
    """The authenticator app's six digits, or a recovery code."""


class TotpSecret(View):
    secret: str
    """The shared secret in base32, to type into an authenticator app."""
    uri: str
    """The same as an `otpauth://` URI."""
    qr_code: str
    """That URI as a QR code: an SVG image in a data URL."""


class RecoveryCodes(View):
    recovery_codes: list[str]
    """Each stands in for the authenticator app once. They are shown only this time."""
