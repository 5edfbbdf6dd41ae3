"""Finding nights in the evidence of a bed, and dating them. docs/nights.md gives the rules."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import pairwise, takewhile
from typing import NamedTuple

# Breaks this short are the sensor's doubts or a turn in bed.
FLICKER = timedelta(minutes=2)
# Somebody who sits down on the bed, or makes it, starts no night and prolongs none.
_SHORTEST_STAY = timedelta(minutes=10)
LONGEST_ABSENCE = timedelta(minutes=90)
# A device that is silent for longer was switched off between two sleeps.
_LONGEST_OUTAGE = timedelta(hours=6)
# The longer an outage, the shorter the night must be in which it lies, so that an afternoon's nap
# is not joined to the night: the night, with the outage counted twice, lasts at most this long.
_LONGEST_BRIDGED = timedelta(hours=16)
SHORTEST_MAIN_SLEEP = timedelta(hours=3)
# A sleep this long is no nap, even beside a longer one.
_FULL_SLEEP = timedelta(hours=4)
# A recording up to this long is one night from end to end, whatever it shows.
LONGEST_RECORDING = timedelta(hours=14)
# Somebody who never leaves the bed gets a night from each noon to the next.
_LONGEST_NIGHT = timedelta(hours=20)
# An entry or exit was seen if the bed was empty for `FLICKER` within this time of it.
_EDGE = timedelta(minutes=5)


class Period(NamedTuple):
    """A span of time, without its end."""

    start: datetime
    end: datetime

    @property
    def length(self) -> timedelta:
        return self.end - self.start

    def overlaps(self, other: "Period") -> bool:
        return self.start < other.end and other.start < self.end

    def overlap(self, other: "Period") -> timedelta:
        """How much time the two share."""
        return max(self.clip(other).length, timedelta(0))

    def clip(self, other: "Period") -> "Period":
        return Period(max(self.start, other.start), min(self.end, other.end))

    def widen(self, by: timedelta) -> "Period":
        return Period(self.start - by, self.end + by)


def find_nights(
    present: Iterable[Period],
    zone: tzinfo,
    recordings: Iterable[Period] = (),
    empty: Iterable[Period] | None = None,
) -> list[Period]:
    """Find nights and naps, in order. Times are UTC.

    `recordings` were begun and ended on purpose. `empty` is when the bed was seen to be empty;
    about other time nothing is known. Without it, the bed was empty whenever nobody was present.
    """
    whole = [recording for recording in recordings if recording.length <= LONGEST_RECORDING]
    absences = None if empty is None else join(empty)
    # Presence within a recording must change nothing: it is not always worked out.
    stays = join(_stays(subtract(join(present), whole), absences) + whole, LONGEST_ABSENCE)
    return [night for stay in _across_outages(stays, absences) for night in _by_noon(stay, zone)]


def edges_observed(
    night: Period, empty: Sequence[Period], sent: Sequence[Period]
) -> tuple[bool, bool]:
    """Whether the night really began and ended where its signal does.

    That is so if the bed was seen empty just before or after it, or if the device was switched on
    or off there. `sent` is all the time for which it sent anything. Both lists are joined.
    """
    start, end = night
    sides = (
        (Period(start - _EDGE, start), Period(start - _LONGEST_OUTAGE, start - _EDGE)),
        (Period(end, end + _EDGE), Period(end + _EDGE, end + _LONGEST_OUTAGE)),
    )
    entry, leaving = (
        _covered(empty, near) >= FLICKER or not _covered(sent, beyond) for near, beyond in sides
    )
    return entry, leaving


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


def join(periods: Iterable[Period], longest_gap: timedelta = timedelta(0)) -> list[Period]:
    """Sort the periods, and merge those that are at most `longest_gap` apart."""
    joined: list[Period] = []
    for period in sorted(periods):
        if joined and period.start - joined[-1].end <= longest_gap:
            joined[-1] = Period(joined[-1].start, max(joined[-1].end, period.end))
        else:
            joined.append(period)
    return joined


def subtract(periods: Iterable[Period], others: Iterable[Period]) -> list[Period]:
    """What is left of the periods outside the others."""
    rest = list(periods)
    for other in others:
        parts = (
            (Period(start, min(end, other.start)), Period(max(start, other.end), end))
            for start, end in rest
        )
        rest = [part for pair in parts for part in pair if part.start < part.end]
    return rest


def clip(periods: Iterable[Period], span: Period) -> list[Period]:
    """What is left of the periods inside the span."""
    return [period.clip(span) for period in periods if period.overlap(span)]


def _covered(joined: Sequence[Period], within: Period) -> timedelta:
    first = bisect_right(joined, within.start, key=lambda period: period.end)
    later = (joined[index] for index in range(first, len(joined)))
    inside = takewhile(lambda period: period.start < within.end, later)
    return sum((period.overlap(within) for period in inside), timedelta(0))


def _absence(gap: Period, absences: Sequence[Period] | None) -> timedelta:
    return gap.length if absences is None else _covered(absences, gap)


def _stays(present: Sequence[Period], absences: Sequence[Period] | None) -> list[Period]:
    """Join presence across flickers and short holes. A hole adds nothing to a stay's length."""
    stays: list[tuple[Period, timedelta]] = []
    for period in present:
        if stays:
            stay, seen = stays[-1]
            gap = Period(stay.end, period.start)
            if gap.length <= _SHORTEST_STAY and (away := _absence(gap, absences)) <= FLICKER:
                stays[-1] = Period(stay.start, period.end), seen + away + period.length
                continue
        stays.append((period, period.length))
    return [stay for stay, seen in stays if seen >= _SHORTEST_STAY]


def _across_outages(stays: Sequence[Period], absences: Sequence[Period] | None) -> list[Period]:
    """Join stays between which the bed was not seen empty for long, the closest first."""
    nights = list(stays)
    gaps = (Period(one.end, other.start) for one, other in pairwise(stays))
    for gap in sorted(gaps, key=lambda gap: gap.length):
        index = [night.end for night in nights].index(gap.start)
        joined = Period(nights[index].start, nights[index + 1].end)
        is_outage = gap.length <= _LONGEST_OUTAGE and _absence(gap, absences) <= LONGEST_ABSENCE
        if is_outage and joined.length + gap.length <= _LONGEST_BRIDGED:
            nights[index : index + 2] = [joined]
    return nights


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
