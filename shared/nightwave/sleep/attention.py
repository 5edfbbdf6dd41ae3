"""Which patterns in a patient's nights call for a clinician's attention."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from enum import StrEnum
from statistics import fmean, median
from typing import NamedTuple

from pydantic import BaseModel, Field

from nightwave.sleep.events import Severity, severity
from nightwave.sleep.summary import DatedNight, values_of
from nightwave.sleep.trends import FEWEST_NIGHTS, difference_estimate

# The latest week, and the baseline before it.
HISTORY_DAYS = 7 + 90
_FEWEST_BASELINE_NIGHTS = 5


class Thresholds(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    ahi_high: float = Field(15, gt=0, le=200, title="High AHI, per hour")
    ahi_rise: float = Field(10, gt=0, le=200, title="Rise in AHI over the baseline, per hour")
    latency_min: float = Field(30, gt=0, le=600, title="Long sleep latency, minutes")
    latency_nights: int = Field(2, ge=0, le=7, title="Long latencies allowed in a week")
    breathing_rate_change: float = Field(
        3, gt=0, le=60, title="Change in breathing rate, per minute"
    )
    unscored_percent: float = Field(
        30, gt=0, le=100, title="Poor signal: unscored share of a night, %"
    )
    silent_hours: float = Field(24, gt=0, le=8760, title="Silent device, hours")
    extend_at_percent: float = Field(90, ge=50, le=100, title="CBT-I: lengthen from efficiency, %")
    restrict_below_percent: float = Field(
        80, ge=50, le=100, title="CBT-I: shorten below efficiency, %"
    )
    window_step_min: int = Field(15, ge=5, le=60, title="CBT-I: weekly step, minutes")
    shortest_window_min: int = Field(300, ge=240, le=480, title="CBT-I: shortest window, minutes")
    window_tolerance_min: int = Field(30, ge=0, le=180, title="CBT-I: adherence tolerance, minutes")


class Concern(StrEnum):
    HIGH_AHI = "high_ahi"
    RISING_AHI = "rising_ahi"
    INSOMNIA = "insomnia"
    BREATHING_RATE = "breathing_rate"
    POOR_SIGNAL = "poor_signal"
    SILENT_DEVICE = "silent_device"


class Finding(NamedTuple):
    concern: Concern
    # 3 is the most urgent, 1 a technical matter.
    urgency: int
    reason: str


def findings(nights: Sequence[DatedNight], limits: Thresholds) -> Iterator[Finding]:
    """Of main sleeps, oldest first.

    The week counts back from the latest usable night, not from today: a patient who stops
    recording has not got better.
    """
    poor = [n for n in nights[-3:] if n.unscored_percent > limits.unscored_percent]
    if len(poor) >= min(2, len(nights)) > 0:
        reason = (
            f"Over {limits.unscored_percent:g}% unscored on {_count(poor, nights[-3:], 'last ')}"
        )
        yield Finding(Concern.POOR_SIGNAL, 1, reason)
    usable = usable_nights(nights, limits)
    if usable:
        week_start = usable[-1].date - timedelta(days=6)
        week = [night for night in usable if night.date >= week_start]
        baseline = usable[: -len(week)]
        yield from _apnea(week, baseline, limits)
        yield from _insomnia(week, limits)
        yield from _breathing_rate(usable, limits)


def usable_nights(nights: Sequence[DatedNight], limits: Thresholds) -> list[DatedNight]:
    """A night with much unscored time understates sleep, and is left out of every average."""
    return [night for night in nights if night.unscored_percent <= limits.unscored_percent]


def silence(silent_for: timedelta, limits: Thresholds) -> Iterator[Finding]:
    hours = silent_for / timedelta(hours=1)
    if hours >= limits.silent_hours:
        span = f"{hours:.0f} hours" if hours < 48 else f"{hours // 24:.0f} days"
        yield Finding(Concern.SILENT_DEVICE, 1, f"No signal from the device for {span}")


def _apnea(
    week: Sequence[DatedNight], baseline: Sequence[DatedNight], limits: Thresholds
) -> Iterator[Finding]:
    now, before = values_of(week, "ahi"), values_of(baseline, "ahi")
    if now and (ahi := fmean(now)) >= limits.ahi_high:
        nights = f"over {len(now)} nights" if len(now) > 1 else "on one night"
        urgency = 3 if severity(ahi) is Severity.SEVERE else 2
        yield Finding(Concern.HIGH_AHI, urgency, f"AHI {ahi:.0f} {nights} ({severity(ahi)})")
    rise = difference_estimate(before, now) if len(before) >= _FEWEST_BASELINE_NIGHTS else None
    if rise and rise.value >= limits.ahi_rise and rise.excludes_zero:
        yield Finding(Concern.RISING_AHI, 2, f"AHI up from {fmean(before):.0f} to {fmean(now):.0f}")


def _insomnia(week: Sequence[DatedNight], limits: Thresholds) -> Iterator[Finding]:
    # A night without any sleep has no latency, and is the worst of all.
    slow = [n for n in week if (n.tib_min if n.sol_min is None else n.sol_min) > limits.latency_min]
    if len(slow) > limits.latency_nights:
        reason = f"Over {limits.latency_min:g} min to fall asleep on {_count(slow, week)} in a week"
        yield Finding(Concern.INSOMNIA, 2, reason)


def _breathing_rate(nights: Sequence[DatedNight], limits: Thresholds) -> Iterator[Finding]:
    """The last three nights, not the week: an infection shows within days."""
    rates = values_of(nights, "breathing_rate_per_min")
    recent, baseline = rates[-FEWEST_NIGHTS:], rates[:-FEWEST_NIGHTS]
    if len(baseline) >= _FEWEST_BASELINE_NIGHTS:
        now, usual = median(recent), median(baseline)
        if abs(now - usual) >= limits.breathing_rate_change:
            reason = f"Breathing rate {now:.1f} a minute, against a usual {usual:.1f}"
            yield Finding(Concern.BREATHING_RATE, 2, reason)


def _count(some: Sequence[object], all_: Sequence[object], which: str = "") -> str:
    if len(all_) == 1:
        return "the only night"
    return f"{len(some)} of {'the ' + which if which else ''}{len(all_)} nights"
