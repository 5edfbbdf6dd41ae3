"""Spans of time, and lists of them."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import takewhile
from typing import NamedTuple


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


def covered(joined: Sequence[Period], within: Period) -> timedelta:
    """How much of a span the joined periods cover."""
    first = bisect_right(joined, within.start, key=lambda period: period.end)
    later = (joined[index] for index in range(first, len(joined)))
    inside = takewhile(lambda period: period.start < within.end, later)
    return sum((period.overlap(within) for period in inside), timedelta(0))
