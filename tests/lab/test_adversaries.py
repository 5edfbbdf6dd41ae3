"""Both adversarial games, played by a linear encoder whose input plainly shows the source.

A deep encoder drops an unneeded source by itself, which would let a broken adversary pass.
"""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch import nn

from nightwave.models.waveform import StagerConfig, WaveformStager
from nightwave_lab.dataset import NightFiles
from nightwave_lab.recipes import ressleepnet, zhao_stager
from nightwave_lab.training import Schedule, train
from tests.lab.easy import SEED

pytestmark = pytest.mark.slow

SIZES = {"width": 2, "window_epochs": 4}


class PreparedNight(dict):
    """An epoch's first four inputs show its stage, and the next two its source."""

    epochs, ahi = 200, None

    def __init__(self, source, stage_shares):
        rng = np.random.default_rng(source)
        stages = rng.choice(4, self.epochs, p=stage_shares)
        signal = np.hstack([np.eye(4)[stages], np.eye(2)[[source] * self.epochs]])
        super().__init__(stages=stages, signal=signal + rng.uniform(0, 0.3, signal.shape))
        self.night = NightFiles(str(source), None, details={"source": str(source)})


class Encoder(nn.Linear):
    def forward(self, x):
        return super().forward(x.abs())


def play(recipe, options, stage_shares=([0.25] * 4,) * 2):
    """The accuracy, and how far the source alone moves the features, relative to the stage."""
    examples = [PreparedNight(source, shares) for source, shares in enumerate(stage_shares)]

    def make_recipe():
        network = WaveformStager(StagerConfig(**SIZES))
        network.encoder, network.head = Encoder(6, 16), nn.Linear(16, 4)
        return recipe(network, SimpleNamespace(training=examples, validation=[]), options)

    network = train(make_recipe, Schedule(450, 0.003, seed=SEED, device="cpu")).recipe.network
    right = [network.classify(np.float32(e["signal"])).argmax(1) == e["stages"] for e in examples]
    columns = network.encoder.weight.detach().T
    return np.mean(right), float(torch.dist(*columns[4:]) / torch.pdist(columns[:4]).mean())


@pytest.mark.parametrize(
    ("recipe", "options"),
    [
        (ressleepnet.MultiTask, ressleepnet.Options),
        (zhao_stager.ConditionalAdversary, zhao_stager.Options),
    ],
)
def test_the_adversary_removes_the_source_and_keeps_the_stages(recipe, options):
    (_, plain), (accuracy, opposed) = (
        play(recipe, options(**SIZES, batch_size=16, adversary_weight=weight)) for weight in (0, 1)
    )
    assert accuracy > 0.98
    assert opposed < 0.6 * plain


def test_the_conditional_adversary_lets_patients_differ_in_their_stages():
    options = zhao_stager.Options(**SIZES, batch_size=16, adversary_weight=1)
    unlike = [0.45, 0.45, 0.05, 0.05], [0.05, 0.05, 0.45, 0.45]
    accuracy, _ = play(zhao_stager.ConditionalAdversary, options, unlike)
    assert accuracy > 0.98
