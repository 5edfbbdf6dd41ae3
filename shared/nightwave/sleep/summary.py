"""A night in a few figures: what lists, trends and alerts are made of."""

import datetime as dt
from collections.abc import Iterable
from typing import Literal
from uuid import UUID

from pydantic import BaseModel

from nightwave.report import Report
from nightwave.sleep.events import CLEAR_AHI, Severity
from nightwave.sleep.oximetry import Oximetry

Measure = Literal[
    "ahi",
    "tst_min",
    "se_percent",
    "sol_min",
    "waso_min",
    "breathing_rate_per_min",
    "lps_min",
    "odi3",
    "t90_min",
]

# Summaries stored without a verdict have none but this: more unscored time, and their amounts
# of sleep and wake are not to be relied on.
_MOST_UNSCORED_MIN = 30


class Summary(BaseModel, frozen=True):
    model: str
    start: dt.datetime | None
    duration_s: float
    ahi: float | None
    severity: Severity | None
    events: int
    breathing_rate_per_min: float | None
    quality: float | None
    confidence: float | None
    tib_min: float
    unscored_min: float
    tst_min: float | None
    sol_min: float | None
    waso_min: float | None
    se_percent: float | None
    light_min: float | None
    deep_min: float | None
    rem_min: float | None
    fell_asleep_at: dt.datetime | None
    woke_at: dt.datetime | None
    # As in the report. Summaries stored before these were added have none of them.
    lps_min: float | None = None
    observed_sleep_min: float | None = None
    oximetry: Oximetry | None = None
    unsupported: dict[str, str] | None = None

    def supported(self, measure: Measure) -> float | None:
        """The figure, if the evidence supports it. Alerts, trends and advice read no other."""
        if measure in ("odi3", "t90_min"):
            oxygen: float | None = getattr(self.oximetry, measure, None)
            return oxygen
        value: float | None = getattr(self, measure)
        if measure == "ahi":
            return value if self.severity is not None or (value or 0) >= CLEAR_AHI else None
        if self.unsupported is not None:
            return None if measure in self.unsupported else value
        if measure != "breathing_rate_per_min" and self.unscored_min > _MOST_UNSCORED_MIN:
            return None
        return self.sol_min if measure == "lps_min" else value

    @property
    def unscored_percent(self) -> float:
        return 100 * self.unscored_min / self.tib_min if self.tib_min else 100.0


class DatedNight(Summary, frozen=True):
    night_id: UUID
    date: dt.date
    in_bed_at: dt.datetime
    out_of_bed_at: dt.datetime
    is_main: bool = True
    time_zone: str = "UTC"


def values_of(nights: Iterable[Summary], measure: Measure) -> list[float]:
    return [value for night in nights if (value := night.supported(measure)) is not None]


def summarize(report: Report) -> Summary:
    """The figures of a report that lists, trends and alerts need."""
    sleep = [run for run in report.hypnogram.runs() if run.stage.asleep]
    fell_asleep_at = woke_at = None
    if sleep and report.start is not None:
        fell_asleep_at = report.start + dt.timedelta(seconds=sleep[0].onset_s)
        woke_at = report.start + dt.timedelta(seconds=sleep[-1].onset_s + sleep[-1].duration_s)
    return Summary(
        model=f"{report.model.name} {report.model.version}",
        start=report.start,
        duration_s=report.duration_s,
        ahi=report.ahi,
        severity=report.severity,
        events=len(report.events),
        breathing_rate_per_min=report.breathing_rate_per_min,
        quality=report.quality,
        confidence=report.confidence,
        fell_asleep_at=fell_asleep_at,
        woke_at=woke_at,
        observed_sleep_min=report.observed_sleep_min,
        oximetry=report.oximetry,
        unsupported=report.unsupported if report.epoch_evidence else None,
        **{
            name: value
            for name, value in vars(report.statistics).items()
            if name in Summary.model_fields
        },
    )
