"""Step 2: a stage for each epoch that shows a body."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nightwave.analysis.epochs import StagedEpoch, describe_epochs
from nightwave.analysis.evidence import JudgedNight
from nightwave.analysis.live import LiveStager
from nightwave.models.judged import stage_judged
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Mask
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES, Stage, whole_epochs

if TYPE_CHECKING:
    from nightwave.models.bundle import Bundle


def stage(night: JudgedNight, bundle: "Bundle", *, live: bool) -> list[StagedEpoch]:
    """Stage the whole night at once, or with `live` each epoch from its past alone."""
    if live:
        return _live_epochs(night.recording, bundle)
    judged, breathing = night.main, night.main.breathing
    if breathing.usable.any():
        chances = stage_judged(bundle.stager, judged.clean, breathing)
    else:
        chances = np.zeros((len(breathing.usable), len(SCORED_STAGES)), np.float32)
    return describe_epochs(chances, breathing.epochs, breathing.usable, judged.states)


def with_sleep_shown(epochs: Sequence[StagedEpoch], asleep: Mask) -> list[StagedEpoch]:
    """The epochs, with light sleep where the stager said wake and the events show sleep."""
    return [_as_sleep(e) if shown else e for e, shown in zip(epochs, asleep, strict=True)]


def _live_epochs(recording: Recording, bundle: "Bundle") -> list[StagedEpoch]:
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


def _as_sleep(epoch: StagedEpoch) -> StagedEpoch:
    """An epoch that holds an event is light sleep, and as sure as the stager was of wake."""
    if epoch.stage is not Stage.WAKE or epoch.probabilities is None:
        return epoch
    wake, light, deep, rem = epoch.probabilities
    return replace(epoch, stage=Stage.LIGHT, probabilities=(light, wake, deep, rem))
