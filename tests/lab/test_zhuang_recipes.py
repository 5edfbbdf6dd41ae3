import numpy as np
import pytest
import torch

from nightwave.analysis import analyze
from nightwave.errors import InputError
from nightwave.formats import write_edf
from nightwave.models.architectures.ressleepnet import ResSleepNet
from nightwave.models.bundle import load_bundle
from nightwave.models.waveform import StagerConfig
from nightwave_lab.ablations._cohorts import RATES_HZ, easy_night, write_cohort
from nightwave_lab.recipes.ressleepnet import domain_discriminator
from tests.lab.easy import TINY, fit

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def belts(tmp_path_factory):
    """A ResSleepNet trained on nights of known AHI: its folder and its summary."""
    folder = tmp_path_factory.mktemp("belts")
    splits = ["train"] * 8 + ["test"] * 4
    ahis = [0, 20, 40, 60] * 3
    nights = [
        easy_night(seed, ahi=ahi, split=split)
        for seed, (ahi, split) in enumerate(zip(ahis, splits, strict=True))
    ]
    for night, ahi in zip(nights, ahis, strict=True):
        night.details["ahi"] = ahi
    data = write_cohort(folder / "data", nights)
    return folder / "model", fit(
        "ressleepnet", data, folder / "model", **TINY, steps=120, ahi_weight=0.005
    )


def test_ressleepnet_at_full_size_has_the_authors_parameters_and_a_gradient_for_each():
    network, adversary = ResSleepNet(StagerConfig()), domain_discriminator(StagerConfig(), 4)
    parameters = [*network.parameters(), *adversary.parameters()]
    assert round(sum(each.numel() for each in parameters) / 1e6, 1) == 8.6

    features = network.encoder(torch.randn(2, 8, 1024))
    sum(
        part(features).square().sum() for part in (network.head, network.ahi_head, adversary)
    ).backward()
    assert all(each.grad is not None for each in parameters)


def test_ressleepnet_learns_stages_and_the_ahi(belts):
    results = belts[1]["test"]
    assert results["kappa"] > 0.7
    # Guessing the mean is 20 off.
    assert results["ahi_head_mae"] < 10


def test_a_ressleepnet_saved_without_the_shortcut_loads_and_gives_what_it_gave():
    config = StagerConfig(width=4, samples_per_epoch=32, window_epochs=16)
    old, new = ResSleepNet(config).eval(), ResSleepNet(config).eval()
    new.load_state_dict({k: v for k, v in old.state_dict().items() if "ahi_head.shortcut" not in k})
    features = torch.randn(2, 16, 32)
    torch.testing.assert_close(new.ahi_head(features), 20 * old.ahi_head.layers(features)[:, 0])


def test_fine_tuning_on_two_nights_beats_both_the_old_model_and_a_new_one(belts, tmp_path):
    other = RATES_HZ | {"W": RATES_HZ["R"], "R": RATES_HZ["W"]}
    splits = ["train", "train", "test", "test"]
    nights = [
        easy_night(50 + seed, rates_hz=other, split=split, patient=f"radar-{seed}")
        for seed, split in enumerate(splits)
    ]
    data, model = write_cohort(tmp_path / "data", nights), str(belts[0])

    def kappa(recipe, name, **options):
        return fit(recipe, data, tmp_path / name, **options)["test"]["kappa"]

    tuned = kappa("fine-tune", "tuned", model=model, batch_size=4, steps=25, learning_rate=0.004)
    old = kappa("fine-tune", "old", model=model, steps=1, learning_rate=1e-9)
    new = kappa("ressleepnet", "new", **TINY, steps=25)
    assert tuned > max(old, new) + 0.1
    trained = [e for e in load_bundle(tmp_path / "tuned").card.evaluations if e.use == "trained"]
    assert [len(each.nights) for each in trained] == [8, 2]


def test_only_a_waveform_stager_can_be_fine_tuned(tmp_path):
    with pytest.raises(InputError, match="bundled cannot be trained further"):
        fit("fine-tune", tmp_path, tmp_path, model="bundled")


def test_the_causal_stager_learns_from_its_teacher_without_labels(belts, tmp_path):
    for seed in range(5):
        write_edf(tmp_path / f"{seed}.edf", easy_night(70 + seed).recording)
    options = {"model": str(belts[0]), "context_min": 1, "batch_size": 16, "steps": 60}
    summary = fit("ressleepnet-causal", tmp_path, tmp_path / "out", **options, learning_rate=0.004)
    assert summary["test"]["teacher_agreement"] > 0.8

    bundle, night = load_bundle(tmp_path / "out"), easy_night(99).recording
    live, whole = analyze(night, bundle, live=True), analyze(night, bundle)
    assert set(bundle.networks) == {"stager", "live"}
    assert np.mean(np.array(live.stages) == np.array(whole.stages)) > 0.8
