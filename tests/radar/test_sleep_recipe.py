import numpy as np
import pytest
import torch
from sklearn.ensemble import GradientBoostingRegressor

from nightwave.models.architectures.hsu_sleep import WAKE, BoostedTrees, HsuConfig, HsuSleep
from nightwave.models.bundle import load_bundle
from nightwave.signal.recording import Recording
from nightwave_lab.ablations._cohorts import ToyNight, write_cohort
from nightwave_lab.recipes.hsu_sleep import copy_trees
from tests.lab.easy import TINY, fit

RATES_HZ = {"W": 0.42, "N2": 0.2, "N3": 0.13, "R": 0.34}


def night(seed):
    """One epoch of lying still, well before the onset, breathes just like sleep."""
    rng = np.random.default_rng(seed)
    onset = int(rng.integers(14, 26))
    stages = ["W"] * onset + ["N2"] * 12 + ["N3"] * 8 + ["R"] * 8 + ["W"] * 4
    rates_hz = [RATES_HZ[stage] for stage in stages]
    rates_hz[rng.integers(2, onset - 6)] = RATES_HZ["N2"]
    values = np.sin(np.pi * np.cumsum(np.repeat(rates_hz, 60))) + rng.normal(
        0, 0.1, 60 * len(stages)
    )
    return ToyNight(Recording(values.astype(np.float32), 2), stages, [], {})


def test_the_network_has_the_papers_fourteen_layers():
    layers = HsuSleep(HsuConfig()).modules()
    kernels = [layer.kernel_size[0] for layer in layers if isinstance(layer, torch.nn.Conv2d)]
    # Shortcuts do not count, and the last layer is linear.
    assert sum(kernel > 1 for kernel in kernels) + 1 == 14


@pytest.mark.parametrize("count", [5, 200])
def test_the_stored_trees_predict_what_scikit_learn_does(count):
    rng = np.random.default_rng(0)
    rows, unseen = rng.normal(size=(2, count, 4)).astype(np.float32)
    boosted = GradientBoostingRegressor(n_estimators=20, init="zero").fit(
        rows, rows[:, 0] * rows[:, 2]
    )
    trees = BoostedTrees(20)
    copy_trees(boosted, trees)
    assert trees(torch.tensor(unseen)).numpy() == pytest.approx(boosted.predict(unseen), abs=1e-5)


@pytest.mark.slow
def test_the_onset_regressor_sees_past_a_false_start(tmp_path):
    data = write_cohort(tmp_path / "data", map(night, range(10)))
    results = fit("hsu-sleep", data, tmp_path / "model", **TINY, steps=80)["test"]
    assert results["sleep_wake_accuracy"] > 0.9
    assert results["onset_error_min"] <= 0.5

    unseen = night(99)
    chances = load_bundle(tmp_path / "model").stager.stage(unseen.recording)
    assert chances.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert abs((chances.argmax(axis=1) != WAKE).argmax() - unseen.stages.index("N2")) <= 1
