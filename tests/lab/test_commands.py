"""`train` and `distill`, and what `evaluate` then says of the nights they used."""

import json
import shutil

import pytest

from nightwave.errors import InputError
from nightwave.models.bundle import load_bundle
from nightwave_lab.ablations._cohorts import easy_night, write_cohort
from nightwave_lab.recipes import Job, run_recipe
from tests.command import nightwave
from tests.lab.easy import SEED, TINY, fit
from tests.lab.torchrun import torchrun

pytestmark = pytest.mark.slow

OPTIONS = {**TINY, "blocks": 3, "steps": 60, "check_every": 20}
SETTINGS = [f"--seed={SEED}", *(f"--set={name}={value}" for name, value in OPTIONS.items())]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("NIGHTWAVE_DATA_DIR", str(tmp_path / "home"))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Five patients with two nights each, and an eleventh night that cannot be read."""
    nights = [easy_night(seed, patient=f"Patient {seed // 2}") for seed in range(11)]
    folder = write_cohort(tmp_path_factory.mktemp("site") / "data", nights)
    (folder / "night-10.edf").write_bytes(b"cut short")
    return folder


@pytest.fixture(scope="module")
def trained(data):
    """By two processes, with an adversary whose inner loop they must leave together."""
    out = data.parent / "model"
    command = ["train", "zhao-stager", data, "--out", out, "--device=cpu", *SETTINGS, "--json"]
    return out, json.loads(torchrun("-m", "nightwave_cli", *command))


def test_two_processes_train_one_bundle_that_analyze_runs(trained, data):
    out, summary = trained
    assert {name: len(nights) for name, nights in summary["split"].items()} == {
        "train": 6,
        "validation": 2,
        "test": 2,
    }
    assert list(summary["left_out"]) == ["night-10"]
    assert summary["test"]["kappa"] > 0.6

    report = nightwave("analyze", data / "night-00.edf", "--model", out, "--json")
    assert report["model"] == summary["model"]
    assert "not evaluated on real nights" in report["model"]["verdict"]


def test_the_bundle_keeps_no_name_path_or_signal(trained, data):
    card = (trained[0] / "card.json").read_text()
    assert not any(text in card for text in ("night-0", "Patient 1", str(data.parent)))
    assert not list(trained[0].rglob("*.npy"))


def test_evaluate_says_which_nights_the_model_has_seen(trained, data, tmp_path):
    out, summary = trained
    command = ["--model", out, "--out", tmp_path / "evaluation"]
    everything = nightwave("evaluate", data, *command, "--json")
    assert everything["use"] == {"trained": 6, "tuned": 2, "held out": 2}
    assert "flatter" in everything["warnings"][0]

    unseen = nightwave("evaluate", data, *command, "--unseen", "--json")
    assert [night["name"] for night in unseen["per_night"]] == summary["split"]["test"]
    assert unseen["staging"]["kappa"] == summary["test"]["kappa"]

    shutil.copy(data / f"{summary['split']['train'][0]}.edf", tmp_path / "renamed.edf")
    assert "1 in the model's training set" in nightwave("evaluate", tmp_path, *command)


def test_an_interrupted_recipe_resumes_to_the_same_model(data, tmp_path):
    def interrupt(what, done, total):
        if (what, done) == ("Training the stager", 7):
            raise KeyboardInterrupt

    options = OPTIONS | {"steps": 10, "check_every": 5}
    with pytest.raises(KeyboardInterrupt):
        run_recipe("zhao-stager", Job(tmp_path / "a", data, SEED, "cpu", "", interrupt), options)
    resumed, straight = (fit("zhao-stager", data, tmp_path / out, **options) for out in "ab")

    assert resumed["phases"]["stager"]["resumed_at_step"] == 5
    assert resumed["model"]["version"] == straight["model"]["version"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["sleepnet"], "no recipe 'sleepnet'; choose from .*he-events"),
        (["he-stager", "--set", "depth=3"], "depth: no such option; it has .*width"),
        (["he-stager", "--set", "samples_per_epoch=100"], "power of two"),
        (["he-stager", "--set", "steps"], "NAME=VALUE"),
        (["he-retrain"], "model: Field required"),
        (["he-stager"], "needs a folder"),
    ],
)
def test_train_names_a_mistake_in_its_arguments(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        nightwave("train", *arguments, "--out", tmp_path)


def test_the_model_to_build_on_is_never_overwritten(trained, data):
    out = trained[0]
    for command in (["distill", "--teacher", out], ["train", "he-events", f"--set=model={out}"]):
        with pytest.raises(InputError, match="holds the model to build on"):
            nightwave(*command, data, "--out", out)


def test_train_lists_its_recipes():
    recipes = nightwave("train", "--json")["recipes"]
    assert recipes["he-retrain"]["required"] == ["model", "group"]
    assert recipes["ressleepnet"]["defaults"]["samples_per_epoch"] == 1024


def test_distill_brings_the_live_stager_closer_to_any_teacher(trained, data, tmp_path):
    found = nightwave(
        "distill",
        data,
        "--teacher",
        trained[0],
        "--out",
        tmp_path,
        "--steps=60",
        f"--seed={SEED}",
        "--json",
    )

    assert (found["training_nights"], found["held_out_nights"]) == (8, 2)
    assert found["agreement"] > found["agreement_before"] + 0.2
    assert "night-10" in found["warnings"][0]
    assert set(load_bundle(tmp_path).networks) == {"stager", "live"}
