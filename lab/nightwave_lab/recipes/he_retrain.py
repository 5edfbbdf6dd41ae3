"""Classifier retraining: a stager's head learns again, with a small group drawn more often."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from nightwave.errors import InputError
from nightwave.models.waveform import WaveformStager
from nightwave_lab.evaluation import metrics
from nightwave_lab.labels import in_group
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import Study, StudyOptions
from nightwave_lab.recipes.fine_tune import trainable_copy
from nightwave_lab.training.examples import PreparedNight
from nightwave_lab.training.staging import Staging, confusion_on, signal_and_stages


class Options(StudyOptions, frozen=True):
    model: str
    # A column of the manifest and its label, such as "race=black".
    group: str
    # How many times as often a night of the group is drawn; 8 in the paper.
    weight: int = Field(default=8, ge=1)
    steps: int = Field(default=1000, ge=1)
    check_every: int = Field(default=100, ge=1)


class Retraining(Staging):
    def __init__(self, network: WaveformStager, study: Study, options: Options) -> None:
        super().__init__(network, study.training, study.validation, options.batch_size)
        self._options = options
        self.networks = {"encoder": network.encoder.requires_grad_(False), "head": network.head}
        if not any(map(self._is_member, study.training)):
            raise InputError(f"no training night is in the group {options.group}")
        weights = np.array([self._weight(example) for example in study.training])
        self.chances = weights / weights.sum()

    def validate(self) -> float | None:
        """A score weighted like the training, so that the best step serves the group too."""
        counts = [self._weight(e) * confusion_on(self.network, [e]) for e in self.validation]
        return metrics.kappa(np.sum(counts, axis=0)) if counts else None

    def accuracies(self, test: Sequence[PreparedNight]) -> dict[str, float | None]:
        return {
            name: metrics.accuracy(
                confusion_on(self.network, [e for e in test if self._is_member(e) == member])
            )
            for name, member in (("group_accuracy", True), ("others_accuracy", False))
        }

    def _is_member(self, example: PreparedNight) -> bool:
        return bool(in_group(example.night.details, self._options.group))

    def _weight(self, example: PreparedNight) -> int:
        return self._options.weight if self._is_member(example) else 1


def run(job: Job, options: Options) -> dict[str, Any]:
    part, network = trainable_copy(options.model)
    study = Study(job, options, signal_and_stages(network.config))
    recipe = study.train("head", lambda: Retraining(network, study, options))
    return study.finish("stager", part, network, recipe.accuracies)
