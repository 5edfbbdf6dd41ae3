"""The bundled model on real recordings, which guided its design but did not train it."""

from dataclasses import replace

import pytest

from nightwave.analysis import analyze
from nightwave.formats import read_recording
from nightwave.models.bundle import bundled
from nightwave.signal.recording import SignalKind
from nightwave.sleep.events import Severity
from nightwave.sleep.hypnogram import Stage
from nightwave_lab.bundled.evaluations import on_real_nights
from tests.analysis.signals import agreement, part, paused, real


@pytest.mark.slow
def test_the_card_says_what_the_weights_do(reference_data):
    measured = on_real_nights(bundled(), reference_data)
    stated_real = [evaluation for evaluation in bundled().card.evaluations if evaluation.real]
    for now, stated in zip(measured, stated_real, strict=True):
        assert (now.what, now.nights, now.use) == (stated.what, stated.nights, stated.use)
        assert now.results == pytest.approx(stated.results, rel=0.02, abs=0.01)


@pytest.mark.parametrize("name", ["sc4001", "slp60"])
def test_inverting_scaling_and_offsetting_change_hardly_a_stage(reference_data, name):
    night = read_recording(reference_data / "nights" / f"{name}.edf")
    changed = replace(night, values=500 - night.values / 37)
    assert agreement(analyze(changed).stages, analyze(night).stages) >= 0.99


def test_the_hour_between_two_cpap_sessions_is_unscored(reference_data):
    report = analyze(read_recording(reference_data / "nights" / "cpap_vauto.edf"))
    assert set(report.stages[515:640]) == {Stage.UNSCORED}
    assert report.stages.count(Stage.UNSCORED) < 160


@pytest.mark.parametrize("span_s", [(0, 39), (0, 30), (8, 38)])
def test_a_radar_clip_has_the_rate_its_vendor_gives(reference_data, span_s):
    clip = read_recording(reference_data / "radar" / "breathing-sitting.h5")
    clip = part(replace(clip, present=None, moving=None), *span_s)
    assert analyze(clip).breathing_rate_per_min == pytest.approx(18.4, abs=1)


@pytest.mark.parametrize(("pause_s", "grade"), [(6, Severity.NORMAL), (20, Severity.MILD)])
def test_pauses_in_a_healthy_sleep_are_not_taken_for_wake(reference_data, pause_s, grade):
    night = real(reference_data, "c01", SignalKind.CHEST, SignalKind.ABDOMEN)
    report = analyze(paused(night, 300, pause_s, first_s=150))
    assert report.statistics.tst_min > 0.8 * analyze(night).statistics.tst_min
    assert report.severity is grade
