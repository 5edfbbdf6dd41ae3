"""What the analysis of a recording says. docs/reports.md explains every key."""

from collections.abc import Iterable
from datetime import datetime
from itertools import takewhile
from statistics import fmean

from pydantic import BaseModel

from nightwave.signal.evidence import Evidence
from nightwave.signal.recording import Sensor, SignalKind
from nightwave.sleep.event_statistics import EventStatistics
from nightwave.sleep.events import (
    MIN_SLEEP_FOR_AHI_S,
    Event,
    Severity,
    apnea_hypopnea_index,
    in_sleep,
    severity,
)
from nightwave.sleep.hypnogram import Hypnogram, Stage
from nightwave.sleep.oximetry import Oximetry
from nightwave.sleep.statistics import SleepStatistics, sleep_statistics

NOT_A_MEDICAL_DEVICE = "Nightwave is not a medical device; its figures are estimates."
_NO_AHI = f"No AHI: it needs at least {MIN_SLEEP_FOR_AHI_S / 60:g} minutes of scored sleep."
_NOTHING_SCORED = "No sleep statistics: no epoch could be scored."
_NO_SLEEP = "No sleep latency, WASO or REM latency: no sleep was found."
_NO_REM = "No REM latency: no REM sleep was found."
_UNSURE_LATENCY = "Sleep latency may be too long: much of the time before sleep is unscored."
_OF_THE_SCORING = (_NO_AHI, _NOTHING_SCORED, _NO_SLEEP, _NO_REM, _UNSURE_LATENCY)
_NOTABLE_UNSCORED_S = 600


class ModelSummary(BaseModel, frozen=True):
    name: str
    version: str
    # The card's plain statement of how well the model agrees with experts on real nights.
    verdict: str


class SignalUse(BaseModel, frozen=True):
    """What was done with one of the night's signals."""

    label: str
    kind: SignalKind
    rate_hz: float
    # Of "stages", "events", "cause", "oximetry" and "position"; empty if it was left out.
    used_for: list[str]
    # The share of the recording in which it could be used.
    usable_percent: float
    # The second device or file that it came from, and how far that one's clock was ahead.
    source: str | None = None
    clock_offset_s: float | None = None


class Report(BaseModel, frozen=True):
    """Lists named for stages or epochs have one entry for each whole 30 s."""

    duration_s: float
    start: datetime | None = None
    sensor: Sensor = Sensor.UNKNOWN
    channels: list[str] = []
    stages: list[Stage] = []
    # Wake, light, deep, REM; None where unscored.
    stage_probabilities: list[tuple[float, float, float, float] | None] = []
    confidence: float | None = None
    events: list[Event] = []
    ahi: float | None = None
    severity: Severity | None = None
    breathing_rate_per_min: float | None = None
    epoch_breathing_rate_per_min: list[float | None] = []
    # From 0 (no breathing to be seen) to 1.
    epoch_quality: list[float] = []
    # Per epoch; None where the sensor cannot tell, and the recording then counts as time in bed.
    epoch_in_bed: list[bool] | None = None
    statistics: SleepStatistics = SleepStatistics(tib_min=0, unscored_min=0)
    model: ModelSummary
    warnings: list[str] = []
    # Reports made before these were added have none of them.
    epoch_evidence: list[Evidence] = []
    # The share of each epoch in which an event could have been seen.
    epoch_observed: list[float] = []
    # The sleep that the AHI is per hour of.
    observed_sleep_min: float | None = None
    # Figures that the evidence does not support, each with its reason. Such a figure is None,
    # except `ahi` and amounts of sleep, which then are the least that the truth can be.
    unsupported: dict[str, str] = {}
    oximetry: Oximetry | None = None
    event_statistics: EventStatistics | None = None
    event_method: str | None = None
    hypopnea_rule: str | None = None
    signals: list[SignalUse] = []

    @property
    def hypnogram(self) -> Hypnogram:
        return Hypnogram(tuple(self.stages), start=self.start)

    @property
    def quality(self) -> float | None:
        return round(fmean(self.epoch_quality), 3) if self.epoch_quality else None

    def scored(self, hypnogram: Hypnogram, events: Iterable[Event]) -> "Report":
        """This report with a model's or a clinician's scoring, and all that follows from it."""
        counted = sorted(in_sleep(events, hypnogram), key=lambda event: event.onset_s)
        ahi = apnea_hypopnea_index(counted, hypnogram)
        in_bed = self._from_entry_to_exit(hypnogram)
        statistics = sleep_statistics(in_bed)
        warnings = [warning for warning in self.warnings if warning not in _OF_THE_SCORING]
        if ahi is None:
            warnings.append(_NO_AHI)
        if statistics.tst_min is None:
            warnings.append(_NOTHING_SCORED)
        elif statistics.sol_min is None:
            warnings.append(_NO_SLEEP)
        elif statistics.rem_latency_min is None:
            warnings.append(_NO_REM)
        before_sleep = list(takewhile(lambda stage: not stage.asleep, in_bed.stages))
        unscored_s = before_sleep.count(Stage.UNSCORED) * in_bed.epoch_s
        if statistics.sol_min is not None and unscored_s >= _NOTABLE_UNSCORED_S:
            warnings.append(_UNSURE_LATENCY)
        return self.model_copy(
            update={
                "stages": list(hypnogram.stages),
                "events": counted,
                "ahi": ahi,
                "severity": None if ahi is None else severity(ahi),
                "statistics": statistics,
                "observed_sleep_min": statistics.tst_min,
                "warnings": warnings,
            }
        )

    def _from_entry_to_exit(self, hypnogram: Hypnogram) -> Hypnogram:
        if self.epoch_in_bed is None:
            return hypnogram
        occupied = [index for index, in_bed in enumerate(self.epoch_in_bed) if in_bed]
        return Hypnogram(hypnogram.stages[occupied[0] : occupied[-1] + 1] if occupied else ())
