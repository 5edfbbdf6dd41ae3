"""Sleep restriction in CBT-I: keeping to a bed window, and adjusting it week by week."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from statistics import fmean
from typing import Annotated, NamedTuple

from pydantic import Field

from nightwave.care.attention import Thresholds
from nightwave.care.summary import DatedNight
from nightwave.care.trends import DAY_MIN, at_clock, clock_min, clock_offset_min, usual_clock_min

FEWEST_NIGHTS_A_WEEK = 5
# Longer than this in bed is more often a slip between morning and evening than true.
LONGEST_LIKELY_IN_BED_MIN = 14 * 60
_LONGEST_WINDOW_MIN = 9 * 60
_ROUND_TO_MIN = 15


@dataclass(frozen=True)
class Window:
    """The clock times of going to bed and of getting up."""

    bedtime: time
    rise_time: time

    @property
    def length_min(self) -> float:
        return (clock_min(self.rise_time) - clock_min(self.bedtime)) % DAY_MIN

    def elapsed_min(self, morning: date, zone: tzinfo) -> float:
        """Its true length on one night, which differs when the clocks change."""
        up = datetime.combine(morning, self.rise_time, zone)
        to_bed = up - timedelta(minutes=self.length_min)
        return max(0.0, (up.astimezone(UTC) - to_bed.astimezone(UTC)) / timedelta(minutes=1))


@dataclass(frozen=True)
class Adherence:
    """How a night kept to its bed window."""

    to_bed_min: Annotated[float, Field(description="Minutes after bedtime; negative is early.")]
    up_min: Annotated[float, Field(description="Minutes after rising time; negative is early.")]
    kept: Annotated[bool, Field(description="Whether the time in bed stayed within the window.")]


class Slept(NamedTuple):
    """One night, from a diary or from the sensor."""

    rise_min: float
    in_bed_min: float
    asleep_min: float


class Suggestion(NamedTuple):
    window: Window
    reason: str


def adherence(night: DatedNight, window: Window, zone: tzinfo, limits: Thresholds) -> Adherence:
    """Judge a night. Going to bed late keeps the window: the therapy says to wait until sleepy."""
    to_bed_min = clock_offset_min(
        clock_min(night.in_bed_at.astimezone(zone)), clock_min(window.bedtime)
    )
    up_min = clock_offset_min(
        clock_min(night.out_of_bed_at.astimezone(zone)), clock_min(window.rise_time)
    )
    slack_min = limits.window_tolerance_min
    return Adherence(
        round(to_bed_min), round(up_min), to_bed_min >= -slack_min and up_min <= slack_min
    )


def suggest_window(
    current: Window | None, week: Sequence[Slept], limits: Thresholds
) -> Suggestion | None:
    """Suggest the next window, by moving bedtime only. None with too few nights."""
    if len(week) < FEWEST_NIGHTS_A_WEEK:
        return None
    asleep_min = fmean(night.asleep_min for night in week)
    if current is None:
        rise_min = _rounded(usual_clock_min([night.rise_min for night in week]))
        length_min = min(max(_rounded(asleep_min), limits.shortest_window_min), _LONGEST_WINDOW_MIN)
        reason = (
            f"Start from the mean sleep time of {asleep_min / 60:.1f} h and the usual rising time."
        )
        return Suggestion(Window(at_clock(rise_min - length_min), at_clock(rise_min)), reason)

    efficiency = 100 * asleep_min / fmean(night.in_bed_min for night in week)
    step_min = 0.0
    if efficiency >= limits.extend_at_percent:
        step_min = min(limits.window_step_min, max(0, _LONGEST_WINDOW_MIN - current.length_min))
    elif efficiency < limits.restrict_below_percent:
        step_min = -min(
            limits.window_step_min, max(0, current.length_min - limits.shortest_window_min)
        )
    change = f"go to bed {abs(step_min):g} min {'earlier' if step_min > 0 else 'later'}"
    window = Window(at_clock(clock_min(current.bedtime) - step_min), current.rise_time)
    return Suggestion(
        window,
        f"Sleep efficiency was {efficiency:.0f}%: {change if step_min else 'keep the window'}.",
    )


def _rounded(minutes: float) -> int:
    return round(minutes / _ROUND_TO_MIN) * _ROUND_TO_MIN
