"""Finding nights in the evidence of a bed. docs/nights.md gives the rules."""

from collections.abc import Iterable, Sequence
from datetime import datetime, time, timedelta, tzinfo
from itertools import pairwise

from nightwave.analysis.limits import Stays
from nightwave.sleep.periods import Period, covered, join, subtract


def find_nights(
    present: Iterable[Period],
    zone: tzinfo,
    recordings: Iterable[Period] = (),
    empty: Iterable[Period] | None = None,
    weak: Iterable[Period] = (),
) -> list[Period]:
    """Find nights and naps, in order. Times are UTC.

    `recordings` were begun and ended on purpose. `empty` is when the bed was seen to be empty;
    about other time nothing is known. Without it, the bed was empty whenever nobody was present.
    `weak` is when a sensor saw somebody and no breathing, which makes no night by itself.
    """
    whole = [recording for recording in recordings if recording.length <= Stays.LONGEST_RECORDING]
    absences = None if empty is None else join(empty)
    # Presence within a recording must change nothing: it is not always worked out.
    breathing, faint = (subtract(join(each), whole) for each in (present, weak))
    seen = join(breathing + faint, Stays.FLICKER)
    stays = join(_stays(breathing, absences, faint) + whole, Stays.LONGEST_ABSENCE)
    nights = [_with_weak_ends(stay, seen) for stay in _across_outages(stays, absences)]
    return [night for stay in nights for night in _by_noon(stay, zone)]


def edges_observed(
    night: Period, empty: Sequence[Period], sent: Sequence[Period]
) -> tuple[bool, bool]:
    """Whether the night really began and ended where its signal does.

    That is so if the bed was seen empty just before or after it, or if the device was switched on
    or off there. `sent` is all the time for which it sent anything. Both lists are joined.
    """
    start, end = night
    sides = (
        (
            Period(start - Stays.EDGE, start),
            Period(start - Stays.LONGEST_OUTAGE, start - Stays.EDGE),
        ),
        (Period(end, end + Stays.EDGE), Period(end + Stays.EDGE, end + Stays.LONGEST_OUTAGE)),
    )
    entry, leaving = (
        covered(empty, near) >= Stays.FLICKER or not covered(sent, beyond) for near, beyond in sides
    )
    return entry, leaving


def _absence(gap: Period, absences: Sequence[Period] | None) -> timedelta:
    return gap.length if absences is None else covered(absences, gap)


def _stays(
    present: Sequence[Period], absences: Sequence[Period] | None, weak: Sequence[Period]
) -> list[Period]:
    """Join presence across flickers, short holes and weak signal. Only flickers add to a stay."""
    stays: list[tuple[Period, timedelta]] = []
    for period in present:
        if stays:
            stay, seen = stays[-1]
            gap = Period(stay.end, period.start)
            blind = gap.length - min(covered(weak, gap), Stays.LONGEST_WEAK_EDGE)
            if blind <= Stays.SHORTEST_STAY and (away := _absence(gap, absences)) <= Stays.FLICKER:
                stays[-1] = Period(stay.start, period.end), seen + away + period.length
                continue
        stays.append((period, period.length))
    return [stay for stay, seen in stays if seen >= Stays.SHORTEST_STAY]


def _across_outages(stays: Sequence[Period], absences: Sequence[Period] | None) -> list[Period]:
    """Join stays between which the bed was not seen empty for long, the closest first."""
    nights = list(stays)
    gaps = (Period(one.end, other.start) for one, other in pairwise(stays))
    for gap in sorted(gaps, key=lambda gap: gap.length):
        index = [night.end for night in nights].index(gap.start)
        joined = Period(nights[index].start, nights[index + 1].end)
        is_outage = (
            gap.length <= Stays.LONGEST_OUTAGE and _absence(gap, absences) <= Stays.LONGEST_ABSENCE
        )
        if is_outage and joined.length + gap.length <= Stays.LONGEST_BRIDGED:
            nights[index : index + 2] = [joined]
    return nights


def _with_weak_ends(stay: Period, seen: Sequence[Period]) -> Period:
    """Take in the weak signal with which a stay begins and ends.

    More than an hour of it may be a flag that is stuck, and is left out.
    """

    def taken(weak: timedelta) -> timedelta:
        return weak if weak <= Stays.LONGEST_WEAK_EDGE else timedelta()

    start, end = stay
    before = next((start - each.start for each in seen if each.start < start < each.end), None)
    after = next((each.end - end for each in seen if each.start < end < each.end), None)
    return Period(start - taken(before or timedelta()), end + taken(after or timedelta()))


def _by_noon(stay: Period, zone: tzinfo) -> list[Period]:
    if stay.length <= Stays.LONGEST_NIGHT:
        return [stay]
    first = stay.start.astimezone(zone).date()
    noons = (
        datetime.combine(first + timedelta(days=day), time(12), zone).astimezone(stay.start.tzinfo)
        for day in range(stay.length.days + 2)
    )
    cuts = [
        noon
        for noon in noons
        if stay.start + Stays.SHORTEST_STAY <= noon <= stay.end - Stays.SHORTEST_STAY
    ]
    return [Period(start, end) for start, end in pairwise([stay.start, *cuts, stay.end])]
