"""The seven-layer network that finds apneas and hypopneas, trained on timed events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from nightwave.errors import InputError
from nightwave.models.architectures.he_events import (
    RATE_HZ,
    SAMPLES_PER_EPOCH,
    EventsConfig,
    HeEvents,
)
from nightwave.models.card import Part
from nightwave.models.waveform import prepare
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import Stage
from nightwave_lab.dataset import NightFiles, Reference
from nightwave_lab.evaluation import metrics
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import Study, StudyOptions, config_in
from nightwave_lab.training import Batch, Recipe
from nightwave_lab.training.examples import IGNORED, Arrays, PreparedNight, draw_crops
from nightwave_lab.training.staging import labelled_mean

# The network sees about three minutes, so many short stretches teach more than one night.
_CROP_EPOCHS = 20


class Options(StudyOptions, EventsConfig, frozen=True):
    batch_size: int = Field(default=32, ge=1)


def _extract(_: NightFiles, recording: Recording, reference: Reference) -> Arrays:
    if reference.events is None:
        raise InputError("it has no timed events")
    signal = prepare(recording, SAMPLES_PER_EPOCH)
    inside = np.zeros(signal.shape, np.int8)
    for event in reference.events:
        inside.flat[max(round(event.onset_s * RATE_HZ), 0) : round(event.end_s * RATE_HZ)] = 1
    inside[signal == 0] = IGNORED
    if reference.hypnogram:
        inside[[stage is Stage.UNSCORED for stage in reference.hypnogram.stages]] = IGNORED
    return {"signal": signal, "inside": inside}


class Detection(Recipe):
    def __init__(self, network: HeEvents, study: Study, batch_size: int) -> None:
        self.network, self._study, self._batch_size = network, study, batch_size
        self.networks = {"network": network}

    def batch(self, rng: np.random.Generator) -> Batch:
        names, nights = ["signal", "inside"], self._study.training
        return draw_crops(rng, nights, names, count=self._batch_size, epochs=_CROP_EPOCHS)

    def loss(self, batch: Batch) -> Tensor:
        losses = functional.binary_cross_entropy_with_logits(
            self.network(batch["signal"]), batch["inside"].clamp(min=0).float(), reduction="none"
        )
        return labelled_mean(losses, batch["inside"])

    def validate(self) -> float | None:
        """The Brier score, negated; unlike AUROC it is defined for nights without events."""
        inside, likelihood = self._moments(self._study.validation)
        return -float(np.square(inside - likelihood).mean()) if len(inside) else None

    def auroc(self, examples: Sequence[PreparedNight]) -> dict[str, float | None]:
        return {"moment_auroc": metrics.auroc(*self._moments(examples))}

    def _moments(self, examples: Sequence[PreparedNight]) -> NDArray[np.float32]:
        """The label and the likelihood of each labelled second."""
        pairs = [np.empty((2, 0), np.float32)]
        for example in examples:
            both = np.stack([example["inside"].ravel(), self.network.likelihood(example["signal"])])
            pairs.append(both[:, both[0] != IGNORED][:, ::RATE_HZ])
        return np.concatenate(pairs, axis=1)


def run(job: Job, options: Options) -> dict[str, Any]:
    part = Part(architecture="he_events", config=config_in(options, EventsConfig))
    study = Study(job, options, _extract)
    recipe = study.train(
        "detector",
        lambda: Detection(HeEvents(EventsConfig(**part.config)), study, options.batch_size),
    )
    return study.finish("events", part, recipe.network, recipe.auroc)
