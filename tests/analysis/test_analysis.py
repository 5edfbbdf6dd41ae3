import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import resample_poly
from torch import nn

from nightwave import wire
from nightwave.analysis import analyze
from nightwave.models.bundle import BUNDLED_DIR, Bundle, bundled
from nightwave.models.card import Card, Part
from nightwave.report import Report
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Sensor
from nightwave.sleep.events import Severity
from nightwave.sleep.hypnogram import SCORED_STAGES, Stage
from tests.analysis.signals import (
    NOT_BREATHING,
    agreement,
    breathing,
    night,
    not_breathing,
    overwritten,
    part,
    paused,
    recording,
    sine,
)

both_stagers = pytest.mark.parametrize("live", [False, True])


def test_the_report_carries_the_recording_and_names_its_model():
    start = datetime(2026, 1, 1, 22, tzinfo=UTC)
    source = replace(night().recording, start=start, channels=("Chest",), warnings=("Mended.",))
    report = analyze(source)
    assert (report.start, report.sensor, report.channels) == (start, Sensor.BELT, ["Chest"])
    assert report.warnings[0] == "Mended."
    assert report.model.verdict == bundled().card.verdict
    assert Report.model_validate_json(report.model_dump_json()) == report == analyze(source)


def test_each_stage_is_the_likeliest_of_its_probabilities_unless_it_is_marked():
    report = analyze(night().recording)
    chances = np.array(report.stage_probabilities)
    likeliest = [SCORED_STAGES[best] for best in chances.argmax(axis=1)]
    pairs = zip(likeliest, report.stages, report.epoch_overridden, strict=True)
    for best, stage, is_overridden in pairs:
        assert (best, stage) == ((Stage.WAKE, Stage.LIGHT) if is_overridden else (best, best))
    assert chances.sum(axis=1) == pytest.approx(1, abs=1e-3)
    assert report.confidence == pytest.approx(chances.max(axis=1).mean(), abs=1e-3)


@pytest.mark.parametrize(("ahi", "grade"), [(0, Severity.NORMAL), (60, Severity.SEVERE)])
def test_a_simulated_night_is_staged_and_graded(ahi, grade):
    truth = night(ahi)
    report = analyze(truth.recording)
    assert report.severity is grade
    assert agreement(report.stages, truth.hypnogram.stages) > 0.65


def test_pauses_in_steady_breathing_are_found_where_they_are():
    report = analyze(paused(breathing(7200), every_s=60, length_s=20))
    assert report.ahi == pytest.approx(60, abs=3)
    assert np.median([event.onset_s % 60 for event in report.events]) == pytest.approx(40, abs=3)
    assert np.median([event.duration_s for event in report.events]) == pytest.approx(20, abs=4)


def test_pauses_of_five_seconds_are_not_events():
    assert len(analyze(paused(breathing(7200), every_s=120, length_s=5)).events) <= 2


@both_stagers
def test_calm_breathing_is_sleep_without_events(live):
    report = analyze(breathing(7200), live=live)
    assert Stage.UNSCORED not in report.stages
    assert report.ahi == 0
    assert report.breathing_rate_per_min == pytest.approx(15, abs=0.2)


@both_stagers
@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-9, 0), (1e12, 0), (-3, 2000)])
@pytest.mark.slow
def test_unit_polarity_and_offset_do_not_matter(gain, offset, live):
    source = night().recording
    changed = analyze(replace(source, values=source.values * gain + offset), live=live)
    report = analyze(source, live=live)
    assert agreement(changed.stages, report.stages) >= 0.99
    assert changed.ahi == pytest.approx(report.ahi, abs=1)


@pytest.mark.parametrize(("up", "down"), [(1, 10), (1, 4), (32, 25), (5, 1), (1001, 3000)])
@pytest.mark.slow
def test_results_agree_across_sampling_rates(up, down):
    source = night().recording
    values = resample_poly(source.values, up, down, padtype="line")
    report, other = analyze(source), analyze(recording(values, source.rate_hz * up / down))
    assert agreement(other.stages, report.stages) >= 0.93
    assert other.ahi == pytest.approx(report.ahi, abs=2)
    assert other.breathing_rate_per_min == pytest.approx(report.breathing_rate_per_min, abs=0.2)


def test_the_wire_s_rounding_does_not_matter():
    source = night().recording
    blocks = (
        wire.Block(boot=1, seq=0, start_us=0, rate_hz=10, kind=Kind.DISPLACEMENT, values=values)
        for values in source.values.reshape(-1, 50)
    )
    sent = np.concatenate([wire.decode(wire.encode(block)).values for block in blocks])
    assert agreement(analyze(recording(sent, 10)).stages, analyze(source).stages) >= 0.995


