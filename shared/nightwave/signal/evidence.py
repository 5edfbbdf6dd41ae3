"""What a moment of a signal can be evidence of."""

from enum import StrEnum


class Evidence(StrEnum):
    # A body that breathes, or has an apnea.
    BODY = "body"
    # The sensor works, and sees nobody.
    EMPTY = "empty"
    # Hum, a machine or a frozen value: the sleeper may or may not be there.
    NO_BODY = "no_body"
    # Nothing arrived, or the signal was too weak to show the person whom the sensor saw.
    NO_DATA = "no_data"


# Shown in place of the state where `is_weak`. It is no fifth state, as clients know only four.
WEAK = "weak"


def is_weak(state: Evidence, present: bool | None) -> bool:
    """Whether the sensor saw somebody, and the wave showed no clear breathing."""
    return present is True and state is not Evidence.BODY
