"""How the bundled networks are trained."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import cross_entropy

from nightwave.models.architectures.breath_events import BreathEvents
from nightwave.models.architectures.breath_live import BreathLive
from nightwave.models.architectures.breath_stager import NightReader
from nightwave.models.epoch_inputs import EpochInputs
from nightwave.signal.windows import Mask
from nightwave_lab.training.examples import IGNORED
from nightwave_lab.training.loop import Batch, Recipe

_EPOCHS_IN_BATCH = 9000
_CROP_EPOCHS = (12, 60, 240, 750)
_CROP_CHANCES = (0.03, 0.05, 0.12, 0.8)


@dataclass(frozen=True, eq=False)
class StagingTargets:
    """One night's features, and each epoch's weight on each stage. A row of zeros is unlabelled."""

    features: NDArray[np.float32]
    usable: Mask
    targets: NDArray[np.float32]


def labelled(
    features: NDArray[np.float32], usable: Mask, stages: NDArray[np.int8], weights: Sequence[float]
) -> StagingTargets:
    """A night's own stages as targets, each stage with its weight in the loss."""
    targets = np.diag(np.array(weights, np.float32))[stages.clip(min=0)]
    return StagingTargets(features, usable, targets * (stages != IGNORED)[:, None])


class FeatureStaging(Recipe):
    """Trains a reader or the live stager, on labels or on a teacher's probabilities."""

    def __init__(
        self, network: NightReader | BreathLive, nights: Sequence[StagingTargets], *, jitter: float
    ) -> None:
        self.network = network
        self.networks = {"stager": network}
        self._nights = nights
        self._jitter = jitter

    def batch(self, rng: np.random.Generator) -> Batch:
        length = int(rng.choice(_CROP_EPOCHS, p=_CROP_CHANCES))
        length = min(length, max(len(night.usable) for night in self._nights))
        count = min(_EPOCHS_IN_BATCH // length, 4 * len(self._nights), 128)
        sample = self._nights[0]
        features = np.zeros((count, length, sample.features.shape[1]), np.float32)
        usable = np.zeros((count, length), bool)
        targets = np.zeros((count, length, sample.targets.shape[1]), np.float32)
        for row, index in enumerate(rng.integers(len(self._nights), size=count)):
            night = self._nights[index]
            # Most recordings start at bedtime and many end on getting up, but not all.
            spare = max(len(night.usable) - length, 0)
            first = rng.choice((0, spare, int(rng.integers(spare + 1))), p=(0.5, 0.2, 0.3))
            span = slice(first, first + length)
            kept = len(night.usable[span])
            features[row, :kept], usable[row, :kept] = night.features[span], night.usable[span]
            targets[row, :kept] = night.targets[span]

        features = jittered(rng, features, self.network.inputs, self._jitter)
        arrays = {"features": features, "usable": usable, "targets": targets}
        return {name: torch.from_numpy(array) for name, array in arrays.items()}

    def loss(self, batch: Batch) -> Tensor:
        logits: Tensor = self.network(batch["features"], batch["usable"])
        targets = batch["targets"]
        return -(targets * logits.log_softmax(dim=-1)).sum() / targets.sum().clamp(min=1)


def jittered(
    rng: np.random.Generator, nights: NDArray[np.float32], inputs: EpochInputs, amount: float
) -> NDArray[np.float32]:
    """Shift and stretch each night's features at random, as real sleepers and sensors do."""
    shift, stretch = amount * rng.standard_normal((2, len(nights), 1, nights.shape[2]), np.float32)
    middle = nights.mean(axis=1, keepdims=True)
    spread = inputs.spread.cpu().numpy()
    return np.asarray(nights + shift * spread + 0.5 * stretch * (nights - middle), np.float32)


class EventDetection(Recipe):
    """Trains the event detector on stretches of about 13 minutes."""

    def __init__(
        self, network: BreathEvents, signals: Sequence[tuple[NDArray[np.float16], NDArray[np.int8]]]
    ) -> None:
        """Each of `signals` is an envelope and its labels, as in a `FeatureNight`."""
        self.network = network
        self.networks = {"events": network}
        self._signals = signals

    def batch(self, rng: np.random.Generator) -> Batch:
        length, envelopes, events = 400, [], []
        for index in rng.integers(len(self._signals), size=32):
            envelope, labels = self._signals[index]
            first = rng.integers(len(labels) - length + 1)
            envelopes.append(envelope[first : first + length])
            events.append(labels[first : first + length])
        return {
            "envelope": torch.from_numpy(np.stack(envelopes)).float(),
            "events": torch.from_numpy(np.stack(events)).long(),
        }

    def loss(self, batch: Batch) -> Tensor:
        logits: Tensor = self.network(batch["envelope"])
        events = batch["events"].repeat_interleave(logits.shape[1], dim=0)
        total = cross_entropy(logits.flatten(0, 1), events, ignore_index=IGNORED, reduction="sum")
        return total / events.numel()
