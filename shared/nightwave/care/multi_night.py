"""The figures of several nights together. Pages and alerts both take them from here.

`sleeps` are a patient's nights and naps, oldest first. Only the figures that
`Summary.supported` gives are used.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from statistics import fmean
from typing import Annotated

from pydantic import Field

from nightwave.analysis.reasons import Code
from nightwave.care.summary import DatedNight, Measure, Summary
from nightwave.care.trends import Estimate, difference_estimate, mean_estimate
from nightwave.sleep.events import CLEAR_AHI, Severity, ahi_error, severity

# Observed sleep that outweighs a nap, though it was not the main sleep of its date.
_LONG_SLEEP_MIN = 180
_SIGNS_OF_MISSED_EVENTS = (Code.ODI_ABOVE_AHI, Code.UNCONFIRMED_HYPOPNEAS, Code.PRESENCE_DROPPED)


@dataclass(frozen=True)
class AhiEstimate(Estimate):
    """Events per hour of observed sleep. The interval includes the model's own error."""

    observed_sleep_min: Annotated[float, Field(description="Minutes of sleep that it rests on.")]
    at_least: Annotated[
        bool, Field(description="Events may have been missed, so the interval has no upper end.")
    ]
    grade: Annotated[
        str | None, Field(description='The grades that the interval spans: "mild to moderate".')
    ]
    why_no_grade: Annotated[str | None, Field(description="Why `grade` is null.")]


def nightly(sleeps: Sequence[DatedNight], measure: Measure) -> list[tuple[date, float]]:
    """The supported values of a measure, with their dates.

    Breathing and oxygen are the same matter in any sleep, and give one value for each date.
    Amounts of sleep and wake mean something only for a main sleep.
    """
    found = [(each, value) for each in sleeps if (value := each.supported(measure)) is not None]
    if measure not in ("ahi", "odi3", "t90_min"):
        return [(each.date, value) for each, value in found if _is_full(each, measure)]
    values = []
    for day, group in groupby(found, key=lambda pair: pair[0].date):
        own, figures = zip(*group, strict=True)
        weights = [_weight_min(each, measure) for each in own]
        values.append((day, sum(figures) if measure == "t90_min" else fmean(figures, weights)))
    return values


def nightly_values(sleeps: Sequence[DatedNight], measure: Measure) -> list[float]:
    """The values of `nightly`, without their dates."""
    return [value for _, value in nightly(sleeps, measure)]


def mean_of(sleeps: Sequence[DatedNight], measure: Measure) -> Estimate | None:
    """The mean of a measure with its interval; None if no night supports it."""
    if measure == "ahi":
        return ahi_estimate(sleeps)
    return mean_estimate(nightly_values(sleeps, measure))


def change_in(
    before: Sequence[DatedNight], after: Sequence[DatedNight], measure: Measure
) -> Estimate | None:
    """The later mean minus the earlier, with an interval for the variation between nights."""
    earlier, later = mean_of(before, measure), mean_of(after, measure)
    plain = difference_estimate(nightly_values(before, measure), nightly_values(after, measure))
    if earlier is None or later is None or plain is None:
        return None
    change = later.value - earlier.value
    # A fall to a lower bound may be no fall at all.
    is_open = change < 0 and isinstance(later, AhiEstimate) and later.at_least
    if plain.high is None or is_open:
        return Estimate(change, None, None, plain.nights)
    margin = plain.high - plain.value
    return Estimate(change, change - margin, change + margin, plain.nights)


def ahi_estimate(sleeps: Sequence[DatedNight], *, child: bool = False) -> AhiEstimate | None:
    """The AHI over all the observed sleep, and the grade that it supports."""
    counted = _counted_ahis(sleeps)
    by_night = mean_estimate(nightly_values([each for each, _ in counted], "ahi"))
    if by_night is None:
        return None
    minutes = [_weight_min(each, "ahi") for each, _ in counted]
    value = fmean([ahi for _, ahi in counted], minutes)
    # Added, and not in quadrature: the model errs the same way on each night of one person.
    margin = ahi_error(value) + (0 if by_night.high is None else by_night.high - by_night.value)
    low, high = max(0.0, value - margin), value + margin
    at_least = any(is_lower_bound(each) for each, _ in counted)
    too_few = by_night.high is None
    in_doubt_min = sum(_weight_min(each, "ahi") for each, _ in counted if _may_be_too_high(each))

    why_no_grade = None
    if child:
        why_no_grade = "the grades are for adults"
    elif severity(low) is Severity.NORMAL and any(map(has_low_oxygen, sleeps)):
        why_no_grade = "oxygen was abnormal"
    elif severity(low) is Severity.NORMAL and at_least:
        why_no_grade = "events may have been missed"
    elif severity(low) is Severity.NORMAL and any(map(_may_hide_apnea, sleeps)):
        why_no_grade = "a night that could not be graded showed more"
    elif in_doubt_min > sum(minutes) / 2:
        why_no_grade = "too much of the signal was lost"
    elif too_few and low < CLEAR_AHI:
        why_no_grade = "too few nights"
    return AhiEstimate(
        value=value,
        low=None if too_few else low,
        high=None if too_few or at_least else high,
        nights=by_night.nights,
        observed_sleep_min=sum(minutes),
        at_least=at_least,
        grade=None if why_no_grade else _grades(low, None if at_least else high),
        why_no_grade=why_no_grade,
    )


