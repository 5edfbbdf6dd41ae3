"""What the analysis of a recording says. docs/reports.md explains every key."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import zip_longest
from statistics import fmean
from typing import Any

from pydantic import BaseModel, model_validator

from nightwave.analysis.doubts import Doubts, count_of
from nightwave.analysis.events.grounds import EventDoubt
from nightwave.analysis.evidence.spo2 import Desaturation
from nightwave.analysis.indices.events import EventStatistics, event_statistics
from nightwave.analysis.indices.oximetry import Oximetry, with_indices
from nightwave.analysis.observation import Facts, Observation
from nightwave.analysis.reasons import EFFICIENCY, LATENCIES, Reason
from nightwave.analysis.upgrades import upgraded_report
from nightwave.analysis.verdict import decide
from nightwave.signal.evidence import WEAK, Evidence, is_weak
from nightwave.signal.recording import Sensor, SignalKind
from nightwave.sleep.events import Event, Severity, in_sleep, severity
from nightwave.sleep.hypnogram import Hypnogram, Stage
from nightwave.sleep.statistics import SleepStatistics

NOT_A_MEDICAL_DEVICE = "Nightwave is not a medical device; its figures are estimates."


class ModelSummary(BaseModel, frozen=True, use_attribute_docstrings=True):
    """The model that made a report."""

    name: str
    """The model that made the report."""
    version: str
    """Its version."""
    verdict: str
    """Its card's plain statement of how well it agrees with experts on real nights."""


class SignalUse(BaseModel, frozen=True, use_attribute_docstrings=True):
    """What was done with one of the night's signals."""

    label: str
    """Its name in the file, or else its kind."""
    kind: SignalKind
    """What it measures."""
    rate_hz: float
    """Samples a second, in Hz."""
    used_for: list[str]
    """Any of stages, events, cause, oximetry and position; empty if no figure rests on it."""
    usable_percent: float
    """The percent of its time in which it could be used."""
    source: str | None = None
    """The second device or file that it came from."""
    clock_offset_s: float | None = None
    """How many seconds that device's clock was found to be ahead; null without an estimate."""


