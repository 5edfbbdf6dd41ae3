"""Nights so plain that a tiny network learns them in seconds: each stage has its own rate.

The simulator's nights would need far larger networks and longer training.
"""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from nightwave.models.waveform import WaveformStager, prepare
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Floats
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_lab.dataset import MANIFEST_FILE, NightFiles

EEG_CHANNEL = "EEG C4-M1"
RATES_HZ = {"W": 0.42, "N1": 0.27, "N2": 0.2, "N3": 0.13, "R": 0.34}

_EEG_RATE_HZ = 4
# No real EEG: only a second signal in which the stage is plain to see.
_EEG_RHYTHMS_HZ = {"W": 1.0, "N1": 0.75, "N2": 0.55, "N3": 0.15, "R": 0.35}


@dataclass(frozen=True)
class ToyNight:
    """A night of the plain kind, with its true stages and events."""

    recording: Recording
    # W, N1, N2, N3 or R for each epoch.
    stages: Sequence[str]
    events: Sequence[Event]
    # Its other columns in the manifest.
    details: dict[str, object]


def easy_night(
    seed: int,
    *,
    epochs: int = 64,
    ahi: float = 0,
    rates_hz: Mapping[str, float] = RATES_HZ,
    noise: float = 0.1,
    **details: object,
) -> ToyNight:
    """A sine at 2 Hz that changes stage every two minutes, and stops about `ahi` times an hour."""
    rng = np.random.default_rng(seed)
    cycles = [rng.permutation(list(rates_hz)) for _ in range(epochs // 20 + 1)]
    stages = np.repeat(np.concatenate(cycles), 4)[:epochs].tolist()
    values = np.sin(np.pi * np.cumsum(np.repeat([rates_hz[stage] for stage in stages], 60)))
    minutes = np.flatnonzero(rng.random(epochs // 2) < ahi / 60).tolist()
    events = [
        Event(60 * at + int(rng.integers(5, 30)), int(rng.integers(14, 22))) for at in minutes
    ]
    for event in events:
        values[int(2 * event.onset_s) : int(2 * event.end_s)] *= 0.05
    values += rng.normal(0, noise, len(values))
    return ToyNight(Recording(values.astype(np.float32), 2), stages, events, details)


def write_cohort(folder: Path, nights: Iterable[ToyNight]) -> Path:
    """Write the nights as annotated EDF files with a manifest, and return the folder."""
    folder.mkdir(parents=True)
    rows = []
    for index, night in enumerate(nights):
        name, recording = f"night-{index:02}", night.recording
        signals = [
            EdfSignal(recording.values.astype(float), recording.rate_hz, label="Thorax"),
            EdfSignal(_eeg(night.stages, index), _EEG_RATE_HZ, label=EEG_CHANNEL),
        ]
        notes = [EdfAnnotation(e.onset_s, e.duration_s, e.kind) for e in night.events]
        notes += [
            EdfAnnotation(epoch * EPOCH_S, EPOCH_S, f"Sleep stage {stage}")
            for epoch, stage in enumerate(night.stages)
        ]
        Edf(signals, data_record_duration=EPOCH_S, annotations=notes).write(folder / f"{name}.edf")
        rows.append({"recording": f"{name}.edf", "patient": name, "simulated": 1, **night.details})
    with (folder / MANIFEST_FILE).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return folder


def _eeg(stages: Sequence[str], seed: int) -> Floats:
    rhythm_hz = np.repeat([_EEG_RHYTHMS_HZ[stage] for stage in stages], EPOCH_S * _EEG_RATE_HZ)
    noise = np.random.default_rng(seed).normal(size=len(rhythm_hz))
    return np.asarray(np.sin(2 * np.pi * np.cumsum(rhythm_hz) / _EEG_RATE_HZ) + noise)


def probe_accuracy(network: WaveformStager, nights: Sequence[NightFiles], column: str) -> float:
    """How well a linear probe reads a column of the manifest from an epoch's features.

    It is fitted to the first half of each night and scored on the second.
    """
    features, labels, is_late = [], [], []
    for night in nights:
        epochs = prepare(night.read(), network.config.samples_per_epoch)
        for span, batch in network.windows(epochs)[::2]:
            features.append(network.encoder(batch)[0].detach().numpy())
            labels += [night.details[column]] * batch.shape[1]
            is_late += [span.start >= len(epochs) / 2] * batch.shape[1]
    x, y, late = np.concatenate(features), np.array(labels), np.array(is_late)
    probe = make_pipeline(StandardScaler(), LogisticRegression(max_iter=500))
    return float(probe.fit(x[~late], y[~late]).score(x[late], y[late]))