def weekly_ahi(sleeps: Sequence[DatedNight], *, child: bool = False) -> AhiEstimate | None:
    """The AHI of the latest week that has one."""
    return ahi_estimate(latest_week(sleeps, "ahi"), child=child)


def latest_week(sleeps: Sequence[DatedNight], measure: Measure) -> list[DatedNight]:
    """The sleeps from the start of the last seven dates on which `measure` was observed.

    It does not count back from today: a patient who stops recording has not got better. Nor does
    a nap that shows nothing push a week of nights out.
    """
    observed = [each for each in sleeps if each.supported(measure) is not None]
    telling = [each for each in observed if _is_long(each, measure) or _shows_illness(each)]
    if not observed:
        return []
    since = (telling or observed)[-1].date - timedelta(days=6)
    return [each for each in sleeps if each.date >= since]


def has_low_oxygen(sleep: Summary) -> bool:
    """Whether its oximetry was plainly abnormal."""
    return sleep.oximetry is not None and sleep.oximetry.abnormal


def time_to_fall_asleep_min(sleep: Summary) -> float | None:
    """The latency that alerts and the patient's words go by, if it was observed.

    It is the latency to persistent sleep, unless the night has clear apnea. Its arousals can keep
    any ten minutes from being unbroken for an hour, in somebody who fell asleep at once.
    """
    has_apnea = (sleep.supported("ahi") or 0) >= CLEAR_AHI
    lacks_lps = sleep.reason_codes.get("lps_min") == Code.NOT_MEASURED
    return sleep.supported("sol_min" if has_apnea or lacks_lps else "lps_min")


def is_lower_bound(sleep: Summary) -> bool:
    """Whether the verdict on its AHI is that the truth is at least as high."""
    return "ahi" in sleep.reason_codes


def ahi_text(ahi: float) -> str:
    """An AHI of several nights, to no more digits than it has."""
    return f"{ahi:.0f}" if ahi >= CLEAR_AHI else f"{ahi:.1f}"


def _counted_ahis(sleeps: Sequence[DatedNight]) -> list[tuple[DatedNight, float]]:
    """The supported AHIs. A lower bound short of clear illness can only raise their mean."""
    found = [(each, ahi) for each in sleeps if (ahi := each.supported("ahi")) is not None]
    firm = [(each, ahi) for each, ahi in found if ahi >= CLEAR_AHI or not is_lower_bound(each)]
    if not firm:
        return found
    mean = fmean([ahi for _, ahi in firm], [_weight_min(each, "ahi") for each, _ in firm])
    return [(each, ahi) for each, ahi in found if ahi > mean or (each, ahi) in firm]


def _may_hide_apnea(sleep: DatedNight) -> bool:
    """Whether a night that is in no mean speaks against calling the others normal."""
    if sleep.ahi is None or sleep.supported("ahi") is not None:
        return False
    saw_more = sleep.reason_codes.get("severity") in _SIGNS_OF_MISSED_EVENTS
    return saw_more or severity(sleep.ahi) is not Severity.NORMAL


def _grades(low: float, high: float | None) -> str:
    least = severity(low)
    if least is Severity.SEVERE or (high is not None and severity(high) is least):
        return least.value
    return f"at least {least}" if high is None else f"{least} to {severity(high)}"


def _weight_min(sleep: DatedNight, measure: Measure) -> float:
    """The time over which a measure was observed."""
    if measure in ("odi3", "t90_min") and sleep.oximetry is not None:
        return max(1.0, sleep.oximetry.valid_min)
    return max(1.0, sleep.observed_sleep_min or sleep.tst_min or 0)


def _is_long(sleep: DatedNight, measure: Measure) -> bool:
    return sleep.is_main or _weight_min(sleep, measure) >= _LONG_SLEEP_MIN


def _is_full(sleep: DatedNight, measure: Measure) -> bool:
    return _is_long(sleep, measure) if measure == "breathing_rate_per_min" else sleep.is_main


def _may_be_too_high(sleep: DatedNight) -> bool:
    return sleep.severity is None and not is_lower_bound(sleep)


def _shows_illness(sleep: DatedNight) -> bool:
    return (sleep.supported("ahi") or 0) >= CLEAR_AHI or has_low_oxygen(sleep)
