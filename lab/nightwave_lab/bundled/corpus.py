"""Simulated nights, reduced to what the bundled networks learn from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nightwave.analysis.evidence.rhythm import breathing_of
from nightwave.models.architectures.breath_events import KINDS
from nightwave.signal.features import ENVELOPE_STEP_S, envelope_features, night_features
from nightwave.signal.windows import Mask
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES, Hypnogram, Stage
from nightwave_lab.bundled.variations import ragged, waxing_and_waning
from nightwave_lab.simulator import Profile, SimulatedNight
from nightwave_lab.simulator.draws import log_uniform, low_pass, red_noise
from nightwave_lab.simulator.night import person_of, simulate_from_stages
from nightwave_lab.simulator.stages import WAKE, Stages
from nightwave_lab.training.examples import IGNORED
from nightwave_lab.training.staging import class_indices

_RATES_HZ = (1.0, 1.0, 2.0, 4.0, 5.0)
_RAGGED_SHARE = 0.5
_PERIODIC_SHARE = 0.25
_CYCLE_S = (35, 180)


@dataclass(frozen=True, eq=False)
class FeatureNight:
    """One night as the bundled networks see it, with its labels."""

    features: NDArray[np.float32]
    usable: Mask
    # Indices into SCORED_STAGES, or IGNORED.
    stages: NDArray[np.int8]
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
    return simulate_from_stages(
        seed,
        Profile(sensor_loss=rng.random() < 0.4),
        stages,
        duration_s=len(stages) * EPOCH_S,
        rate_hz=_RATES_HZ[rng.integers(len(_RATES_HZ))],
        sensor=None,
    )


def varied(seed: int, night: SimulatedNight) -> SimulatedNight:
    """The night, perhaps with ragged or Cheyne-Stokes breathing. Only its stages still hold."""
    rng = np.random.default_rng([seed, 7])
    recording, stages = night.recording, np.array(night.hypnogram.stages)
    if rng.random() < _PERIODIC_SHARE:
        # All night or in spells, and as a rule not in REM, where breathing has another drive.
        on = red_noise(rng, len(stages), 200) > rng.uniform(-3, 0.5)
        on &= (stages != Stage.REM) | (rng.random() < 0.3)
        on &= (stages != Stage.WAKE) | (rng.random() < 0.5)
        time_epochs = np.arange(len(recording.values)) / recording.rate_hz / EPOCH_S
        strength = np.interp(time_epochs, np.arange(len(on)), low_pass(on.astype(float), 1))
        recording = waxing_and_waning(rng, recording, log_uniform(rng, *_CYCLE_S), strength)
        stages[on & (stages == Stage.DEEP)] = Stage.LIGHT
    if rng.random() < _RAGGED_SHARE:
        recording = ragged(rng, recording, rng.uniform(0.3, 1.2))
    return replace(night, recording=recording, hypnogram=Hypnogram(tuple(stages)), events=[])


def features_of(night: SimulatedNight, *, own_pace: bool = False) -> FeatureNight:
    """Reduce a simulated night to the networks' inputs and labels."""
    breathing = breathing_of(night.recording)
    stages = class_indices(night.hypnogram.stages, SCORED_STAGES)
    stages[~breathing.usable] = IGNORED
    envelope = envelope_features(breathing.grid)
    events = event_labels(night.events, len(envelope))
    events[np.flatnonzero((stages == IGNORED).repeat(EPOCH_S // ENVELOPE_STEP_S))] = IGNORED
    features = night_features(breathing, own_pace=own_pace)
    return FeatureNight(features, breathing.usable, stages, envelope.astype(np.float16), events)


def event_labels(events: Iterable[Event], steps: int) -> NDArray[np.int8]:
    """For each step of the envelope: 0, or one more than an index into KINDS."""
    labels = np.zeros(steps, np.int8)
    for event in events:
        first, last = (max(round(s / ENVELOPE_STEP_S), 0) for s in (event.onset_s, event.end_s))
        labels[first:last] = 1 + KINDS.index(event.kind)
    return labels
