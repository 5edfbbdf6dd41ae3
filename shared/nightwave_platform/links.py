"""The one-time links with which people choose a password or join a clinic.

Their secrets are derived from the secret key and a random value in the database. So a worker can
put one in a mail, and yet the database alone opens no account. They stand in a link's fragment,
which browsers send to no server and so to no log.
"""

import base64
from uuid import UUID

from nightwave_platform.settings import Settings


def password_token(settings: Settings, link_id: UUID) -> str:
    return base64.urlsafe_b64encode(settings.derive_key(f"link:{link_id}")[:24]).decode()


def password_url(settings: Settings, site_url: str, link_id: UUID) -> str:
    return f"{site_url}/password#{password_token(settings, link_id)}"


def invitation_code(settings: Settings, salt: UUID) -> str:
    return typeable_code(settings.derive_key(f"invitation:{salt}"))


def invitation_url(settings: Settings, site_url: str, salt: UUID) -> str:
    return f"{site_url}/join#{invitation_code(settings, salt)}"


def typeable_code(secret: bytes) -> str:
    """Write 80 bits of a secret as four groups of four letters and digits."""
    code = base64.b32encode(secret[:10]).decode()
    return "-".join(code[at : at + 4] for at in range(0, len(code), 4))


def normal_code(typed: str) -> str:
    """Return a typeable code without its dashes, whichever way it was typed."""
    # Base32 has no 0, 1 or 8, which people type for the letters that look like them.
    return typed.upper().translate(str.maketrans("018", "OIB", " -"))
