"""`nightwave train adapt`, at simulated sites whose breathing differs from the bundled model's."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from edfio import Edf, EdfSignal

from nightwave.analysis import analyze
from nightwave.errors import InputError
from nightwave.formats import write_edf
from nightwave.models.bundle import Bundle, bundled, load_bundle
from nightwave.signal.recording import Recording, Sensor, SignalKind
from nightwave.sleep.hypnogram import Hypnogram, Stage
from nightwave_lab.adaptation.judging import Judgement
from nightwave_lab.simulator import Profile, simulate_night
from tests.command import nightwave
from tests.lab.easy import SEED, fit

pytestmark = pytest.mark.slow

RATE_HZ = 2
SWAPPED = {Stage.WAKE: Stage.LIGHT, Stage.LIGHT: Stage.WAKE}


def sleeper(seed, hours=1.5, efficiency=65, **more):
    profile = Profile(ahi=0, sleep_latency_min=3, sleep_efficiency_percent=efficiency)
    return simulate_night(
        1_100_000 + seed, profile, duration_s=3600 * hours, rate_hz=RATE_HZ, **more
    )


def write_manifest(folder, patients):
    rows = [f"{night}.edf,site-{patient},yes" for night, patient in enumerate(patients)]
    (folder / "manifest.csv").write_text("\n".join(["recording,patient,simulated", *rows]))
    return folder


def staged_site(folder, patients, relabel):
    for seed in range(len(patients)):
        night = sleeper(seed, sensor=Sensor.BELT)
        stages = Hypnogram(tuple(relabel(seed, night.hypnogram.stages)))
        write_edf(folder / f"{seed}.edf", night.recording, hypnogram=stages)
    return write_manifest(folder, patients)


def restless_sleep(_, stages):
    """At this site people breathe evenly while awake, and unevenly in light sleep."""
    return [SWAPPED.get(stage, stage) for stage in stages]


def straining(seed):
    """Belt and airflow of a sleeper whose effort grows in each apnea, and the apneas' onsets."""
    night = sleeper(seed, 1.2, 97, signals=(SignalKind.ABDOMEN, SignalKind.AIRFLOW))
    belt, flow = (each.values - np.median(each.values) for each in night.recording.signals)
    onsets_s = np.arange(400, 4200, 150) + np.random.default_rng(seed).integers(60, size=26)
    for first in onsets_s * RATE_HZ:
        span = slice(first, first + 20 * RATE_HZ)
        flow[span] *= 0.03
        level = belt[span].mean()
        belt[span] = level + (belt[span] - level) * np.linspace(1.8, 3, 20 * RATE_HZ)
    return belt, flow, onsets_s


def adapt(data, out, *settings):
    options = [f"--set={setting}" for setting in settings]
    return nightwave("train", "adapt", data, "--out", out, f"--seed={SEED}", *options, "--json")


def assert_bundled(bundle, *roles):
    for role in roles:
        weights = (each.networks[role].state_dict() for each in (bundle, bundled()))
        torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_the_stagers_learn_a_site_and_are_judged_on_other_patients(tmp_path):
    patients = [0, 0, 1, 1, 2, 3, 4, 5, 6, 7]
    data, out = staged_site(tmp_path, patients, restless_sleep), tmp_path / "model"
    summary = adapt(data, out, "steps=20", "learning_rate=0.01")

    assert (summary["adapted"], summary["kept"]) == (["stager", "live"], ["events"])
    stager = summary["networks"]["stager"]
    assert stager["kappa"] > max(stager["kappa_before"], 0) + 0.2
    taught, judges = (
        {patients[int(n)] for n in stager[key]} for key in ("trained_on", "judged_on")
    )
    assert taught.isdisjoint(judges)
    assert (
        "The bundled event detector was kept, because no night has" in summary["model"]["verdict"]
    )

    model, night = load_bundle(out), sleeper(99, sensor=Sensor.BELT)
    wanted = np.array(restless_sleep(99, night.hypnogram.stages))
    old, new = (np.mean(analyze(night.recording, b).stages == wanted) for b in (bundled(), model))
    assert new > old + 0.2
    assert_bundled(model, "events")
    assert not (out / "prepared").exists()
    assert "site-" not in (out / "card.json").read_text()


def test_labels_that_teach_nothing_leave_the_bundled_model_and_say_so(tmp_path):
    def shuffled_in_training(seed, stages):
        return np.random.default_rng(seed).permutation(stages) if seed < 2 else stages

    staged_site(tmp_path, range(5), shuffled_in_training)
    splits = ["train", "train", "validation", "test", "test"]
    rows = [f"{night}.edf,{split}" for night, split in enumerate(splits)]
    (tmp_path / "manifest.csv").write_text("\n".join(["recording,split", *rows]))
    summary = adapt(tmp_path, tmp_path / "model", "steps=10", "learning_rate=0.02")

    assert summary["adapted"] == []
    assert "bundled stager was kept, because the new one was not" in summary["model"]["verdict"]
    assert summary["model"]["version"] == bundled().card.version
    assert_bundled(load_bundle(tmp_path / "model"), "stager", "live", "events")


def test_many_nights_of_two_patients_are_too_few(tmp_path):
    data = staged_site(tmp_path, [0, 0, 1, 1], restless_sleep)
    assert "too few patients" in nightwave("train", "adapt", data, "--out", tmp_path / "model")
    assert_bundled(load_bundle(tmp_path / "model"), "stager", "live")


def test_airflow_teaches_the_detector_without_any_scoring(tmp_path):
    for seed in range(8):
        belt, flow, _ = straining(seed)
        pairs = (("Abdomen", belt), ("Airflow", flow))
        signals = [EdfSignal(values.astype(float), RATE_HZ, label=name) for name, values in pairs]
        Edf(signals).write(tmp_path / f"{seed}.edf")
    out = tmp_path / "model"
    summary = adapt(write_manifest(tmp_path, range(8)), out, "steps=60", "learning_rate=0.005")

    assert summary["adapted"] == ["events"]
    assert "model-labelled" in load_bundle(out).card.trained_on
    belt, _, onsets_s = straining(99)

    def recall(bundle):
        events = analyze(Recording(belt, RATE_HZ, sensor=Sensor.BELT), bundle).events
        return np.mean([any(e.onset_s < s + 20 and s < e.end_s for e in events) for s in onsets_s])

    assert recall(bundled()) < 0.4 < 0.65 < recall(load_bundle(out))


def test_nights_that_can_teach_nothing_are_refused(tmp_path):
    write_edf(tmp_path / "a.edf", sleeper(0, 0.5).recording)
    with pytest.raises(InputError, match="none of the 1 nights can be used; a: it needs"):
        fit("adapt", tmp_path, tmp_path / "model")


def test_a_model_of_other_networks_is_refused(tmp_path):
    card = bundled().card.model_copy(update={"parts": {"live": bundled().card.parts["live"]}})
    Bundle(card, {"live": bundled().networks["live"]}).save(tmp_path / "live")
    with pytest.raises(InputError, match="cannot be adapted"):
        fit("adapt", tmp_path, tmp_path / "model", model=str(tmp_path / "live"))


def test_a_gain_must_be_more_than_chance_and_add_no_false_normal():
    clear = Judgement("kappa", [(0.3, 0.4), (0.4, 0.48), (0.2, 0.33)])
    assert clear.objection is None
    assert "normal" in replace(clear, false_normals=(0, 1)).objection
    assert "chance" in replace(clear, scores=[(0.3, 0.6), (0.4, 0.3), (0.2, 0.19)]).objection
    assert "fewer than 2" in replace(clear, scores=[(0.1, 0.9)]).objection
