"""Step 4: all that a report says before any verdict on it."""

from collections.abc import Sequence
from statistics import fmean, median

from nightwave.analysis.doubts import count_of
from nightwave.analysis.epochs import StagedEpoch
from nightwave.analysis.events import FoundEvents
from nightwave.analysis.events.grounds import EventDoubt
from nightwave.analysis.evidence import JudgedNight
from nightwave.analysis.evidence.breathing import JudgedSignal
from nightwave.analysis.indices.events import EventStatistics
from nightwave.analysis.indices.oximetry import saturation_levels
from nightwave.analysis.limits import RULES_VERSION, Measuring
from nightwave.analysis.report import ModelSummary, Report
from nightwave.analysis.signal_use import (
    epoch_positions,
    epoch_saturation,
    signal_uses,
    unused_signals,
)
from nightwave.analysis.warnings import about_the_signal, about_the_sleeper
from nightwave.signal.rate import clip_rate_per_min, patchy_rate_per_min
from nightwave.sleep.hypnogram import Stage


def measure(
    night: JudgedNight,
    epochs: Sequence[StagedEpoch],
    found: FoundEvents,
    model: ModelSummary,
    model_warnings: Sequence[str],
    *,
    live: bool,
) -> Report:
    """A report of the stages, the events and what was measured, for `Report.scored` to finish."""
    recording, saturation = night.recording, night.saturation
    certainties = [max(epoch.probabilities) for epoch in epochs if epoch.probabilities]
    presence = [epoch.present for epoch in epochs]
    # Live stages were shown before any event was found, and stay as they were.
    overridden = [
        not live and asleep and epoch.stage is Stage.WAKE
        for epoch, asleep in zip(epochs, found.asleep.tolist(), strict=True)
    ]
    lowest_spo2, valid_spo2 = epoch_saturation(saturation, len(epochs))
    report = Report(
        duration_s=recording.duration_s,
        start=recording.start,
        sensor=recording.sensor,
        channels=list(recording.channels),
        stages=[
            Stage.LIGHT if over else e.stage for e, over in zip(epochs, overridden, strict=True)
        ],
        stage_probabilities=[epoch.probabilities for epoch in epochs],
        confidence=round(fmean(certainties), 3) if certainties else None,
        events=found.events,
        breathing_rate_per_min=_breathing_rate_per_min(night.main, epochs),
        epoch_breathing_rate_per_min=[epoch.breathing_rate_per_min for epoch in epochs],
        epoch_quality=[epoch.quality for epoch in epochs],
        epoch_in_bed=None if night.in_bed is None else list(night.in_bed),
        model=model,
        epoch_evidence=[epoch.evidence for epoch in epochs],
        epoch_observed=found.observed.round(2).tolist(),
        entry_observed=recording.entry_observed,
        exit_observed=recording.exit_observed,
        filled_percent=round(100 * found.filled_share, 2),
        doubtful_events=count_of(found.events, EventDoubt.LOST_SAMPLES),
        unconfirmed_hypopneas=count_of(found.uncounted, EventDoubt.NO_DESATURATION),
        age_years=recording.age_years,
        oximetry=saturation_levels(saturation) if saturation else None,
        desaturations=list(night.falls),
        epoch_spo2_percent=lowest_spo2,
        epoch_spo2_valid=valid_spo2,
        epoch_position=epoch_positions(recording, len(epochs)),
        event_statistics=EventStatistics(periodic_breathing_min=found.periodic_breathing_min),
        event_method=found.method if certainties else None,
        hypopnea_rule=found.hypopnea_rule if certainties else None,
        signals=signal_uses(night, found),
        uncounted_events=found.uncounted,
        epoch_presence=presence if any(each is not None for each in presence) else [],
        epoch_overridden=overridden,
        rules_version=RULES_VERSION,
    )
    warnings = [
        *recording.warnings,
        *night.main.warnings,
        *unused_signals(report.signals),
        *about_the_signal(report),
        *about_the_sleeper(report, found.periodic_breathing_min),
        *model_warnings,
    ]
    return report.model_copy(update={"warnings": warnings})


def _breathing_rate_per_min(judged: JudgedSignal, epochs: Sequence[StagedEpoch]) -> float | None:
    duration_s, grid = judged.clean.duration_s, judged.breathing.grid
    rates = [rate for epoch in epochs if (rate := epoch.breathing_rate_per_min) is not None]
    rate = median(rates) if rates else None
    if duration_s <= Measuring.CLIP_S:
        rate = clip_rate_per_min(grid) or rate
    if rate is None and duration_s <= Measuring.PATCHY_S:
        rate = patchy_rate_per_min(grid)
    if rate is None and duration_s <= Measuring.SHORT_S:
        # A sensor is checked with paced breathing or a test lung, and the rate is the result.
        rate = judged.machine_rate_per_min
    return None if rate is None else round(rate, 1)
