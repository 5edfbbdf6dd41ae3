"""The date of a night, and which of a date's nights are its main sleeps."""

from collections.abc import Sequence
from datetime import date, timedelta, tzinfo

from nightwave.sleep.periods import Period

SHORTEST_MAIN_SLEEP = timedelta(hours=3)
# A sleep this long is no nap, even beside a longer one.
_FULL_SLEEP = timedelta(hours=4)


def night_date(night: Period, zone: tzinfo) -> date:
    """The local date of the night's midpoint, or the next if that is after 18:00."""
    middle = (night.start + night.length / 2).astimezone(zone)
    return middle.date() + timedelta(days=middle.hour >= 18)


def main_sleeps(nights: Sequence[Period]) -> list[bool]:
    """Which of one date's nights are main sleeps: the longest, and any other full sleep."""
    longest = max(range(len(nights)), key=lambda index: nights[index].length, default=None)
    return [
        night.length >= (SHORTEST_MAIN_SLEEP if index == longest else _FULL_SLEEP)
        for index, night in enumerate(nights)
    ]
