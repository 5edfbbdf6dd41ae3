"""From a recording to its report: the one path that the CLI, the workers and evaluation take."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median

import numpy as np

from nightwave.live import LiveEpoch, LiveStager, describe_epochs
from nightwave.models.bundle import Bundle, bundled
from nightwave.models.card import Role
from nightwave.report import ModelSummary, Report
from nightwave.respiration import score_respiration
from nightwave.signal.breathing import breathing_of
from nightwave.signal.evidence import Assessment, Evidence, assess
from nightwave.signal.rate import clip_rate_per_min, patchy_rate_per_min
from nightwave.signal.recording import Recording
from nightwave.signal.spo2 import desaturations, saturation_of
from nightwave.signal.windows import shares
from nightwave.signal_use import epoch_positions, epoch_saturation, signal_uses, unused_signals
from nightwave.sleep.event_statistics import EventStatistics
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES, Hypnogram, Stage, whole_epochs
from nightwave.sleep.nights import LONGEST_RECORDING
from nightwave.sleep.oximetry import saturation_levels
from nightwave.sleep.time_in_bed import epochs_in_bed
from nightwave.sleep.verdict import is_child

# Up to this length the rate is fitted to the whole recording, not taken from its epochs.
_CLIP_S = 90
_PATCHY_S = 600
_SHORT_S = 3600
# Breaths a minute of the adults that the model was made for.
_ADULT_RATES_PER_MIN = (9, 26)
_NOTABLE_PERIODIC_MIN = 30
_NOTABLE_UNCONFIRMED = 30
_UNSCORED_BECAUSE = {
    Evidence.NO_DATA: "have no data",
    Evidence.NO_BODY: "have a signal that is no body's",
    Evidence.EMPTY: "show an empty bed or a sensor that came off",
}


def analyze(recording: Recording, bundle: Bundle | None = None, *, live: bool = False) -> Report:
    """Stage a recording of any length, find its events, and say what the evidence supports.

    Args:
        recording: the night's signals, as `read_recording` gives them.
        bundle: the model; by default the one that ships with Nightwave.
        live: stage each epoch from its past alone, as the realtime service does.
    """
    role: Role = "live" if live else "stager"
    if bundle is None or not {role, "events"} & bundle.networks.keys():
        bundle = bundled()
    judged = assess(recording)
    epochs = _live_epochs(recording, bundle) if live else _night_epochs(judged, bundle)
    saturation = saturation_of(recording.signals)
    falls = desaturations(saturation) if saturation else []
    respiration = score_respiration(
        recording,
        judged,
        bundle.events,
        wake_chance=np.array([(epoch.probabilities or (1,))[0] for epoch in epochs], float),
        asleep=np.array([epoch.stage.asleep for epoch in epochs], bool),
        saturation=saturation,
        falls=falls,
    )
    if not live:
        epochs = [
            _as_sleep(epoch) if asleep else epoch
            for epoch, asleep in zip(epochs, respiration.asleep, strict=True)
        ]

    evidence = [epoch.evidence for epoch in epochs]
    certainties = [max(epoch.probabilities) for epoch in epochs if epoch.probabilities]
    lowest_spo2, valid_spo2 = epoch_saturation(saturation, len(epochs))
    in_bed = epochs_in_bed(evidence, _epochs_present(recording, len(epochs)))
    card = bundle.card
    report = Report(
        duration_s=recording.duration_s,
        start=recording.start,
        sensor=recording.sensor,
        channels=list(recording.channels),
        stage_probabilities=[epoch.probabilities for epoch in epochs],
        confidence=round(fmean(certainties), 3) if certainties else None,
        breathing_rate_per_min=_breathing_rate_per_min(judged, epochs),
        epoch_breathing_rate_per_min=[epoch.breathing_rate_per_min for epoch in epochs],
        epoch_quality=[epoch.quality for epoch in epochs],
        epoch_in_bed=in_bed,
        model=ModelSummary(name=card.name, version=card.version, verdict=card.verdict),
        epoch_evidence=evidence,
        epoch_observed=respiration.observed.round(2).tolist(),
        entry_observed=recording.entry_observed,
        exit_observed=recording.exit_observed,
        filled_percent=round(100 * respiration.filled_share, 2),
        doubtful_events=respiration.doubtful_events,
        unconfirmed_hypopneas=respiration.unconfirmed_hypopneas,
        age_years=recording.age_years,
        oximetry=saturation_levels(saturation) if saturation else None,
        desaturations=falls,
        epoch_spo2_percent=lowest_spo2,
        epoch_spo2_valid=valid_spo2,
        epoch_position=epoch_positions(recording, len(epochs)),
        event_statistics=EventStatistics(periodic_breathing_min=respiration.periodic_breathing_min),
        event_method=respiration.method if certainties else None,
        hypopnea_rule=respiration.hypopnea_rule if certainties else None,
        signals=signal_uses(recording, judged, respiration),
    )
    hypnogram = Hypnogram(tuple(epoch.stage for epoch in epochs))
    warnings = [
        *recording.warnings,
        *judged.warnings,
        *unused_signals(report.signals),
        *_about_the_signal(report, hypnogram.stages),
        *_about_the_sleeper(report, respiration.periodic_breathing_min),
        *_borrowed(bundle, role),
    ]
    return report.model_copy(update={"warnings": warnings}).scored(hypnogram, respiration.events)


def _night_epochs(judged: Assessment, bundle: Bundle) -> list[LiveEpoch]:
    breathing = breathing_of(judged.clean)
    if breathing.usable.any():
        chances = bundle.stager.stage(judged.clean)
    else:
        chances = np.zeros((len(breathing.usable), len(SCORED_STAGES)), np.float32)
    return describe_epochs(chances, breathing.epochs, breathing.usable, judged.states)


def _live_epochs(recording: Recording, bundle: Bundle) -> list[LiveEpoch]:
    count = whole_epochs(recording.duration_s)
    if not count:
        return []
    # At a rate that does not divide an epoch, each epoch gives up its last part of a sample.
    exact = recording.rate_hz * EPOCH_S
    length = max(math.floor(exact + 1e-6), EPOCH_S)
    firsts = (np.arange(count) * exact + 1e-6).astype(np.intp)
    # A clock that runs slow has a few samples repeated.
    at = (firsts[:, None] + (np.arange(length) * min(exact / length, 1)).astype(np.intp)).ravel()
    stream = Recording(
        recording.values.take(at, mode="clip"),
        length / EPOCH_S,
        sensor=recording.sensor,
        present=None if recording.present is None else recording.present.take(at, mode="clip"),
    )
    stager = LiveStager(bundle)
    return stager.advance([(stager.new_bed(), stream)])[0]


def _as_sleep(epoch: LiveEpoch) -> LiveEpoch:
    """An epoch that holds an event is light sleep, and as sure as the stager was of wake."""
    if epoch.stage is not Stage.WAKE or epoch.probabilities is None:
        return epoch
    wake, light, deep, rem = epoch.probabilities
    return replace(epoch, stage=Stage.LIGHT, probabilities=(light, wake, deep, rem))


def _breathing_rate_per_min(judged: Assessment, epochs: list[LiveEpoch]) -> float | None:
    recording = judged.clean
    rates = [rate for epoch in epochs if (rate := epoch.breathing_rate_per_min) is not None]
    rate = median(rates) if rates else None
    if recording.duration_s <= _CLIP_S:
        rate = clip_rate_per_min(breathing_of(recording).grid) or rate
    if rate is None and recording.duration_s <= _PATCHY_S:
        rate = patchy_rate_per_min(breathing_of(recording).grid)
    if rate is None and recording.duration_s <= _SHORT_S:
        # A sensor is checked with paced breathing or a test lung, and the rate is the result.
        paced = breathing_of(replace(recording, values=judged.measured))
        rate = (
            60 * float(np.median(paced.epochs.peak_hz[paced.machine]))
            if paced.machine.any()
            else None
        )
    return None if rate is None else round(rate, 1)


def _epochs_present(recording: Recording, count: int) -> list[bool] | None:
    if recording.present is None:
        return None
    return [
        share > 0.5
        for share in shares(recording.present, recording.rate_hz * EPOCH_S, count).tolist()
    ]


def _about_the_signal(report: Report, stages: Sequence[Stage]) -> Iterator[str]:
    if not report.has_breathing:
        return
    if not stages:
        yield f"No stages: the recording is shorter than one {EPOCH_S} s epoch."
    elif unscored := stages.count(Stage.UNSCORED):
        causes = ", ".join(
            f"{count} {cause}"
            for state, cause in _UNSCORED_BECAUSE.items()
            if (count := report.epoch_evidence.count(state))
        )
        yield f"{unscored} of {len(stages)} epochs are unscored{causes and ': '}{causes}."
    if 0 < sum(stage is not Stage.UNSCORED for stage in stages) * EPOCH_S < _SHORT_S:
        yield "With under an hour of breathing to compare, stages are less reliable."
    if report.epoch_in_bed and any(
        stage.asleep and not in_bed
        for stage, in_bed in zip(stages, report.epoch_in_bed, strict=True)
        if report.duration_s > LONGEST_RECORDING.total_seconds()
    ):
        yield "The figures are of the recording's longest night; it has other sleep besides."
    if report.filled_percent >= 0.5:
        yield f"Short holes, {report.filled_percent:.1f}% of the time, were filled in."
    if report.breathing_rate_per_min is None:
        yield "No breathing rate: no run of regular breaths was found."
    if report.confidence is None:
        yield "No confidence: no epoch could be scored."


def _about_the_sleeper(report: Report, periodic_breathing_min: float) -> Iterator[str]:
    if is_child(report.age_years):
        yield "The patient is a child: nothing here was checked on children."
    if report.unconfirmed_hypopneas >= _NOTABLE_UNCONFIRMED:
        yield (
            f"Airflow fell {report.unconfirmed_hypopneas} more times without a desaturation. A "
            "study that measures arousals may count those as hypopneas."
        )
    slowest, fastest = _ADULT_RATES_PER_MIN
    rate = report.breathing_rate_per_min
    if rate is not None and report.stage_probabilities and not slowest <= rate <= fastest:
        yield (
            f"The breathing rate, {rate:g} a minute, is outside the range that the model knows "
            f"({slowest} to {fastest}), as a child's often is; stages and events are less reliable."
        )
    if periodic_breathing_min >= _NOTABLE_PERIODIC_MIN:
        yield (
            f"Periodic breathing, waxing and waning as in Cheyne-Stokes breathing, took up "
            f"{periodic_breathing_min:.0f} min; stages in it are less reliable."
        )


def _borrowed(bundle: Bundle, role: Role) -> list[str]:
    """The report names one model; say so when another did part of the work."""
    work: dict[Role, str] = {role: "Stages", "events": "Events"}
    return [
        f"{what} come from the bundled model {bundled().card.name}, not from {bundle.card.name}."
        for needed, what in work.items()
        if needed not in bundle.networks
    ]
