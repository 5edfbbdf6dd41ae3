"""Which patterns in a patient's nights call for a clinician's attention."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from enum import StrEnum
from statistics import median
from typing import NamedTuple, cast

from pydantic import BaseModel, Field
from pydantic.config import JsonDict

from nightwave.analysis.indices.oximetry import Oximetry
from nightwave.analysis.reasons import Code
from nightwave.analysis.warnings import AIMING
from nightwave.care.multi_night import (
    ahi_estimate,
    ahi_text,
    change_in,
    has_low_oxygen,
    latest_week,
    nightly_values,
    time_to_fall_asleep_min,
    weekly_ahi,
)
from nightwave.care.summary import DatedNight
from nightwave.care.trends import FEWEST_NIGHTS
from nightwave.sleep.events import Severity, severity

# The latest week, and the baseline before it.
HISTORY_DAYS = 7 + 90
_FEWEST_BASELINE_NIGHTS = 5
# Low oxygen is most urgent from this ODI3, or from this share of the time under 90%.
_URGENT_ODI3 = 30
_URGENT_SHARE_UNDER_90 = 0.3


def _described(schema: JsonDict) -> None:
    """Each threshold's title says what it is, with its unit."""
    for each in cast(dict[str, JsonDict], schema["properties"]).values():
        each["description"] = f"{each['title']}."


class Thresholds(
    BaseModel, frozen=True, extra="forbid", allow_inf_nan=False, json_schema_extra=_described
):
    """The limits of the alerts and of CBT-I."""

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
    LOW_OXYGEN = "low_oxygen"


class Finding(NamedTuple):
    concern: Concern
    # 3 is the most urgent, 1 a technical matter.
    urgency: int
    reason: str


# A device that sends only such signal makes no night, so the nights cannot tell of it.
NO_PERSON = Finding(
    Concern.POOR_SIGNAL, 1, "The device sends hours of hum, a machine's rhythm or lost samples"
)
WEAK_SIGNAL = Finding(
    Concern.POOR_SIGNAL,
    1,
    f"Weak signal: the sensor sees somebody for hours, and no night. {AIMING}",
)


def findings(
    sleeps: Sequence[DatedNight], limits: Thresholds, *, child: bool = False
) -> Iterator[Finding]:
    """What calls for attention in a patient's nights and naps, which are oldest first."""
    yield from _poor_signal(sleeps, limits)
    yield from _high_ahi(sleeps, limits, child)
    yield from _rising_ahi(sleeps, limits)
    yield from _low_oxygen(sleeps)
    yield from _insomnia(sleeps, limits)
    yield from _breathing_rate(sleeps, limits)


def silence(silent_for: timedelta, limits: Thresholds) -> Iterator[Finding]:
    """The finding, if a device has been silent for too long."""
    hours = silent_for / timedelta(hours=1)
    if hours >= limits.silent_hours:
        span = f"{hours:.0f} h" if hours < 48 else f"{hours // 24:.0f} days"
        yield Finding(Concern.SILENT_DEVICE, 1, f"No signal from the device for {span}")


def _poor_signal(sleeps: Sequence[DatedNight], limits: Thresholds) -> Iterator[Finding]:
    last = [each for each in sleeps if each.is_main and each.has_breathing][-3:]
    poor = [night for night in last if night.unscored_percent > limits.unscored_percent]
    if len(poor) >= min(2, len(last)) > 0:
        reason = f"Over {limits.unscored_percent:g}% unscored on {_count(poor, last, 'last ')}"
        if 2 * sum(n.weak_min or 0 for n in poor) > sum(n.unscored_min for n in poor):
            reason += f", mostly for a weak signal. {AIMING}"
        yield Finding(Concern.POOR_SIGNAL, 1, reason)


def _high_ahi(sleeps: Sequence[DatedNight], limits: Thresholds, child: bool) -> Iterator[Finding]:
    ahi = weekly_ahi(sleeps, child=child)
    if ahi is None or ahi.value < limits.ahi_high:
        return
    reason = f"AHI {ahi_text(ahi.value)}{' or more' if ahi.at_least else ''} "
    reason += f"over {ahi.nights} nights" if ahi.nights > 1 else "on one night"
    if child or ahi.grade:
        reason += f" ({'a child' if child else ahi.grade})"
    yield Finding(Concern.HIGH_AHI, 3 if severity(ahi.value) is Severity.SEVERE else 2, reason)


def _rising_ahi(sleeps: Sequence[DatedNight], limits: Thresholds) -> Iterator[Finding]:
    week = latest_week(sleeps, "ahi")
    baseline = sleeps[: len(sleeps) - len(week)]
    before, now, rise = ahi_estimate(baseline), ahi_estimate(week), change_in(baseline, week, "ahi")
    if not (before and now and rise) or before.nights < _FEWEST_BASELINE_NIGHTS:
        return
    if rise.value >= limits.ahi_rise and rise.excludes_zero:
        reason = f"AHI up from {ahi_text(before.value)} to {ahi_text(now.value)}"
        yield Finding(Concern.RISING_AHI, 2, reason)


def _low_oxygen(sleeps: Sequence[DatedNight]) -> Iterator[Finding]:
    week = [each for each in latest_week(sleeps, "t90_min") if each.oximetry is not None]
    low = [each.oximetry for each in week if each.oximetry and has_low_oxygen(each)]
    if not low:
        return

    def gravity(oxygen: Oximetry) -> float:
        share_under_90 = (oxygen.t90_min or 0) / max(1, oxygen.valid_min)
        return max((oxygen.odi3 or 0) / _URGENT_ODI3, share_under_90 / _URGENT_SHARE_UNDER_90)

    worst = max(low, key=gravity)
    figures = (
        ("ODI3 {:.0f}", worst.odi3),
        ("{:.0f} min under 90%", worst.t90_min),
        ("lowest {:.0f}%", worst.lowest_percent),
    )
    shown = ", ".join(form.format(value) for form, value in figures if value is not None)
    nights = "one night:" if len(week) == 1 else f"{len(low)} of {len(week)} nights; at worst"
    urgency = 3 if gravity(worst) >= 1 else 2
    yield Finding(Concern.LOW_OXYGEN, urgency, f"Low oxygen on {nights} {shown}")


def _insomnia(sleeps: Sequence[DatedNight], limits: Thresholds) -> Iterator[Finding]:
    waits = [
        (night.date, minutes)
        for night in sleeps
        if night.is_main and (minutes := _wait_for_sleep_min(night)) is not None
    ]
    week = [minutes for day, minutes in waits if day > waits[-1][0] - timedelta(days=7)]
    slow = [minutes for minutes in week if minutes > limits.latency_min]
    if len(slow) > limits.latency_nights:
        reason = f"Over {limits.latency_min:g} min to fall asleep on {_count(slow, week)} in a week"
        yield Finding(Concern.INSOMNIA, 2, reason)


def _wait_for_sleep_min(night: DatedNight) -> float | None:
    """The time to fall asleep, or the whole of a night that was seen to have no lasting sleep."""
    minutes = time_to_fall_asleep_min(night)
    was_seen = (
        night.supported("tst_min") is not None
        and night.reason_codes.get("lps_min") != Code.LATENCY_UNSEEN
    )
    return night.tib_min if minutes is None and was_seen else minutes


def _breathing_rate(sleeps: Sequence[DatedNight], limits: Thresholds) -> Iterator[Finding]:
    """Compare the last three nights, not the week: an infection shows within days."""
    rates = nightly_values(sleeps, "breathing_rate_per_min")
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
