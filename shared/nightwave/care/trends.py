"""What several nights say together, and how sure that is."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from statistics import fmean, variance
from typing import Annotated

from pydantic import Field
from scipy.special import stdtrit

DAY_MIN = 24 * 60
# With fewer nights an interval is too wide to mean anything.
FEWEST_NIGHTS = 3


@dataclass(frozen=True)
class Estimate:
    """A mean with its interval, which is None for too few nights."""

    value: Annotated[float, Field(description="The mean, in the unit of its measure.")]
    low: Annotated[float | None, Field(description="The interval's lower end, in the same unit.")]
    high: Annotated[float | None, Field(description="The interval's upper end, in the same unit.")]
    nights: Annotated[int, Field(description="The number of nights that it rests on.")]

    @property
    def excludes_zero(self) -> bool:
        return self.low is not None and self.high is not None and (self.low > 0 or self.high < 0)


def mean_estimate(values: Sequence[float]) -> Estimate | None:
    """The mean of a quantity that cannot be negative, with Student's 95% interval."""
    if not values:
        return None
    mean, count = fmean(values), len(values)
    if count < FEWEST_NIGHTS:
        return Estimate(mean, None, None, count)
    margin = _t(count - 1) * math.sqrt(variance(values) / count)
    return Estimate(mean, max(0.0, mean - margin), mean + margin, count)


def difference_estimate(before: Sequence[float], after: Sequence[float]) -> Estimate | None:
    """After minus before, with Welch's 95% interval."""
    if not before or not after:
        return None
    change, count = fmean(after) - fmean(before), len(before) + len(after)
    if min(len(before), len(after)) < FEWEST_NIGHTS:
        return Estimate(change, None, None, count)
    errors = [(variance(side) / len(side), len(side)) for side in (before, after)]
    total = sum(error for error, _ in errors)
    if total == 0:
        return Estimate(change, change, change, count)
    freedom = 1 / sum((error / total) ** 2 / (size - 1) for error, size in errors)
    margin = _t(freedom) * math.sqrt(total)
    return Estimate(change, change - margin, change + margin, count)


def clock_min(moment: datetime | time) -> float:
    """Minutes since midnight."""
    return moment.hour * 60 + moment.minute + moment.second / 60


def at_clock(minutes: float) -> time:
    """The time of day that many minutes after midnight."""
    return time(*divmod(round(minutes) % DAY_MIN, 60))


def clock_offset_min(minutes: float, reference_min: float) -> float:
    """The short way round the clock: 00:10 is 20 minutes after 23:50."""
    return (minutes - reference_min + DAY_MIN / 2) % DAY_MIN - DAY_MIN / 2


def usual_clock_min(times_min: Sequence[float]) -> float:
    """The circular mean of clock times."""
    turn = cmath.phase(sum(cmath.rect(1, math.tau * minutes / DAY_MIN) for minutes in times_min))
    return turn / math.tau * DAY_MIN % DAY_MIN


def clock_spread_min(times_min: Sequence[float]) -> float | None:
    """The standard deviation of clock times."""
    if len(times_min) < FEWEST_NIGHTS:
        return None
    usual = usual_clock_min(times_min)
    return math.sqrt(variance(clock_offset_min(minutes, usual) for minutes in times_min))


def _t(freedom: float) -> float:
    return float(stdtrit(freedom, 0.975))
