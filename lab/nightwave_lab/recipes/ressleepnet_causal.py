"""ResSleepNet's real-time stager, taught by a full-night model on nights without labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from nightwave.analysis import analyze
from nightwave.errors import InputError
from nightwave.models.architectures.ressleepnet import ResSleepNet
from nightwave.models.architectures.ressleepnet_causal import (
    CausalConfig,
    CausalResSleepNet,
    separate_epochs,
)
from nightwave.models.card import Part
from nightwave.models.library import resolve_bundle
from nightwave.models.waveform import WaveformConfig, standardise
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import SCORED_STAGES
from nightwave_lab.dataset import NightFiles, Reference
from nightwave_lab.evaluation import metrics
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import Study, StudyOptions, config_in
from nightwave_lab.training import Batch, Recipe
from nightwave_lab.training.examples import IGNORED, Arrays, PreparedNight
from nightwave_lab.training.staging import class_indices, cross_entropy


class Options(StudyOptions, CausalConfig, frozen=True):
    """Unless they are set, the width and samples per epoch are those of a ResSleepNet teacher."""

    # The teacher.
    model: str
    batch_size: int = Field(default=64, ge=2)


class PseudoLabels(Recipe):
    def __init__(self, network: CausalResSleepNet, study: Study, batch_size: int) -> None:
        self.network, self._study, self._batch_size = network, study, batch_size
        self.networks = {"network": network}

    def batch(self, rng: np.random.Generator) -> Batch:
        config, examples = self.network.config, self._study.training
        windows = np.full(
            (self._batch_size, config.context_epochs, config.samples_per_epoch), np.nan
        )
        labels = []
        for window, index in zip(windows, rng.choice(len(examples), len(windows)), strict=True):
            end = int(rng.integers(examples[index].epochs)) + 1
            past = examples[index]["signal"][max(end - len(window), 0) : end]
            window[-len(past) :] = past * rng.choice((-1, 1))
            labels.append(int(examples[index]["stages"][end - 1]))
        signal = standardise(windows.reshape(len(windows), -1))
        return {"signal": torch.tensor(signal), "stages": torch.tensor(labels)}

    def loss(self, batch: Batch) -> Tensor:
        return cross_entropy(self.network(batch["signal"]), batch["stages"])

    def validate(self) -> float | None:
        return self.agreement(self._study.validation)["teacher_kappa"]

    def agreement(self, examples: Sequence[PreparedNight]) -> dict[str, float | None]:
        classes = range(len(SCORED_STAGES))
        counts = metrics.confusion([], [], classes)
        for example in examples:
            (found,) = self.network.classify([(self.network.new_state(), example["signal"])])
            counts += metrics.confusion(example["stages"], found.argmax(axis=1), classes)
        return {
            "teacher_agreement": metrics.accuracy(counts),
            "teacher_kappa": metrics.kappa(counts),
        }


def run(job: Job, options: Options) -> dict[str, Any]:
    teacher = resolve_bundle(options.model)
    stager, extractor = teacher.networks.get("stager"), None
    settings = config_in(options, CausalConfig)
    if isinstance(stager, ResSleepNet):
        sizes = config_in(stager.config, WaveformConfig)
        settings |= {name: sizes[name] for name in sizes.keys() - options.model_fields_set}
        extractor = stager.encoder if sizes.items() <= settings.items() else None
    config = CausalConfig(**settings)

    def extract(_: NightFiles, recording: Recording, __: Reference) -> Arrays:
        stages = class_indices(analyze(recording, teacher).stages, SCORED_STAGES)
        if (stages == IGNORED).all():
            raise InputError("the teacher could score none of it")
        signal = separate_epochs(recording, config.samples_per_epoch).astype(np.float32)
        return {"signal": signal, "stages": stages}

    def make_recipe() -> PseudoLabels:
        network = CausalResSleepNet(config)
        if extractor:
            network.encoder.load_state_dict(extractor.state_dict())
        return PseudoLabels(network, study, options.batch_size)

    study = Study(job, options, extract)
    recipe = study.train("live-stager", make_recipe)
    part = Part(architecture="ressleepnet_causal", config=settings)
    return study.finish("live", part, recipe.network, recipe.agreement)
