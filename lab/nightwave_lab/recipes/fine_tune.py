"""Adapt a trained stager to another sensor or site, such as from belts to radar."""

import copy
from typing import Any

from pydantic import Field

from nightwave.errors import InputError
from nightwave.models.architectures.ressleepnet import ResSleepNet
from nightwave.models.card import Part
from nightwave.models.library import resolve_bundle
from nightwave.models.waveform import WaveformStager
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import Study
from nightwave_lab.recipes.ressleepnet import MultiTask, MultiTaskOptions
from nightwave_lab.training.staging import Staging, signal_and_stages


class Options(MultiTaskOptions, frozen=True):
    model: str
    steps: int = Field(default=1000, ge=1)
    learning_rate: float = Field(default=1e-4, gt=0)
    check_every: int = Field(default=100, ge=1)
    adversary_weight: float = Field(default=0.0, ge=0)


def trainable_copy(model: str) -> tuple[Part, WaveformStager]:
    """A model's card entry and a copy of its stager, whose original other callers share."""
    bundle = resolve_bundle(model)
    network = bundle.networks.get("stager")
    if not isinstance(network, WaveformStager):
        raise InputError(
            f"{model} cannot be trained further: only the stagers of the recipes ressleepnet, "
            "he-stager and zhao-stager can; the recipe adapt is for the bundled model"
        )
    return bundle.card.parts["stager"], copy.deepcopy(network)


def run(job: Job, options: Options) -> dict[str, Any]:
    part, network = trainable_copy(options.model)
    study = Study(job, options, signal_and_stages(network.config))
    if isinstance(network, ResSleepNet):
        recipe = study.train("stager", lambda: MultiTask(network, study, options))
        return study.finish("stager", part, network, recipe.head_results)
    study.train(
        "stager", lambda: Staging(network, study.training, study.validation, options.batch_size)
    )
    return study.finish("stager", part, network)
