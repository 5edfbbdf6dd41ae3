"""Finding nights in the evidence of a bed, and dating them. docs/nights.md gives the rules."""

from collections.abc import Iterable, Sequence
from datetime import datetime, time, timedelta, tzinfo
from itertools import pairwise

from nightwave.sleep.periods import Period, covered, join, subtract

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
# A recording up to this long is one night from end to end, whatever it shows.
LONGEST_RECORDING = timedelta(hours=14)
# Somebody who never leaves the bed gets a night from each noon to the next.
_LONGEST_NIGHT = timedelta(hours=20)
# An entry or exit was seen if the bed was empty for `FLICKER` within this time of it.
_EDGE = timedelta(minutes=5)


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
        covered(empty, near) >= FLICKER or not covered(sent, beyond) for near, beyond in sides
    )
    return entry, leaving


def _absence(gap: Period, absences: Sequence[Period] | None) -> timedelta:
    return gap.length if absences is None else covered(absences, gap)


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
