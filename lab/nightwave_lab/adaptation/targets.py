"""What a site's night can teach: its scored stages, and its events.

Events are the scorer's where the night has timed ones. Otherwise they are model-labelled: those
that the analysis finds with airflow or oximetry. The detector sees one effort signal at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nightwave.analysis import analyze
from nightwave.analysis.evidence.breathing import judge_breathing, judge_signal
from nightwave.errors import InputError
from nightwave.models.bundle import Bundle
from nightwave.report import Report
from nightwave.signal.features import (
    ENVELOPE_FEATURES,
    ENVELOPE_STEP_S,
    envelope_features,
    night_features,
)
from nightwave.signal.gathering import gather
from nightwave.signal.recording import Recording, SignalKind
from nightwave.signal.windows import Mask, at_rate
from nightwave.sleep.events import MIN_EVENT_S, Event
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES, Stage
from nightwave_lab.bundled.corpus import event_labels
from nightwave_lab.dataset import NightFiles, Reference
from nightwave_lab.evaluation.compare import EFFORT
from nightwave_lab.training.examples import IGNORED, Arrays, Extract
from nightwave_lab.training.staging import class_indices

_STEPS_IN_EPOCH = EPOCH_S // ENVELOPE_STEP_S
# A night teaches nothing with less than this much that is labelled.
_FEWEST_EPOCHS = 40
_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class EventReference:
    """A night's events, and for each epoch whether an event in it would be among them."""

    events: Sequence[Event]
    known: Mask
    model_labelled: bool


def event_reference(
    recording: Recording, reference: Reference, bundle: Bundle
) -> EventReference | None:
    """The best account of a night's events; None if it has no better one than the detector's."""
    kinds = {signal.kind for signal in recording.all_signals}
    helped = kinds & {SignalKind.AIRFLOW, SignalKind.SPO2}
    if not (kinds & {*EFFORT} and (reference.events or helped)):
        return None
    report = analyze(recording, bundle)
    # A file of stages alone may pass for a scoring that found no events.
    if reference.events:
        stages = reference.hypnogram.stages if reference.hypnogram else report.stages
        return EventReference(reference.events, _asleep(stages), model_labelled=False)
    known = _asleep(report.stages) & _seen_by_other_signals(recording, report)
    return EventReference(report.events, known, model_labelled=True)


def effort_recordings(recording: Recording) -> list[Recording]:
    """Each belt or radar signal of a night, as a recording of its own on the same clock."""
    return [gather([signal]) for signal in recording.all_signals if signal.kind in EFFORT]


def extractor(bundle: Bundle, *, own_pace: bool) -> Extract:
    """Reduces a night to the bundled networks' inputs, and to such labels as it has."""

    def extract(_: NightFiles, recording: Recording, reference: Reference) -> Arrays:
        breathing = judge_breathing(recording).breathing
        stages = np.full(len(breathing.usable), IGNORED, np.int8)
        if reference.hypnogram:
            stages = class_indices(reference.hypnogram.stages, SCORED_STAGES)
            stages[~breathing.usable] = IGNORED
        if np.count_nonzero(stages != IGNORED) < _FEWEST_EPOCHS:
            stages[:] = IGNORED

        truth = event_reference(recording, reference, bundle)
        pairs = (
            [_event_targets(one, truth) for one in effort_recordings(recording)] if truth else []
        )
        least = _FEWEST_EPOCHS * _STEPS_IN_EPOCH
        pairs = [pair for pair in pairs if np.count_nonzero(pair[1] != IGNORED) >= least]
        if not pairs and (stages == IGNORED).all():
            raise InputError(
                f"it needs {_FEWEST_EPOCHS // 2} minutes of scored stages, or of sleep with a belt "
                "or radar and with airflow, SpO2 or scored events"
            )
        return {
            "signal": night_features(breathing, own_pace=own_pace),
            "usable": breathing.usable,
            "stages": stages,
            "envelopes": np.array([envelope for envelope, _ in pairs], np.float16),
            "events": np.array([labels for _, labels in pairs], np.int8),
            "model_labelled": np.array([bool(truth and truth.model_labelled)]),
        }

    return extract


def _asleep(stages: Sequence[Stage]) -> Mask:
    return np.array([stage.asleep for stage in stages], bool)


def _seen_by_other_signals(recording: Recording, report: Report) -> Mask:
    """The epochs in which airflow or oximetry worked, and events could be observed."""
    count, per_s = len(report.stages), 1 / EPOCH_S
    helped = np.array(report.epoch_spo2_valid or [0] * count) > _NEARLY_ALL
    for signal in recording.all_signals:
        if signal.kind is SignalKind.AIRFLOW:
            body = judge_signal(signal).body
            helped |= at_rate(body, per_s, per_s, count, onset_s=signal.onset_s)
    return np.asarray(helped & (np.array(report.epoch_observed) > _NEARLY_ALL))


def _event_targets(
    one: Recording, truth: EventReference
) -> tuple[NDArray[np.float32], NDArray[np.int8]]:
    """One signal's envelope and its labels, both as long as the whole night."""
    breathing, epochs = judge_breathing(one).breathing, len(truth.known)
    steps = epochs * _STEPS_IN_EPOCH
    envelope = np.zeros((steps, ENVELOPE_FEATURES), np.float32)
    usable = np.zeros(epochs, bool)
    if breathing.usable.any():
        found = envelope_features(breathing.grid)[:steps]
        envelope[: len(found)] = found
        usable[: len(breathing.usable)] = breathing.usable[:epochs]
    labels = event_labels(truth.events, steps)
    known = (truth.known & usable).repeat(_STEPS_IN_EPOCH)
    # An event that is marked as a moment lies somewhere around it.
    moments = [Event(e.onset_s - 30, 60) for e in truth.events if e.duration_s < MIN_EVENT_S / 2]
    labels[~known | (event_labels(moments, steps) > 0)] = IGNORED
    return envelope, labels
