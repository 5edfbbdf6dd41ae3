import pytest
import torch

from nightwave.analysis import analyze
from nightwave.errors import InputError
from nightwave.formats import write_edf
from nightwave.models.bundle import load_bundle
from nightwave.sleep.hypnogram import Hypnogram
from nightwave_lab.ablations._cohorts import EEG_CHANNEL, RATES_HZ, easy_night, write_cohort
from tests.lab.easy import TINY, fit

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("he") / "data", map(easy_night, range(8)))


def test_five_classes_are_learned_and_reported_as_four(data, tmp_path):
    results = fit("he-stager", data, tmp_path, **TINY, classes=5, steps=60)["test"]
    assert results["five_class_kappa"] > 0.85
    assert results["kappa"] > 0.85


def test_five_classes_need_a_scoring_with_n1_and_n2(tmp_path):
    write_edf(tmp_path / "a.edf", easy_night(0).recording, hypnogram=Hypnogram(("light",) * 64))
    with pytest.raises(InputError, match="does not tell N1 from N2"):
        fit("he-stager", tmp_path, tmp_path / "out", **TINY, classes=5)


def test_distillation_draws_the_student_to_the_eeg_teacher(data, tmp_path):
    options = {**TINY, "eeg_channel": EEG_CHANNEL, "eeg_samples_per_epoch": 64, "check_every": 15}
    taught, untaught = (
        fit(
            "he-stager",
            data,
            tmp_path / str(w),
            **options,
            steps=75,
            feature_weight=w,
            output_weight=w,
        )
        for w in (1, 0)
    )
    near, far = (each["phases"]["stager"]["history"][-1] for each in (taught, untaught))
    assert near["feature_loss"] < far["feature_loss"] / 2
    assert min(taught["test"]["eeg_teacher_kappa"], taught["test"]["kappa"]) > 0.55
    # The saved student takes breathing alone.
    assert len(analyze(easy_night(9).recording, load_bundle(tmp_path / "1")).stages) == 64


def test_retraining_serves_the_small_group_and_leaves_the_encoder_alone(tmp_path):
    # In the small group, deep sleep looks like everybody else's N2, and so on.
    rare = {"W": 0.42, "N1": 0.13, "N2": 0.13, "N3": 0.2, "R": 0.34}
    rows = [("train", "B")] + [("train", "A")] * 5 + [("test", "A"), ("test", "B")]
    nights = [
        easy_night(seed, rates_hz=rare if race == "B" else RATES_HZ, race=race, split=split)
        for seed, (split, race) in enumerate(rows)
    ]
    data, base = write_cohort(tmp_path / "data", nights), tmp_path / "base"
    fit("he-stager", data, base, **TINY, steps=40)
    options = {"model": str(base), "group": "race=b", "steps": 40, "learning_rate": 0.004}
    even, weighted = (
        fit("he-retrain", data, tmp_path / str(weight), **options, weight=weight)["test"]
        for weight in (1, 8)
    )
    assert weighted["group_accuracy"] > even["group_accuracy"] + 0.1
    before, after = load_bundle(base).stager, load_bundle(tmp_path / "8").stager
    torch.testing.assert_close(
        after.encoder.state_dict(), before.encoder.state_dict(), rtol=0, atol=0
    )
    with pytest.raises(InputError, match="no training night is in the group race=c"):
        fit("he-retrain", data, tmp_path / "c", **{**options, "group": "race=c"})


def test_the_event_network_finds_the_events_of_a_new_night(tmp_path):
    data = write_cohort(tmp_path / "data", (easy_night(seed, ahi=30) for seed in range(5)))
    options = {"width": 8, "batch_size": 4, "steps": 80, "learning_rate": 0.01}
    assert fit("he-events", data, tmp_path, **options)["test"]["moment_auroc"] > 0.97

    night = easy_night(9, ahi=30)
    found = load_bundle(tmp_path).events.detect(night.recording)
    assert [e.onset_s for e in found] == pytest.approx([e.onset_s for e in night.events], abs=3)
