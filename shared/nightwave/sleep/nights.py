"""Finding nights in a record of presence, and dating them."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

# Breaks this short are the sensor's doubts or a turn in bed.
_FLICKER = timedelta(minutes=2)
# Somebody who sits down on the bed, or makes it, starts no night and prolongs none.
_SHORTEST_STAY = timedelta(minutes=10)
LONGEST_ABSENCE = timedelta(minutes=90)
SHORTEST_MAIN_SLEEP = timedelta(hours=3)
# A recording up to this long is one night from end to end, whatever it shows.
LONGEST_RECORDING = timedelta(hours=14)
# Somebody who never leaves the bed gets a night from each noon to the next.
_LONGEST_NIGHT = timedelta(hours=20)


class Period(NamedTuple):
    start: datetime
    end: datetime

    @property
    def length(self) -> timedelta:
        return self.end - self.start

    def overlaps(self, other: "Period") -> bool:
        return self.start < other.end and other.start < self.end

    def clip(self, other: "Period") -> "Period":
        return Period(max(self.start, other.start), min(self.end, other.end))


def find_nights(
    present: Iterable[Period], zone: tzinfo, recordings: Iterable[Period] = ()
) -> list[Period]:
    """Nights and naps, in order. `recordings` were begun and ended on purpose. Times are UTC."""
    whole = [recording for recording in recordings if recording.length <= LONGEST_RECORDING]
    # Presence within a recording must change nothing: it is not always worked out.
    for recording in whole:
        present = [rest for period in present for rest in _outside(period, recording)]
    stays = [stay for stay in join(present, _FLICKER) if stay.length >= _SHORTEST_STAY]
    return [
        night for stay in join(stays + whole, LONGEST_ABSENCE) for night in _by_noon(stay, zone)
    ]


def night_date(night: Period, zone: tzinfo) -> date:
    """The local date of the morning. It turns at 18:00 mid-sleep, when fewest people sleep."""
    middle = (night.start + night.length / 2).astimezone(zone)
    return middle.date() + timedelta(days=middle.hour >= 18)


def main_sleep(nights: Sequence[Period]) -> int | None:
    """Which of one date's nights is its main sleep; the others are naps."""
    longest = max(range(len(nights)), key=lambda index: nights[index].length, default=None)
    return None if longest is None or nights[longest].length < SHORTEST_MAIN_SLEEP else longest


def join(periods: Iterable[Period], longest_gap: timedelta = timedelta(0)) -> list[Period]:
    joined: list[Period] = []
    for period in sorted(periods):
        if joined and period.start - joined[-1].end <= longest_gap:
            joined[-1] = Period(joined[-1].start, max(joined[-1].end, period.end))
        else:
            joined.append(period)
    return joined


def _outside(period: Period, other: Period) -> list[Period]:
    before = Period(period.start, min(period.end, other.start))
    after = Period(max(period.start, other.end), period.end)
    return [rest for rest in (before, after) if rest.start < rest.end]


def _by_noon(stay: Period, zone: tzinfo) -> list[Period]:
    if stay.length <= _LONGEST_NIGHT:
        return [stay]
    first = stay.start.astimezone(zone).date()
    noons = (
        datetime.combine(first + timedelta(days=day), time(12), zone).astimezone(stay.start.tzinfo)
        for day in range(stay.length.days + 2)
    )
    cuts = [
        noon for noon in noons if stay.start + _SHORTEST_STAY <= noon <= stay.end - _SHORTEST_STAY
    ]
    return [Period(start, end) for start, end in pairwise([stay.start, *cuts, stay.end])]
