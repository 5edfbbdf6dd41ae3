from types import SimpleNamespace

import numpy as np
import pytest
import torch

from nightwave.models.architectures.zhao_stager import ZhaoConfig, ZhaoStager
from nightwave_lab.ablations._cohorts import easy_night, write_cohort
from nightwave_lab.dataset import NightFiles
from nightwave_lab.recipes.zhao_stager import ConditionalAdversary, Options
from tests.lab.easy import TINY, fit


@pytest.fixture
def recipe(tmp_path):
    """Of four patients with a night each, so that a blind guess costs log 4."""
    examples = [SimpleNamespace(night=NightFiles(name, tmp_path)) for name in "abcd"]
    network = ZhaoStager(ZhaoConfig(width=4, samples_per_epoch=32, blocks=3))
    study = SimpleNamespace(training=examples, validation=[])
    return ConditionalAdversary(network, study, Options(width=4, max_inner_steps=5))


def test_the_adversary_sees_the_prediction_but_sends_it_no_gradient(recipe):
    features, logits = (torch.randn(1, 6, size, requires_grad=True) for size in (32, 4))
    sources = torch.zeros(1, 6, dtype=torch.long)
    loss = recipe.source_loss(features, logits, sources)
    loss.backward()

    assert logits.grad is None
    assert features.grad.any()
    assert recipe.source_loss(features, -logits, sources) != loss


@pytest.mark.parametrize(("excesses", "steps"), [([-0.1], 1), ([1, 0.01, -0.01], 3), ([1] * 9, 5)])
def test_the_inner_loop_runs_until_the_adversary_beats_a_blind_guess(recipe, excesses, steps):
    losses = iter(np.log(4) + np.array(excesses))
    labels = torch.zeros(2, 3, dtype=torch.long)
    batch = {"signal": torch.randn(2, 3, 32), "stages": labels, "source": labels}
    logged = recipe.step(batch, lambda _, name: next(losses) if name == "adversary" else 0.0)
    assert logged["inner_steps"] == steps


@pytest.mark.slow
def test_the_stager_learns_against_its_adversary(tmp_path):
    data = write_cohort(tmp_path / "data", map(easy_night, range(6)))
    assert fit("zhao-stager", data, tmp_path, **TINY, blocks=3, steps=80)["test"]["kappa"] > 0.8
