"""A night in a few figures: what lists, trends and alerts are made of."""

import datetime as dt
from collections.abc import Iterable
from typing import Literal
from uuid import UUID

from pydantic import BaseModel, model_validator

from nightwave.analysis.indices.oximetry import Oximetry
from nightwave.analysis.reasons import Code
from nightwave.analysis.upgrades import upgraded_summary
from nightwave.analysis.verdict import is_child
from nightwave.epochs import EPOCH_S
from nightwave.report import Report
from nightwave.signal.evidence import WEAK, Evidence
from nightwave.sleep.events import CLEAR_AHI, Severity, severity
from nightwave.sleep.hypnogram import Stage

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


class Summary(BaseModel, frozen=True, use_attribute_docstrings=True):
    model: str
    """The name and version of the model."""
    start: dt.datetime | None
    """The time of the first sample."""
    duration_s: float
    """Seconds from the first sample to the last."""
    ahi: float | None
    """Events per hour of observed sleep."""
    severity: Severity | None
    """The grade of the AHI; null where the evidence supports none."""
    events: int
    """How many apneas and hypopneas were counted."""
    breathing_rate_per_min: float | None
    """The median number of breaths per minute."""
    quality: float | None
    """The mean signal quality, from 0 to 1."""
    confidence: float | None
    """The model's own confidence, from 0 to 1."""
    tib_min: float
    """Minutes in bed."""
    unscored_min: float
    """Minutes in bed that could not be scored."""
    tst_min: float | None
    """Minutes of sleep."""
    sol_min: float | None
    """Minutes from going to bed to the first sleep."""
    waso_min: float | None
    """Minutes awake after the first sleep, the final wake included."""
    se_percent: float | None
    """Sleep as a percent of the observed time in bed."""
    light_min: float | None
    """Minutes of light sleep."""
    deep_min: float | None
    """Minutes of deep sleep."""
    rem_min: float | None
    """Minutes of REM sleep."""
    fell_asleep_at: dt.datetime | None
    """When the first sleep began."""
    woke_at: dt.datetime | None
    """When the last sleep ended."""
    lps_min: float | None = None
    """Minutes from going to bed to the first ten minutes of unbroken sleep."""
    observed_sleep_min: float | None = None
    """The minutes of sleep that the AHI is taken over."""
    oximetry: Oximetry | None = None
    """Oxygen saturation in figures; null without SpO2."""
    unsupported: dict[str, str] | None = None
    """Figures that the evidence does not support, with the reasons."""
    has_breathing: bool = True
    """False for a recording of oximetry alone."""
    child: bool = False
    """Whether the sleeper was under 18."""
    no_signal_min: float | None = None
    """Minutes with no data, or with a signal that was no body."""
    weak_min: float | None = None
    """Minutes in which the sensor saw somebody and no clear breathing; null if it cannot tell."""
    out_of_bed_min: float | None = None
    """Minutes of `unscored_min` in which it saw the bed empty; null if it cannot tell."""
    reason_codes: dict[str, str] = {}
    """Figures that the evidence does not support, with the codes of the reasons."""

    @model_validator(mode="before")
    @classmethod
    def _upgraded(cls, stored: object) -> object:
        return upgraded_summary(stored) if isinstance(stored, dict) else stored

    def supported(self, measure: Measure) -> float | None:
        """The figure, if the evidence supports it. Alerts, trends and advice read no other."""
        if measure in ("odi3", "t90_min"):
            oxygen: float | None = getattr(self.oximetry, measure, None)
            return oxygen
        value: float | None = getattr(self, measure)
        if measure == "ahi":
            is_sound = self.reason_codes.get("severity") == Code.CHILD
            # A lower bound says something as soon as it is above normal.
            is_raised = "ahi" in self.reason_codes and severity(value or 0) is not Severity.NORMAL
            is_clear = (value or 0) >= CLEAR_AHI
            return value if self.severity or is_sound or is_raised or is_clear else None
        return None if measure in self.reason_codes else value

    @property
    def unscored_percent(self) -> float:
        """The share of the time in bed that the sensor missed. A trip out of bed is not missed."""
        missed_min = self.unscored_min - (self.out_of_bed_min or 0)
        return 100 * missed_min / self.tib_min if self.tib_min else 100.0


class DatedNight(Summary, frozen=True):
    night_id: UUID
    """The night."""
    date: dt.date
    """The date of its morning."""
    in_bed_at: dt.datetime
    """When the night began."""
    out_of_bed_at: dt.datetime
    """When it ended."""
    is_main: bool = True
    """False for a nap or another short sleep."""
    time_zone: str = "UTC"
    """The IANA zone in which it was slept."""


def values_of(nights: Iterable[Summary], measure: Measure) -> list[float]:
    return [value for night in nights if (value := night.supported(measure)) is not None]


def summarize(report: Report) -> Summary:
    """The figures of a report that lists, trends and alerts need."""
    sleep = [run for run in report.hypnogram.runs() if run.stage.asleep]
    fell_asleep_at = woke_at = None
    if sleep and report.start is not None:
        fell_asleep_at = report.start + dt.timedelta(seconds=sleep[0].onset_s)
        woke_at = report.start + dt.timedelta(seconds=sleep[-1].onset_s + sleep[-1].duration_s)
    no_signal = sum(
        state in (Evidence.NO_DATA, Evidence.NO_BODY) for state in report.epoch_evidence
    )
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
        unsupported=report.unsupported,
        reason_codes={figure: each.code for each in report.reasons for figure in each.figures},
        has_breathing=report.has_breathing,
        child=is_child(report.age_years),
        weak_min=report.epoch_findings.count(WEAK) * EPOCH_S / 60
        if report.epoch_presence
        else None,
        out_of_bed_min=_out_of_bed_min(report),
        no_signal_min=no_signal * EPOCH_S / 60 if report.epoch_evidence else None,
        **{
            name: value
            for name, value in vars(report.statistics).items()
            if name in Summary.model_fields
        },
    )


def _out_of_bed_min(report: Report) -> float | None:
    if not report.epoch_presence:
        return None
    in_bed = [n for n, is_in in enumerate(report.epoch_in_bed or ()) if is_in] or [0]
    night = slice(in_bed[0], in_bed[-1])
    pairs = zip(report.epoch_presence[night], report.stages[night], strict=True)
    return sum(seen is False and stage is Stage.UNSCORED for seen, stage in pairs) * EPOCH_S / 60
