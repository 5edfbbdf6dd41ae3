"""From a recording to its report: the one path that the CLI, the workers and evaluation take."""

import math
from dataclasses import replace
from statistics import fmean, median

import numpy as np

from nightwave.live import LiveEpoch, LiveStager, describe_epochs
from nightwave.models.bundle import Bundle, bundled
from nightwave.models.card import Role
from nightwave.report import ModelSummary, Report
from nightwave.signal.breathing import breathing_of
from nightwave.signal.evidence import epoch_evidence
from nightwave.signal.rate import clip_rate_per_min, patchy_rate_per_min
from nightwave.signal.recording import Recording, Samples
from nightwave.signal.windows import GRID_HZ, Mask
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES, Hypnogram, Stage, whole_epochs

# Up to this length the rate is fitted to the whole recording, not taken from its epochs.
_CLIP_S = 90
_PATCHY_S = 600
_SHORT_S = 3600


def analyze(recording: Recording, bundle: Bundle | None = None, *, live: bool = False) -> Report:
    """Score a recording of any length. With `live`, each epoch is staged from its past alone."""
    recording = _without_empty_bed(recording)
    role: Role = "live" if live else "stager"
    if bundle is None or not {role, "events"} & bundle.networks.keys():
        bundle = bundled()
    epochs = _live_epochs(recording, bundle) if live else _night_epochs(recording, bundle)
    hypnogram = Hypnogram(tuple(epoch.stage for epoch in epochs))
    certainties = [max(epoch.probabilities) for epoch in epochs if epoch.probabilities]
    rate_per_min = _breathing_rate_per_min(recording, epochs)

    warnings = [*recording.warnings, *_cautions(hypnogram), *_borrowed(bundle, role)]
    if rate_per_min is None:
        warnings.append("No breathing rate: no run of regular breaths was found.")
    if not certainties:
        warnings.append("No confidence: no epoch could be scored.")
    card = bundle.card
    report = Report(
        duration_s=recording.duration_s,
        start=recording.start,
        sensor=recording.sensor,
        channels=list(recording.channels),
        stage_probabilities=[epoch.probabilities for epoch in epochs],
        confidence=round(fmean(certainties), 3) if certainties else None,
        breathing_rate_per_min=rate_per_min,
        epoch_breathing_rate_per_min=[epoch.breathing_rate_per_min for epoch in epochs],
        epoch_quality=[epoch.quality for epoch in epochs],
        epoch_in_bed=_epochs_in_bed(recording, len(epochs)),
        model=ModelSummary(name=card.name, version=card.version, verdict=card.verdict),
        warnings=warnings,
        epoch_evidence=epoch_evidence(recording),
    )
    events = bundle.events.detect(recording) if certainties else []
    return report.scored(hypnogram, _observed_events(events, recording, hypnogram))


def _without_empty_bed(recording: Recording) -> Recording:
    """Always a new recording, so that nothing worked out for an earlier analysis is reused."""
    present = recording.present
    if present is None:
        return replace(recording)

    def masked(values: Samples) -> Samples:
        return np.where(present, values, np.float32("nan"))

    belts = {name: masked(values) for name, values in recording.belts.items()}
    return replace(recording, values=masked(recording.values), belts=belts)


def _night_epochs(recording: Recording, bundle: Bundle) -> list[LiveEpoch]:
    breathing = breathing_of(recording)
    if breathing.usable.any():
        chances = bundle.stager.stage(recording)
    else:
        chances = np.zeros((len(breathing.usable), len(SCORED_STAGES)), np.float32)
    return describe_epochs(chances, breathing.epochs, breathing.usable)


def _live_epochs(recording: Recording, bundle: Bundle) -> list[LiveEpoch]:
    count = whole_epochs(recording.duration_s)
    # At a rate that does not divide an epoch, each epoch gives up its last part of a sample.
    exact = recording.rate_hz * EPOCH_S
    length = max(math.floor(exact + 1e-6), EPOCH_S)
    firsts = (np.arange(count) * exact + 1e-6).astype(np.intp)
    values = recording.values.take(firsts[:, None] + np.arange(length), mode="clip").ravel()
    stager = LiveStager(bundle)
    stream = Recording(values, length / EPOCH_S, sensor=recording.sensor)
    return stager.advance([(stager.new_bed(), stream)])[0] if count else []


def _breathing_rate_per_min(recording: Recording, epochs: list[LiveEpoch]) -> float | None:
    rates = [rate for epoch in epochs if (rate := epoch.breathing_rate_per_min) is not None]
    rate = median(rates) if rates else None
    if recording.duration_s <= _CLIP_S:
        rate = clip_rate_per_min(breathing_of(recording).grid) or rate
    if rate is None and recording.duration_s <= _PATCHY_S:
        rate = patchy_rate_per_min(breathing_of(recording).grid)
    return None if rate is None else round(rate, 1)


def _epochs_in_bed(recording: Recording, count: int) -> list[bool] | None:
    if recording.present is None:
        return None
    present, length = recording.present, recording.rate_hz * EPOCH_S
    return [_mostly(present, epoch * length, (epoch + 1) * length) for epoch in range(count)]


def _observed_events(
    events: list[Event], recording: Recording, hypnogram: Hypnogram
) -> list[Event]:
    """Breathing that stops as the signal does, or seems to while the body moves, is no apnea."""
    blind = np.isnan(breathing_of(recording).grid)
    # A signal is lost somewhere in the epoch before the first unscored one.
    for run in hypnogram.runs():
        if run.stage is Stage.UNSCORED:
            first_s, last_s = run.onset_s - EPOCH_S / 2, run.onset_s + run.duration_s + EPOCH_S / 2
            blind[max(int(first_s * GRID_HZ), 0) : int(last_s * GRID_HZ)] = True
    moving, rate_hz = recording.moving, recording.rate_hz

    def observed(event: Event) -> bool:
        first, last = int((event.onset_s - 4) * GRID_HZ), int((event.end_s + 4) * GRID_HZ)
        if blind[max(first, 0) : last].any():
            return False
        return moving is None or not _mostly(moving, event.onset_s * rate_hz, event.end_s * rate_hz)

    return [event for event in events if observed(event)]


def _mostly(flags: Mask, first: float, last: float) -> bool:
    span = flags[round(first) : round(last)]
    return bool(2 * np.count_nonzero(span) > len(span))


def _cautions(hypnogram: Hypnogram) -> list[str]:
    if not hypnogram.stages:
        return [f"No stages: the recording is shorter than one {EPOCH_S} s epoch."]
    cautions = []
    unscored = hypnogram.stages.count(Stage.UNSCORED)
    if unscored:
        cautions.append(
            f"{unscored} of {len(hypnogram)} epochs are unscored: "
            "a gap, an empty bed, or no breathing to be seen in the signal."
        )
    if 0 < (len(hypnogram) - unscored) * EPOCH_S < _SHORT_S:
        cautions.append("With under an hour of breathing to compare, stages are less reliable.")
    return cautions


def _borrowed(bundle: Bundle, role: Role) -> list[str]:
    """The report names one model; say so when another did part of the work."""
    work: dict[Role, str] = {role: "Stages", "events": "Events"}
    return [
        f"{what} come from the bundled model {bundled().card.name}, not from {bundle.card.name}."
        for needed, what in work.items()
        if needed not in bundle.networks
    ]
