"""Supervised sleep staging, which the papers' recipes build on."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from nightwave.errors import InputError
from nightwave.models.waveform import StagerConfig, WaveformStager, prepare
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import SCORED_STAGES
from nightwave_lab.dataset import NightFiles, Reference
from nightwave_lab.evaluation import metrics
from nightwave_lab.training.examples import IGNORED, Arrays, Extract, PreparedNight, draw_crops
from nightwave_lab.training.loop import Batch, Recipe

FIVE_STAGES = ("W", "N1", "N2", "N3", "R")


def class_indices(stages: Iterable[object], classes: Sequence[str]) -> NDArray[np.int8]:
    """Each stage's index in `classes`, or IGNORED."""
    place: dict[object, int] = {stage: index for index, stage in enumerate(classes)}
    return np.array([place.get(stage, IGNORED) for stage in stages], np.int8)


def signal_and_stages(config: StagerConfig) -> Extract:
    """An extractor of the prepared waveform and its scored stages."""

    def extract(_: NightFiles, recording: Recording, reference: Reference) -> Arrays:
        if reference.hypnogram is None:
            raise InputError(" ".join(["it has no scored stages.", *reference.warnings]))
        if getattr(config, "classes", 4) == 4:
            stages = class_indices(reference.hypnogram.stages, SCORED_STAGES)
        elif reference.aasm is None:
            raise InputError("its scoring does not tell N1 from N2, as five classes need")
        else:
            stages = class_indices(reference.aasm, FIVE_STAGES)
        signal = prepare(recording, config.samples_per_epoch)
        stages[~signal.any(axis=1)] = IGNORED
        if (stages == IGNORED).all():
            raise InputError("no scored epoch of it has a signal")
        return {"signal": signal, "stages": stages}

    return extract


def labelled_mean(losses: Tensor, labels: Tensor) -> Tensor:
    """The mean where there is a label, and 0 for a batch without any."""
    known = labels != IGNORED
    return (losses * known).sum() / known.sum().clamp(min=1)


def cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    losses = functional.cross_entropy(logits.movedim(-1, 1), labels.clamp(min=0), reduction="none")
    return labelled_mean(losses, labels)


def confusion_on(
    network: WaveformStager, examples: Iterable[PreparedNight], signal: str = "signal"
) -> metrics.Confusion:
    """The confusion of a network's own classes, without the analysis's masking of poor epochs."""
    total: Any = 0
    for example in examples:
        found = network.classify(example[signal])
        total += metrics.confusion(example["stages"], found.argmax(axis=1), range(found.shape[1]))
    return np.atleast_2d(total)


class Staging(Recipe):
    """Cross-entropy on stretches of nights, validated by Cohen's kappa."""

    def __init__(
        self,
        network: WaveformStager,
        training: Sequence[PreparedNight],
        validation: Sequence[PreparedNight],
        batch_size: int,
        signal: str = "signal",
    ) -> None:
        self.network = network
        self.networks = {"network": network}
        self.training, self.validation = training, validation
        self.batch_size, self.signal = batch_size, signal
        self.arrays = [signal, "stages"]
        # Of drawing each training night; None is equal chances.
        self.chances: NDArray[np.float64] | None = None

    def batch(self, rng: np.random.Generator) -> Batch:
        return draw_crops(
            rng,
            self.training,
            self.arrays,
            count=self.batch_size,
            epochs=self.network.config.window_epochs,
            chances=self.chances,
        )

    def loss(self, batch: Batch) -> Tensor:
        return cross_entropy(self.network(batch[self.signal]), batch["stages"])

    def validate(self) -> float | None:
        return metrics.kappa(confusion_on(self.network, self.validation, self.signal))


def number_sources(labels: Sequence[str]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Each night's source as a class, and each class's share of the nights."""
    _, classes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return classes, counts / counts.sum()
