"""What a signature must say about how sure it is who made it."""

from datetime import timedelta

from nightwave import clock
from nightwave_platform.store.tables import User

# An owner who was displaced finds that their password no longer works, long before this is over.
_RESET_IS_RECENT = timedelta(days=90)


def signature_caveat(user: User) -> str | None:
    """Return the sentence to keep with a signature that `user` makes now, if one is needed."""
    if not user.has_own_password:
        return "Signed before the account's owner had chosen their own password."
    reset_at = user.reset_by_admin_at
    if reset_at is not None and clock.now() - reset_at < _RESET_IS_RECENT:
        return f"An admin reset the access to this account on {reset_at.day} {reset_at:%b %Y}."
    return None