@pytest.mark.parametrize("rate_hz", [1, 10])
@pytest.mark.parametrize("kind", NOT_BREATHING)
def test_what_is_not_breathing_is_not_scored(kind, rate_hz):
    report = analyze(not_breathing(kind, rate_hz))
    assert set(report.stages) == {Stage.UNSCORED}
    assert (report.ahi, report.confidence, report.breathing_rate_per_min) == (None, None, None)
    assert not report.events and not any(report.epoch_quality)
    for reason in ("No AHI", "No confidence", "No breathing rate", "No sleep statistics"):
        assert any(warning.startswith(reason) for warning in report.warnings)


@both_stagers
@pytest.mark.parametrize("filler", [np.nan, np.inf, 0.0])
@pytest.mark.slow
def test_a_lost_stretch_is_neither_sleep_nor_apnea(filler, live):
    report = analyze(overwritten(night(60).recording, 3600, 4800, filler), live=live)
    assert set(report.stages[122:159]) == {Stage.UNSCORED}
    assert Stage.UNSCORED not in report.stages[100:119] + report.stages[170:190]
    assert report.events
    assert not [event for event in report.events if event.end_s > 3605 and event.onset_s < 4795]


def test_short_gaps_are_not_apneas():
    steady = breathing(3 * 3600)
    for first_s in range(100, 10700, 100):
        steady = overwritten(steady, first_s, first_s + 15, np.nan)
    assert analyze(steady).ahi == 0


@both_stagers
def test_short_gaps_are_not_taken_for_wake(live):
    source = holed = night(0).recording
    for first_s in range(100, 10000, 300):
        holed = overwritten(holed, first_s, first_s + 10, np.nan)
    assert agreement(analyze(holed, live=live).stages, analyze(source, live=live).stages) > 0.85


def test_scattered_missing_samples_change_little():
    source = night().recording
    holes = np.random.default_rng(0).random(len(source.values)) < 0.05
    holed = recording(np.where(holes, np.nan, source.values), source.rate_hz)
    assert agreement(analyze(holed).stages, analyze(source).stages) >= 0.95


@both_stagers
def test_an_empty_bed_is_unscored_and_not_time_in_bed(live):
    source = night(60).recording
    present = np.arange(len(source.values)) >= 1800 * source.rate_hz
    report = analyze(replace(source, present=present), live=live)
    assert report.epoch_in_bed == [False] * 60 + [True] * 300
    assert set(report.stages[:60]) == {Stage.UNSCORED}
    assert report.statistics.tib_min == 150
    assert report.events[0].onset_s >= 1800


def test_no_event_is_scored_while_the_body_moves():
    source = paused(breathing(7200), every_s=60, length_s=20)
    moving = np.arange(len(source.values)) < len(source.values) / 2
    assert analyze(replace(source, moving=moving)).events[0].onset_s > 3570


@both_stagers
@pytest.mark.parametrize("duration_s", [10, 30, 45, 120])
def test_a_clip_gets_a_report_with_its_rate(duration_s, live):
    report = analyze(sine(duration_s, per_min=17, noise=0.1), live=live)
    assert len(report.stages) == duration_s // 30
    assert report.breathing_rate_per_min == pytest.approx(17, abs=0.5)
    assert report.ahi is None


@pytest.mark.parametrize("duration_s", [0, 0.1, 4, 5.5])
def test_one_breath_gives_no_rate(duration_s):
    report = analyze(sine(duration_s))
    assert report.breathing_rate_per_min is None
    assert any(warning.startswith("No breathing rate") for warning in report.warnings)


@pytest.mark.slow
def test_a_whole_day_is_staged_like_its_nights():
    source = night(hours=8, rate_hz=2).recording
    day = analyze(recording(np.tile(source.values, 3), source.rate_hz))
    assert agreement(day.stages, analyze(source).stages * 3) > 0.85


@settings(max_examples=30)
@given(
    arrays(np.float32, st.integers(0, 400), elements=st.floats(width=32)),
    st.floats(0.99, 13),
    st.booleans(),
)
def test_any_samples_give_a_report_that_is_valid_json(values, rate_hz, live):
    report = analyze(recording(values, rate_hz), live=live)
    json.dumps(report.model_dump(mode="json"), allow_nan=False)
    assert len(report.stages) == len(report.epoch_quality) == int(len(values) / rate_hz / 30 + 1e-6)


class AlwaysDeep(nn.Module):
    def stage(self, source):
        return np.tile(np.float32([0, 0, 1, 0]), (int(source.duration_s / 30), 1))


def test_another_bundle_stages_and_the_report_says_who_did_the_rest():
    card = Card(name="deep", version="1", parts={"stager": Part(architecture="x")}, trained_on="")
    bundle, source = Bundle(card, {"stager": AlwaysDeep()}), part(night().recording, 0, 3600)
    report = analyze(overwritten(source, 0, 60, np.nan), bundle)
    assert report.stages == [Stage.UNSCORED] * 2 + [Stage.DEEP] * 118
    assert report.model.name == "deep"
    assert any(warning.startswith("Events come from the bundled") for warning in report.warnings)
    assert analyze(source, bundle, live=True).model.name == bundled().card.name


def test_the_bundled_weights_are_small():
    assert sum(file.stat().st_size for file in BUNDLED_DIR.iterdir()) < 5e6
