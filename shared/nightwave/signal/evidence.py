"""What a moment of a signal can be evidence of."""

from enum import StrEnum


class Evidence(StrEnum):
    # A body that breathes, or has an apnea.
    BODY = "body"
    # The sensor works, and sees nobody.
    EMPTY = "empty"
    # Hum, a machine or a frozen value: the sleeper may or may not be there.
    NO_BODY = "no_body"
    NO_DATA = "no_data"
