"""Step 2: a stage for each epoch that shows a body."""

import math
from dataclasses import fields
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from nightwave.analysis.epochs import StagedEpoch, describe_epochs
from nightwave.analysis.evidence import JudgedNight
from nightwave.analysis.evidence.breathing import JudgedSignal
from nightwave.analysis.evidence.presence import flags_of
from nightwave.analysis.live import LiveStager
from nightwave.models.judged import stage_judged
from nightwave.signal.breathing import Breathing
from nightwave.signal.recording import Presence, Recording
from nightwave.signal.spectrum import Spectra
from nightwave.signal.windows import EPOCH
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES, whole_epochs

if TYPE_CHECKING:
    from nightwave.models.bundle import Bundle


def stage(night: JudgedNight, bundle: "Bundle", *, live: bool) -> list[StagedEpoch]:
    """Stage the whole night at once, or with `live` each epoch from its past alone."""
    if live:
        return _live_epochs(night.recording, bundle)
    judged, breathing = night.main, night.main.breathing
    chances = np.zeros((len(breathing.usable), len(SCORED_STAGES)), np.float32)
    # The night is staged apart from the day around it, as when it is cut from a stream.
    in_bed = np.flatnonzero(night.in_bed or ())
    ends = [in_bed[0], in_bed[-1] + 1] if len(in_bed) else []
    for first, last in pairwise([0, *map(int, ends), len(chances)]):
        if breathing.usable[first:last].any():
            part = _part(judged, first, last)
            chances[first:last] = stage_judged(bundle.stager, *part)[: last - first]
    return describe_epochs(
        chances, breathing.epochs, breathing.usable, judged.states, judged.presence
    )


def _part(judged: JudgedSignal, first: int, last: int) -> tuple[Recording, Breathing]:
    """Some of a signal's epochs. The last part keeps what follows the last whole epoch."""
    clean, whole = judged.clean, judged.breathing
    is_last, epochs = last == len(whole.usable), slice(first, last)
    if is_last and not first:
        return clean, whole
    own, on_grid = (
        slice(int(first * length), None if is_last else math.ceil(last * length))
        for length in (EPOCH_S * clean.rate_hz, EPOCH)
    )
    belts = {name: belt[own] for name, belt in clean.belts.items()}
    moving = None if clean.moving is None else clean.moving[own]
    recording = Recording(
        clean.values[own], clean.rate_hz, sensor=clean.sensor, belts=belts, moving=moving
    )
    spectra = Spectra(*(getattr(whole.epochs, each.name)[epochs] for each in fields(Spectra)))
    return recording, Breathing(
        whole.grid[on_grid], spectra, whole.usable[epochs], whole.machine[epochs]
    )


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
    flags = flags_of(recording)
    stream = Recording(
        recording.values.take(at, mode="clip"),
        length / EPOCH_S,
        sensor=recording.sensor,
        present=None if recording.present is None else recording.present.take(at, mode="clip"),
        presence=None if flags is None else Presence(flags.take(at, mode="clip"), length / EPOCH_S),
    )
    stager = LiveStager(bundle)
    return stager.advance([(stager.new_bed(), stream)])[0]
