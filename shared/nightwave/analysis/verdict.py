"""Which of a night's figures its evidence supports, and why not.

Alerts, trends, advice and CBT-I read this verdict, and have no rules of their own for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from nightwave.analysis.indices.oximetry import Oximetry
from nightwave.analysis.limits import Deciding
from nightwave.signal.evidence import Evidence
from nightwave.signal.recording import Sensor
from nightwave.sleep.events import Severity, severity
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram, Stage
from nightwave.sleep.statistics import SleepStatistics, sleep_statistics

NO_GRADE_FOR_A_CHILD = "No grade: the patient is a child, and the grades are those of adults."


_LATENCIES = ("sol_min", "lps_min", "rem_latency_min")
_AMOUNTS = ("tst_min", "waso_min", "light_min", "deep_min", "rem_min")


@dataclass(frozen=True)
class Observation:
    """What was seen of a night, epoch by epoch."""

    stages: Sequence[Stage]
    # From going to bed to getting up.
    in_bed: slice
    evidence: Sequence[Evidence]
    # The share of each epoch in which an event could be seen to begin.
    observed: Sequence[float]
    sensor: Sensor
    entry_observed: bool
    exit_observed: bool

    @cached_property
    def sleep(self) -> Hypnogram:
        """The stages, unscored outside the time in bed."""
        inside = range(len(self.stages))[self.in_bed]
        return Hypnogram(
            tuple(stage if n in inside else Stage.UNSCORED for n, stage in enumerate(self.stages))
        )

    @cached_property
    def observed_sleep_s(self) -> float:
        pairs = zip(self.sleep.stages, self.observed, strict=True)
        return EPOCH_S * sum(share for stage, share in pairs if stage.asleep)

    @cached_property
    def _unseen(self) -> list[bool]:
        scored = [n for n, stage in enumerate(self.stages) if stage is not Stage.UNSCORED] or [0]
        # A worn sensor that shows nobody has come off. For any other, the sleeper got up.
        is_worn = self.sensor in (Sensor.BELT, Sensor.AIRFLOW)
        return [
            stage is Stage.UNSCORED
            and (is_worn or state is not Evidence.EMPTY or not scored[0] < n < scored[-1])
            for n, (stage, state) in enumerate(zip(self.stages, self.evidence, strict=True))
        ]

    def unseen_min(self, epochs: slice) -> float:
        """The time that is neither scored nor known to have been spent out of bed."""
        return sum(self._unseen[epochs]) * EPOCH_S / 60

    def may_hide_sleep_min(self, epochs: slice) -> float:
        """The unscored time, less that in which a radar saw the bed empty."""
        pairs = zip(self.stages[epochs], self.evidence[epochs], strict=True)
        sure = Evidence.EMPTY if self.sensor is Sensor.RADAR else None
        return (
            sum(stage is Stage.UNSCORED and state is not sure for stage, state in pairs)
            * EPOCH_S
            / 60
        )


def is_child(age_years: float | None) -> bool:
    """Whether the sleeper is known to be under 18."""
    return age_years is not None and age_years < Deciding.ADULT_FROM_YEARS


def supported_statistics(night: Observation) -> tuple[SleepStatistics, dict[str, str]]:
    """The statistics of the time in bed that was observed, and those it does not support."""
    stages = tuple(night.stages[night.in_bed])
    statistics = sleep_statistics(Hypnogram(stages))
    if statistics.tst_min is None:
        reason = "No sleep statistics: no epoch could be scored."
        return statistics, dict.fromkeys((*_AMOUNTS, *_LATENCIES, "se_percent"), reason)

    unsupported: dict[str, str] = {}
    unseen_min = night.unseen_min(night.in_bed)
    seen_min = statistics.tib_min - unseen_min
    statistics = replace(statistics, se_percent=round(100 * statistics.tst_min / seen_min, 2))
    # A day's file that was cut to its night may have had no data where it was cut.
    before = night.evidence[: night.in_bed.start][-Deciding.EDGE_EPOCHS :]
    has_entry = night.entry_observed and before.count(Evidence.NO_DATA) < Deciding.EDGE_EPOCHS / 2
    has_ends = has_entry and night.exit_observed
    lack = f"{unseen_min:.0f} min of the night were not observed"
    lack = lack if has_ends else "the start or the end of the night was not observed"
    if unseen_min > Deciding.MOST_UNSEEN_MIN or not has_ends:
        unsupported |= dict.fromkeys(_AMOUNTS, f"Sleep and wake may have been longer: {lack}.")
    if unseen_min > Deciding.MOST_UNSEEN_SHARE * statistics.tib_min or not has_ends:
        unsupported["se_percent"] = f"No sleep efficiency: {lack}."

    for name in ("sol_min", "lps_min"):
        # In a night without sleep, it could have begun in any unseen part.
        latency_min = getattr(statistics, name)
        epochs = len(stages) if latency_min is None else round(latency_min * 60 / EPOCH_S)
        until = slice(night.in_bed.start, night.in_bed.start + epochs)
        if not has_entry or night.unseen_min(until) >= Deciding.MOST_UNSEEN_BEFORE_SLEEP_MIN:
            unsupported[name] = "No sleep latency: much of the time before sleep was not observed."
    if statistics.sol_min is not None and statistics.rem_latency_min is not None:
        onset = night.in_bed.start + round(statistics.sol_min * 60 / EPOCH_S)
        until_rem = slice(onset, onset + round(statistics.rem_latency_min * 60 / EPOCH_S))
        if (
            "sol_min" in unsupported
            or night.unseen_min(until_rem) >= Deciding.MOST_UNSEEN_BEFORE_SLEEP_MIN
        ):
            unsupported["rem_latency_min"] = "No REM latency: the time before REM was not all seen."
    withheld = {name: None for name in (*_LATENCIES, "se_percent") if name in unsupported}
    return replace(statistics, **withheld), unsupported  # type: ignore[arg-type]


@dataclass(frozen=True)
class Index:
    """An AHI, and what it rests on."""

    ahi: float
    filled_share: float
    # The same without the events that may be lost samples.
    sure_ahi: float
    # The same with the hypopneas that had no desaturation.
    widest_ahi: float


def grade(
    index: Index, night: Observation, oximetry: Oximetry | None, age_years: float | None
) -> tuple[Severity | None, dict[str, str]]:
    """The grade if the evidence supports one; else None, with the reason."""
    own, lost = severity(index.ahi), _lost_share(night)
    least, most = _plausible_range(index, night, lost)
    odi = (oximetry and oximetry.odi4) or 0
    unseen = f"events could not be seen in {min(lost + index.filled_share, 1):.0%} of the night"
    if night.observed_sleep_s < 60 * Deciding.SLEEP_FOR_A_GRADE_MIN:
        unseen = f"events could be seen in only {night.observed_sleep_s / 60:.0f} min of sleep"
    is_lower_bound = False
    if severity(index.sure_ahi) is not own:
        reason = "it depends on pauses that may be lost samples"
    elif severity(least) is not own or _is_fragmented(index, night):
        reason = f"{unseen}, so the AHI may be too low or too high"
    elif severity(most) is not own:
        reason, is_lower_bound = f"{unseen}, so the AHI may be too low", True
    elif odi > index.ahi + Deciding.MOST_ODI_OVER_AHI_PER_H and severity(odi) is not own:
        reason = (
            f"oxygen fell {odi:.0f} times an hour, so events were missed and the AHI is too low"
        )
        is_lower_bound = True
    elif own is Severity.NORMAL and index.widest_ahi >= Deciding.MOST_UNCOUNTED_PER_H:
        reason = (
            "many hypopneas had no desaturation; if they ended in arousals, which were not "
            f"measured, the AHI is about {index.widest_ahi:.0f}"
        )
        is_lower_bound = True
    elif oximetry and oximetry.abnormal and own is Severity.NORMAL:
        reason = "oxygen saturation was plainly abnormal, though few breathing events were found"
    elif is_child(age_years):
        return None, {"severity": NO_GRADE_FOR_A_CHILD}
    else:
        return own, {}
    return None, dict.fromkeys(("severity", "ahi")[: 1 + is_lower_bound], f"No grade: {reason}.")


def is_partial(night: Observation) -> bool:
    """Whether so much was unseen that the AHI, graded or not, is only that of a part."""
    return _lost_share(night) > Deciding.PARTIAL_FROM


def _plausible_range(index: Index, night: Observation, lost: float) -> tuple[float, float]:
    """What the AHI may have been. Unseen sleep may differ much, as stage and posture do."""
    lost = max(lost - Deciding.ORDINARY_LOSS, 0) / (1 - Deciding.ORDINARY_LOSS)
    least = index.ahi * (1 - lost) + index.ahi / 3 * lost
    most = index.ahi * (1 - lost) + (2 * index.ahi + 10) * lost
    evidence = night.evidence[night.in_bed]
    faulty = (evidence.count(Evidence.NO_DATA) + evidence.count(Evidence.NO_BODY)) / len(evidence)
    holed = 1 - night.observed_sleep_s / night.sleep.sleep_s
    if index.filled_share + (faulty + holed) / 4 < Deciding.NOTABLE_DAMAGE:
        return least, most
    return least * (1 - Deciding.DAMAGE_ERROR) - 0.3, most * (1 + Deciding.DAMAGE_ERROR) + 0.3


def _is_fragmented(index: Index, night: Observation) -> bool:
    """Whether the sleep that was scored is itself too full of holes to be relied on."""
    seen = night.observed_sleep_s / night.sleep.sleep_s
    return index.filled_share > Deciding.MOST_FILLED or seen < Deciding.LEAST_SEEN_OF_SLEEP


def _lost_share(night: Observation) -> float:
    """The share of the night's sleep in which events may have gone unseen."""
    stages = tuple(night.stages[night.in_bed])
    in_bed_min = len(stages) * EPOCH_S / 60
    inside_min = night.may_hide_sleep_min(night.in_bed)
    outside_min = night.may_hide_sleep_min(slice(None)) - inside_min
    if not (night.entry_observed and night.exit_observed):
        outside_min = Deciding.USUAL_NIGHT_MIN
    outside_min = min(outside_min, max(Deciding.USUAL_NIGHT_MIN - in_bed_min, 0))
    sleep_min = sum(stage.asleep for stage in stages) * EPOCH_S / 60
    possible_min = max(sleep_min + inside_min + outside_min, Deciding.SLEEP_FOR_A_GRADE_MIN)
    return 1 - night.observed_sleep_s / 60 / possible_min
