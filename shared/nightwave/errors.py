"""Errors whose message is written for the user."""


class NightwaveError(Exception):
    """Something the user can act on; the message is one line that names the cause."""


class InputError(NightwaveError):
    """A file, message or argument cannot be used as it is."""
