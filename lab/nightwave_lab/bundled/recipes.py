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
from nightwave_lab.bundled.corpus import IGNORED, Example
from nightwave_lab.training.loop import Batch, Recipe

_EPOCHS_IN_BATCH = 9000
_CROP_EPOCHS = (12, 60, 240, 750)
_CROP_CHANCES = (0.03, 0.05, 0.12, 0.8)


@dataclass(frozen=True, eq=False)
class Lesson:
    """One night's features and what to make of them: a row of zeros teaches nothing."""

    features: NDArray[np.float32]
    usable: Mask
    targets: NDArray[np.float32]


class Staging(Recipe):
    """Either stager, on one-hot labels or on a teacher's probabilities."""

    def __init__(
        self, network: NightReader | BreathLive, lessons: Sequence[Lesson], *, jitter: float
    ) -> None:
        self.network = network
        self.networks = {"stager": network}
        self._lessons = lessons
        self._jitter = jitter

    def batch(self, rng: np.random.Generator) -> Batch:
        length = int(rng.choice(_CROP_EPOCHS, p=_CROP_CHANCES))
        length = min(length, max(len(lesson.usable) for lesson in self._lessons))
        count = min(_EPOCHS_IN_BATCH // length, 4 * len(self._lessons), 128)
        sample = self._lessons[0]
        features = np.zeros((count, length, sample.features.shape[1]), np.float32)
        usable = np.zeros((count, length), bool)
        targets = np.zeros((count, length, sample.targets.shape[1]), np.float32)
        for row, index in enumerate(rng.integers(len(self._lessons), size=count)):
            lesson = self._lessons[index]
            # Most recordings start at bedtime and many end on getting up, but not all.
            spare = max(len(lesson.usable) - length, 0)
            first = rng.choice((0, spare, int(rng.integers(spare + 1))), p=(0.5, 0.2, 0.3))
            span = slice(first, first + length)
            kept = len(lesson.usable[span])
            features[row, :kept], usable[row, :kept] = lesson.features[span], lesson.usable[span]
            targets[row, :kept] = lesson.targets[span]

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
    """Real sleepers and sensors shift and stretch features in ways no simulator foresees."""
    shift, stretch = amount * rng.standard_normal((2, len(nights), 1, nights.shape[2]), np.float32)
    middle = nights.mean(axis=1, keepdims=True)
    spread = inputs.spread.cpu().numpy()
    return np.asarray(nights + shift * spread + 0.5 * stretch * (nights - middle), np.float32)


class Detecting(Recipe):
    def __init__(self, network: BreathEvents, examples: Sequence[Example]) -> None:
        self.network = network
        self.networks = {"events": network}
        self._examples = examples

    def batch(self, rng: np.random.Generator) -> Batch:
        length, envelopes, events = 400, [], []
        for index in rng.integers(len(self._examples), size=32):
            example = self._examples[index]
            first = rng.integers(len(example.events) - length + 1)
            envelopes.append(example.envelope[first : first + length])
            events.append(example.events[first : first + length])
        return {
            "envelope": torch.from_numpy(np.stack(envelopes)).float(),
            "events": torch.from_numpy(np.stack(events)).long(),
        }

    def loss(self, batch: Batch) -> Tensor:
        logits: Tensor = self.network(batch["envelope"])
        events = batch["events"].repeat_interleave(logits.shape[1], dim=0)
        total = cross_entropy(logits.flatten(0, 1), events, ignore_index=IGNORED, reduction="sum")
        return total / events.numel()
