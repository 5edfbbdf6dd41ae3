"""What an event rests on, and why it may be none. The values are stored as they are spelt."""

from enum import StrEnum, auto


class Basis(StrEnum):
    AIRFLOW = auto()
    MOVEMENT = auto()
    SCORER = auto()
    # Stored before events had one.
    UNKNOWN = auto()


class EventDoubt(StrEnum):
    # A pause that cuts into a breath. It counts, but decides no grade.
    LOST_SAMPLES = auto()
    # A fall in airflow that only the lack of a desaturation kept from counting.
    NO_DESATURATION = auto()
    # The sensor gave no wave while it saw nobody, and an event may have lain there.
    PRESENCE_DROPPED = auto()
