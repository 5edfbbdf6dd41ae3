"""ResSleepNet: stages and AHI together, against an adversary that guesses the source."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import nn

from nightwave.models.architectures.ressleepnet import ResSleepNet, convolution, night_summary
from nightwave.models.card import Part
from nightwave.models.waveform import StagerConfig
from nightwave_lab.evaluation import metrics
from nightwave_lab.labels import canonical
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import Study, StudyOptions, config_in
from nightwave_lab.training import Batch, Update
from nightwave_lab.training.examples import PreparedNight
from nightwave_lab.training.staging import Staging, cross_entropy, number_sources, signal_and_stages


class MultiTaskOptions(StudyOptions, frozen=True):
    batch_size: int = Field(default=2, ge=1)
    # The paper's two balancing factors.
    ahi_weight: float = Field(default=0.001, ge=0)
    adversary_weight: float = Field(default=1.0, ge=0)


class Options(MultiTaskOptions, StagerConfig, frozen=True):
    learning_rate: float = Field(default=3e-4, gt=0)


def domain_discriminator(config: StagerConfig, domains: int) -> nn.Module:
    blocks: list[nn.Module] = [
        nn.Sequential(convolution(inputs, outputs, 3), nn.BatchNorm1d(outputs))
        for inputs, outputs in pairwise([8 * config.width, 64, 32, 16, 8])
    ]
    return night_summary(blocks, 8, config.window_epochs, [128, 64, domains])


class MultiTask(Staging):
    """Trains stages and AHI together, against an adversary if there are several sources."""

    network: ResSleepNet

    def __init__(self, network: ResSleepNet, study: Study, options: MultiTaskOptions) -> None:
        super().__init__(network, study.training, study.validation, options.batch_size)
        self._options = options
        self._ahis = torch.tensor([np.nan if e.ahi is None else e.ahi for e in study.training])
        sources = [canonical(e.night.details.get("source", "")) for e in study.training]
        domains, shares = number_sources(sources)
        self._domains, self._shares = torch.tensor(domains), torch.tensor(shares)
        if options.adversary_weight and domains.any():
            adversary = domain_discriminator(network.config, len(shares))
            self.networks = {"network": network, "adversary": adversary}

    def batch(self, rng: np.random.Generator) -> Batch:
        crops = super().batch(rng)
        return {**crops, "ahi": self._ahis[crops["night"]], "domain": self._domains[crops["night"]]}

    def step(self, batch: Batch, update: Update) -> dict[str, float]:
        features = self.network.encoder(batch["signal"])
        loss = cross_entropy(self.network.head(features), batch["stages"])
        logged = {"stage_loss": loss.item()}
        known = batch["ahi"].isfinite()
        if self._options.ahi_weight and known.any():
            ahi_loss = (
                (self.network.ahi_head(features)[known] - batch["ahi"][known]).square().mean()
            )
            logged["ahi_loss"] = ahi_loss.item()
            loss = loss + self._options.ahi_weight * ahi_loss
        if adversary := self.networks.get("adversary"):
            guessed = cross_entropy(adversary(features.detach()), batch["domain"])
            logged["adversary_loss"] = update(guessed, "adversary")
            # The paper negates the adversary's loss, which has no gradient once it is sure of
            # itself. Drawing its guess towards a blind one has the same optimum, and always has.
            guess = adversary(features).log_softmax(-1)
            confusion = -(guess @ self._shares.to(guess)).mean()
            loss = loss + self._options.adversary_weight * confusion
        update(loss, "network")
        return logged

    def head_results(self, test: Sequence[PreparedNight]) -> dict[str, float | None]:
        known = [example for example in test if example.ahi is not None]
        if not (known and self._options.ahi_weight and self._ahis.isfinite().any()):
            return {}
        expected = np.array([example.ahi for example in known])
        found = [self.network.estimate_ahi(example["signal"]) for example in known]
        icc = metrics.icc(expected, found)
        return {
            "ahi_head_mae": metrics.errors(expected, found).mae,
            "ahi_head_icc": icc.value if icc else None,
        }


def run(job: Job, options: Options) -> dict[str, Any]:
    part = Part(architecture="ressleepnet", config=config_in(options, StagerConfig))
    config = StagerConfig(**part.config)
    study = Study(job, options, signal_and_stages(config))

    def untrained() -> MultiTask:
        network = ResSleepNet(config)
        network.ahi_head.start_at(metrics.mean([night.ahi for night in study.training]) or 0.0)
        return MultiTask(network, study, options)

    recipe = study.train("stager", untrained)
    return study.finish("stager", part, recipe.network, recipe.head_results)
