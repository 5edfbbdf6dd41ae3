import numpy as np
import pytest
import torch
from torch import nn

from nightwave.analysis import analyze
from nightwave.errors import InputError
from nightwave.models.bundle import Bundle, bundled, load_bundle
from nightwave.sleep.hypnogram import Stage
from nightwave_lab.bundled import evaluations
from nightwave_lab.bundled.corpus import features_of
from nightwave_lab.bundled.distill import distill_live
from nightwave_lab.bundled.training import Plan, train_bundle, train_networks
from tests.analysis.signals import agreement, night, not_breathing
from tests.lab.easy import SEED

pytestmark = pytest.mark.slow


def quietly(task, done, total):
    pass


def test_training_writes_a_bundle_with_its_own_evaluations(reference_data, tmp_path, monkeypatch):
    # The evaluation on real nights takes long, and test_real_nights.py runs it.
    real = [each for each in bundled().card.evaluations if each.real]
    poor = [each.model_copy(update={"results": dict.fromkeys(each.results, 0)}) for each in real]
    monkeypatch.setattr(evaluations, "on_real_nights", lambda bundle, folder: [*poor])
    train_bundle(reference_data, Plan(nights=1, steps=1, seed=SEED), quietly).save(tmp_path)
    card = load_bundle(tmp_path).card
    assert card.parts == bundled().card.parts
    assert [e.what for e in card.evaluations] == [e.what for e in bundled().card.evaluations]
    assert "kappa 0.00" in card.verdict


def test_training_learns_stages_and_events():
    truth = night(ahi=30)
    networks = train_networks(
        [features_of(truth, own_pace=True)], Plan(steps=25, seed=SEED), quietly
    )
    report = analyze(truth.recording, Bundle(bundled().card, networks))
    assert agreement(report.stages, truth.hypnogram.stages) > 0.75
    assert report.ahi == pytest.approx(30, abs=10)


def test_the_same_seed_gives_the_same_weights():
    examples = [features_of(night())]
    once, again = (train_networks(examples, Plan(steps=2, seed=SEED), quietly) for _ in range(2))
    for role, network in once.items():
        torch.testing.assert_close(network.state_dict(), again[role].state_dict(), rtol=0, atol=0)


class AlwaysRem(nn.Module):
    def stage(self, source):
        return np.tile(np.float32([0.1, 0.1, 0.1, 0.7]), (int(source.duration_s / 30), 1))


def test_a_distilled_stager_follows_its_teacher_and_leaves_the_bundled_one_alone():
    source = night().recording
    before = analyze(source, live=True)
    teacher = Bundle(bundled().card, {"stager": AlwaysRem()})
    part, student = distill_live(iter([source]), teacher, steps=25, seed=SEED)
    assert part.architecture == "breath_live"
    stages = analyze(source, Bundle(bundled().card, {"live": student}), live=True).stages
    assert stages.count(Stage.REM) > 0.9 * len(stages)
    assert analyze(source, live=True) == before


def test_distilling_needs_breathing():
    with pytest.raises(InputError, match="nothing to learn from"):
        distill_live([not_breathing("white", 2, 600)], bundled())
