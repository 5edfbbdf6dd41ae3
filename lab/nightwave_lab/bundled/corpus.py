"""Simulated nights, reduced to what the bundled networks learn from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nightwave.models.architectures.breath_events import KINDS
from nightwave.signal.breathing import breathing_of
from nightwave.signal.features import ENVELOPE_STEP_S, envelope_features, night_features
from nightwave.signal.windows import Mask
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES
from nightwave_lab.simulator import Profile, SimulatedNight
from nightwave_lab.simulator.night import breathe, person_of
from nightwave_lab.simulator.stages import WAKE, Stages

IGNORED = -100
_RATES_HZ = (1.0, 1.0, 2.0, 4.0, 5.0)
_CLASSES = {stage: index for index, stage in enumerate(SCORED_STAGES)}


@dataclass(frozen=True, eq=False)
class Example:
    features: NDArray[np.float32]
    usable: Mask
    # Indices into SCORED_STAGES, or IGNORED.
    stages: NDArray[np.int64]
    envelope: NDArray[np.float16]
    # For each step of the envelope: 0, one more than an index into KINDS, or IGNORED.
    events: NDArray[np.int8]


def training_night(seed: int, hypnograms: Sequence[tuple[Stages, bool]]) -> SimulatedNight:
    """Simulated breathing that follows a real scoring, from a sleeper of the same kind."""
    rng = np.random.default_rng([seed, 4])
    apneic = rng.random() < np.interp(person_of(seed).ahi, (5, 50), (0.1, 0.7))
    alike = [stages for stages, kind in hypnograms if kind == apneic]
    stages = alike[rng.integers(len(alike))]
    # Scorings are often trimmed to the sleep; recordings are not.
    before, after = (rng.exponential(25, 2) * (rng.random(2) < 0.5)).astype(int)
    stages = np.pad(stages[:1150], (before, after), constant_values=WAKE)
    return breathe(
        seed,
        Profile(sensor_loss=rng.random() < 0.4),
        stages,
        duration_s=len(stages) * EPOCH_S,
        rate_hz=_RATES_HZ[rng.integers(len(_RATES_HZ))],
        sensor=None,
    )


def example_of(night: SimulatedNight) -> Example:
    breathing = breathing_of(night.recording)
    stages = np.array([_CLASSES.get(stage, IGNORED) for stage in night.hypnogram.stages])
    stages[~breathing.usable] = IGNORED
    envelope = envelope_features(breathing.grid)
    events = np.zeros(len(envelope), np.int8)
    for event in night.events:
        span = slice(round(event.onset_s / ENVELOPE_STEP_S), round(event.end_s / ENVELOPE_STEP_S))
        events[span] = 1 + KINDS.index(event.kind)
    events[np.flatnonzero((stages == IGNORED).repeat(EPOCH_S // ENVELOPE_STEP_S))] = IGNORED
    return Example(
        night_features(breathing), breathing.usable, stages, envelope.astype(np.float16), events
    )
