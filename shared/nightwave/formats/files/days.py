"""Telling the nights of one file apart."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import pairwise

from nightwave.formats.files import limits
from nightwave.formats.files.reading import Reading, Span

DAY_S = 86_400
# A shorter break is part of the night.
LONGEST_BREAK_S = 4 * 3600
# More than this without a break is more than one day's recording.
LONGEST_DAY_S = 30 * 3600
_LONGEST_NIGHT_S = 16 * 3600
_SHORTEST_NIGHT_S = 900


def joined(spans: Iterable[Span], longest_s: float = _LONGEST_NIGHT_S) -> list[Span]:
    """Spans joined across short breaks, and across long ones that leave a night of usual length."""
    parts: list[Span] = []
    for span in sorted(spans):
        if parts and span.begin_s - parts[-1].end_s <= LONGEST_BREAK_S:
            parts[-1] = Span(parts[-1].begin_s, max(parts[-1].end_s, span.end_s))
        else:
            parts.append(span)
    nights = parts[:1]
    for part in parts[1:]:
        if part.end_s - nights[-1].begin_s <= longest_s:
            nights[-1] = Span(nights[-1].begin_s, part.end_s)
        else:
            nights.append(part)
    return nights


def days_of(span: Span, origin: datetime | None) -> list[Span]:
    """A span of several days, cut at each local noon, or else every 24 hours."""
    if span.end_s - span.begin_s <= LONGEST_DAY_S:
        return [span]
    limits.check_duration(span.end_s - span.begin_s)
    first_s = float(DAY_S)
    if origin and origin.utcoffset() != timedelta():
        start = origin + timedelta(seconds=span.begin_s)
        first_s = (DAY_S / 2 - 3600 * start.hour - 60 * start.minute - start.second) % DAY_S
    cuts_s = [span.begin_s + first_s + day * DAY_S for day in range(15)]
    inner = [s for s in cuts_s if span.begin_s + LONGEST_BREAK_S < s < span.end_s - LONGEST_BREAK_S]
    return [Span(*pair) for pair in pairwise([span.begin_s, *inner, span.end_s])]


def recorded_night(spans: list[Span], origin: datetime | None, reading: Reading) -> Span:
    """The part to read of a recording that has samples in these spans."""
    parts = joined(spans)
    everything = Span(parts[0].begin_s, parts[-1].end_s)
    nights = [part for part in parts if part.end_s - part.begin_s >= _SHORTEST_NIGHT_S]
    if (
        reading.whole
        or len(parts) == 1
        or not nights
        or everything.end_s - everything.begin_s <= DAY_S
    ):
        return everything
    if len(nights) < len(parts):
        reading.warnings.append(
            "Stretches of under 15 minutes that lie hours away from any night were left out."
        )
    if len(nights) == 1:
        return nights[0]
    nights = [day for night in nights for day in days_of(night, origin)]
    return nights[reading.choose_night(nights, origin)]