class Report(BaseModel, frozen=True, use_attribute_docstrings=True):
    """A recording's stages, events and figures. Epochs are each whole 30 s."""

    duration_s: float
    """Seconds from the first sample to the last, gaps included."""
    start: datetime | None = None
    """The time of the first sample."""
    sensor: Sensor = Sensor.UNKNOWN
    """The kind of sensor that the stages come from."""
    channels: list[str] = []
    """The channels that the stages come from."""
    stages: list[Stage] = []
    """Each epoch's stage."""
    stage_probabilities: list[tuple[float, float, float, float] | None] = []
    """The model's chances of wake, light, deep and REM in each epoch; null where unscored."""
    confidence: float | None = None
    """How sure the model is, from 0 to 1: its own opinion, not an accuracy."""
    events: list[Event] = []
    """The apneas and hypopneas that begin or end in sleep."""
    ahi: float | None = None
    """Events per hour of the sleep in which they could be seen."""
    severity: Severity | None = None
    """The grade of the AHI; null where the evidence supports none."""
    breathing_rate_per_min: float | None = None
    """The median number of breaths per minute."""
    epoch_breathing_rate_per_min: list[float | None] = []
    """Each epoch's breaths per minute."""
    epoch_quality: list[float] = []
    """Each epoch's signal quality, from 0 (no breathing to be seen) to 1."""
    epoch_in_bed: list[bool] | None = None
    """Whether each epoch is in bed in this night; null if the whole recording counts as that."""
    statistics: SleepStatistics = SleepStatistics(tib_min=0, unscored_min=0)
    """The night's sleep in figures."""
    model: ModelSummary
    """The model that staged the night."""
    warnings: list[str] = []
    """What was assumed, repaired or left out, and why any figure is missing."""

    epoch_evidence: list[Evidence] = []
    """What each epoch's signal showed: a body, an empty bed, no body, or no data."""
    epoch_observed: list[float] = []
    """The share of each epoch, from 0 to 1, in which an event could have been seen to begin."""
    observed_sleep_min: float | None = None
    """The minutes of sleep that the AHI is taken over."""
    unsupported: dict[str, str] = {}
    """Figures that the evidence does not support, and why. Each is null or a lower bound."""
    entry_observed: bool = True
    """False if the night may have begun before the recording did."""
    exit_observed: bool = True
    """False if the night may have gone on after the recording ended."""
    filled_percent: float = 0
    """The percent of the observed time that was short holes, filled in from the breaths around."""
    doubtful_events: int = 0
    """How many of the events may be lost samples that were written as a constant."""
    unconfirmed_hypopneas: int = 0
    """How many falls in airflow in sleep were not counted, for want of a desaturation."""
    age_years: float | None = None
    """The sleeper's age in years, where it is known."""
    oximetry: Oximetry | None = None
    """Oxygen saturation in figures; null without SpO2."""
    desaturations: list[Desaturation] = []
    """Every fall in SpO2 of three points or more, asleep or awake."""
    epoch_spo2_percent: list[float | None] = []
    """Each epoch's lowest valid SpO2, in percent."""
    epoch_spo2_valid: list[float] = []
    """The share of each epoch, from 0 to 1, with a valid SpO2 that would show a fall."""
    epoch_position: list[str | None] = []
    """Each epoch's body position: supine, left, right, prone or upright."""
    event_statistics: EventStatistics | None = None
    """The events by kind, cause, stage and position; null without an AHI."""
    event_method: str | None = None
    """Which signals the events were found in."""
    hypopnea_rule: str | None = None
    """What counted as a hypopnea."""
    signals: list[SignalUse] = []
    """The night's signals, and what each was used for."""
    uncounted_events: list[Event] = []
    """Stretches in sleep that may have been events, each with the doubt for which it is none."""
    epoch_presence: list[bool | None] = []
    """Whether the sensor saw somebody in each epoch. If it did and the evidence is not `body`, the
    signal was weak. Empty for a sensor that cannot tell."""
    epoch_overridden: list[bool] = []
    """Whether each epoch is light sleep because of an event, though the model said wake."""
    rules_version: str | None = None
    """Changes whenever the rules would give another result; null in older reports."""
    reasons: list[Reason] = []
    """The verdict as codes: why figures are unsupported, and its remarks on the others."""

    @model_validator(mode="before")
    @classmethod
    def _upgraded(cls, stored: object) -> object:
        return upgraded_report(stored) if isinstance(stored, dict) else stored

    @property
    def hypnogram(self) -> Hypnogram:
        """The stages, with the report's start."""
        return Hypnogram(tuple(self.stages), start=self.start)

    @property
    def quality(self) -> float | None:
        """The mean of `epoch_quality`."""
        return round(fmean(self.epoch_quality), 3) if self.epoch_quality else None

    @property
    def epoch_findings(self) -> list[str]:
        """Each epoch's evidence, or `weak` where the sensor saw somebody and no clear breathing."""
        pairs = zip_longest(self.epoch_evidence, self.epoch_presence)
        return [WEAK if is_weak(state, present) else state for state, present in pairs]

    @property
    def has_breathing(self) -> bool:
        """False for a recording of oximetry alone."""
        return not self.signals or any(each.kind.is_breathing for each in self.signals)

    def scored(
        self, hypnogram: Hypnogram, events: Iterable[Event], *, in_part: bool = False
    ) -> "Report":
        """Apply a model's or a clinician's scoring, and work out all that follows from it.

        A scoring that keeps none of the analysis's events also settles what that left uncounted.

        Args:
            hypnogram: A stage for each of this report's epochs.
            events: The events, timed from the first sample. Those in wake are dropped.
            in_part: The scoring is a few changes, and makes no claim about the rest of the night.

        Returns:
            A new report.
        """
        night = self._observation(hypnogram)
        counted = sorted(in_sleep(events, night.sleep), key=lambda event: event.onset_s)
        doubts = Doubts(
            self.events, self.uncounted_events, self.doubtful_events, self.unconfirmed_hypopneas
        ).after(counted, night.sleep, in_part=in_part)
        oximetry = self.oximetry and with_indices(
            self.oximetry, self.desaturations, self.epoch_spo2_valid, night.sleep, counted
        )
        facts = Facts(
            night=night,
            has_breathing=self.has_breathing,
            age_years=self.age_years,
            oximetry=oximetry,
            filled_share=self.filled_percent / 100,
            events=len(counted),
            doubtful_events=doubts.doubtful_events,
            unconfirmed_hypopneas=doubts.unconfirmed_hypopneas,
            presence_drops=count_of(doubts.uncounted, EventDoubt.PRESENCE_DROPPED),
        )
        reasons = decide(facts)
        unsupported = {figure: each.sentence for each in reasons for figure in each.figures}
        nulled: dict[str, Any] = dict.fromkeys(unsupported.keys() & {*LATENCIES, *EFFICIENCY})
        of_last_verdict = {each.sentence for each in self.reasons}
        warnings = [each for each in self.warnings if each not in of_last_verdict]
        return self.model_copy(
            update={
                "stages": list(hypnogram.stages),
                "epoch_overridden": [
                    was and stage is Stage.LIGHT
                    for was, stage in zip(self.epoch_overridden, hypnogram.stages, strict=False)
                ],
                "events": counted,
                "uncounted_events": list(doubts.uncounted),
                "doubtful_events": doubts.doubtful_events,
                "unconfirmed_hypopneas": doubts.unconfirmed_hypopneas,
                "ahi": facts.ahi if facts.has_ahi else None,
                "severity": None if "severity" in unsupported else severity(facts.ahi),
                "statistics": replace(facts.statistics, **nulled),
                "observed_sleep_min": round(facts.observed_sleep_min, 2),
                "oximetry": oximetry,
                "event_statistics": self._by_kind(counted, night) if facts.has_ahi else None,
                "reasons": reasons,
                "unsupported": unsupported,
                "warnings": list(dict.fromkeys([*warnings, *(each.sentence for each in reasons)])),
            }
        )

    def at_age(self, age_years: float | None) -> "Report":
        """Give the verdict for a sleeper of another age.

        Args:
            age_years: That age, or None if it is unknown.

        Returns:
            A new report.
        """
        return self.model_copy(update={"age_years": age_years}).scored(self.hypnogram, self.events)

    def _by_kind(self, events: Sequence[Event], night: Observation) -> EventStatistics:
        positions = self.epoch_position or [None] * len(night.stages)
        found = event_statistics(events, night.sleep, night.observed, positions)
        periodic_min = (self.event_statistics or EventStatistics()).periodic_breathing_min
        return replace(found, periodic_breathing_min=periodic_min)

    def _observation(self, hypnogram: Hypnogram) -> Observation:
        count, in_bed = len(hypnogram), self.epoch_in_bed
        occupied = [n for n in range(count) if in_bed is None or in_bed[n]]
        evidence = self.epoch_evidence or [
            Evidence.NO_DATA if in_bed is None or in_bed[n] else Evidence.EMPTY
            for n in range(count)
        ]
        # A clinician who scores an epoch that the model could not has seen all of it.
        observed = [
            share if state is Evidence.BODY else 1.0
            for share, state in zip(self.epoch_observed or [1.0] * count, evidence, strict=True)
        ]
        return Observation(
            stages=hypnogram.stages,
            in_bed=slice(occupied[0], occupied[-1] + 1) if occupied else slice(0, 0),
            evidence=evidence,
            presence=self.epoch_presence or [None] * count,
            observed=observed,
            sensor=self.sensor,
            entry_observed=self.entry_observed,
            exit_observed=self.exit_observed,
        )
