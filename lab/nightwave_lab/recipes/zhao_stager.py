"""The spectrogram CNN-LSTM, against an adversary that guesses the patient given the stage."""

from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from nightwave.models.architectures.zhao_stager import ZhaoConfig, ZhaoStager, two_layers
from nightwave.models.card import Part
from nightwave.sleep.hypnogram import SCORED_STAGES
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import Study, StudyOptions, config_in
from nightwave_lab.training import Batch, Update
from nightwave_lab.training.examples import IGNORED
from nightwave_lab.training.staging import Staging, cross_entropy, number_sources, signal_and_stages


class Options(StudyOptions, ZhaoConfig, frozen=True):
    adversary_weight: float = Field(default=0.1, ge=0)
    # The paper's inner loop has no limit; this one ends it where the features hold nothing.
    max_inner_steps: int = Field(default=10, ge=1)


class ConditionalAdversary(Staging):
    """Algorithm 1 of Zhao et al. (2017), with each patient as a source."""

    # With momentum the encoder overshoots, and the players circle instead of settling.
    momentum = 0.0

    def __init__(self, network: ZhaoStager, study: Study, options: Options) -> None:
        super().__init__(network, study.training, study.validation, options.batch_size)
        self._options = options
        sources, shares = number_sources([e.night.sleeper for e in study.training])
        self._sources, self._entropy = torch.tensor(sources), float(-shares @ np.log(shares))
        features = 8 * options.width
        self._adversary = two_layers(features + len(SCORED_STAGES), features, len(shares))
        self.networks = {"network": network, "adversary": self._adversary}

    def batch(self, rng: np.random.Generator) -> Batch:
        crops = super().batch(rng)
        sources = self._sources[crops["night"]][:, None]
        return {**crops, "source": sources.where(crops["stages"] != IGNORED, IGNORED)}

    def source_loss(self, features: Tensor, logits: Tensor, sources: Tensor) -> Tensor:
        # The stop-gradient: the predictor must not change its mind to fool the adversary.
        posterior = logits.softmax(-1).detach()
        return cross_entropy(self._adversary(torch.cat([features, posterior], -1)), sources)

    def step(self, batch: Batch, update: Update) -> dict[str, float]:
        features = self.network.encoder(batch["signal"])
        logits = self.network.head(features)
        stage_loss = cross_entropy(logits, batch["stages"])
        source_loss = self.source_loss(features, logits, batch["source"])
        update(stage_loss - self._options.adversary_weight * source_loss, "network")

        # An adversary that does worse than a blind guess would lead the encoder astray.
        inner_steps, loss = 0, np.inf
        while loss > self._entropy and inner_steps < self._options.max_inner_steps:
            loss = update(self.source_loss(features.detach(), logits, batch["source"]), "adversary")
            inner_steps += 1
        return {
            "stage_loss": stage_loss.item(),
            "adversary_loss": source_loss.item(),
            "inner_steps": inner_steps,
        }


def run(job: Job, options: Options) -> dict[str, Any]:
    part = Part(architecture="zhao_stager", config=config_in(options, ZhaoConfig))
    config = ZhaoConfig(**part.config)
    study = Study(job, options, signal_and_stages(config))
    recipe = study.train("stager", lambda: ConditionalAdversary(ZhaoStager(config), study, options))
    return study.finish("stager", part, recipe.network)
