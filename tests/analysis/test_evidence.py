"""The four states of the evidence, and the figures that follow from them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nightwave import analyze
from nightwave.analysis.evidence.breathing import judge_breathing
from nightwave.analysis.evidence.holes import fill_holes
from nightwave.care.summary import summarize
from nightwave.signal.channels import combine
from nightwave.signal.evidence import Evidence
from nightwave.signal.recording import Sensor, Signal, SignalKind
from nightwave.signal.windows import at_rate, moving_mean, shares, widen
from nightwave.sleep.events import Severity
from nightwave.sleep.hypnogram import Hypnogram, Stage
from tests.analysis.signals import (
    breathing,
    night,
    not_breathing,
    overwritten,
    part,
    paused,
    sine,
    warned,
)

HALF_AN_HOUR_OF = {
    "a gap": (np.nan, Evidence.NO_DATA),
    "a frozen value": (0.37, Evidence.NO_BODY),
    "noise": (not_breathing("white", 2, 1800).values, Evidence.EMPTY),
    "a fan": (sine(1800, 2, per_min=22).values, Evidence.NO_BODY),
    "a fan that turns": (
        sine(1800, 2, 22).values * (2 + sine(1800, 2, 2).values),
        Evidence.NO_BODY,
    ),
}


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("what", HALF_AN_HOUR_OF)
@pytest.mark.slow
def test_files_and_live_staging_tell_the_states_apart(what, live):
    values, state = HALF_AN_HOUR_OF[what]
    report = analyze(overwritten(breathing(5400, 2), 1800, 3600, values), live=live)
    # From the past alone it takes twelve minutes to be sure of a machine.
    assert set(report.epoch_evidence[88 if live else 63 : 117]) == {state}
    assert set(report.epoch_evidence[5:57] + report.epoch_evidence[135:]) == {Evidence.BODY}
    assert report.events == []


def test_a_radar_s_outage_is_no_empty_bed():
    source = overwritten(breathing(1800, 2), 1200, 1800, np.nan)
    states = list(judge_breathing(replace(source, present=np.arange(3600) < 1200)).states)
    assert [states[10], states[30], states[50]] == [Evidence.BODY, Evidence.EMPTY, Evidence.NO_DATA]


def with_zeros(source, sensor):
    """Twenty seconds of exact zeros every two minutes, each begun as a breath ends."""
    values = source.values.copy()
    for at in range(600, len(values) - 600, 1200):
        first = at + np.abs(values[at : at + 40]).argmin()
        values[first : first + 200] = 0
    return replace(source, values=values, sensor=sensor)


def test_a_flow_meter_s_true_zero_is_an_apnea_and_a_belt_s_is_lost_data():
    flow = analyze(with_zeros(breathing(3 * 3600), Sensor.AIRFLOW))
    assert flow.ahi == pytest.approx(30, abs=1.5)
    assert flow.severity is not None
    assert analyze(with_zeros(breathing(3 * 3600), Sensor.BELT)).ahi == 0


def test_zeros_that_cut_into_breaths_get_no_grade():
    source = replace(breathing(3 * 3600), sensor=Sensor.AIRFLOW)
    for at in range(600, 100_000, 1200):
        first = at + source.values[at : at + 40].argmax()
        source.values[first : first + 200] = 0
    report = analyze(source)
    assert report.severity is None
    assert "lost samples" in report.unsupported["severity"]


def test_a_coarse_sensor_s_flat_apneas_are_not_frozen():
    source = paused(breathing(3 * 3600), every_s=90, length_s=20)
    report = analyze(replace(source, values=(source.values * 6).round() + 128))
    assert report.ahi == pytest.approx(40, abs=2)


@pytest.mark.parametrize("rate_hz", [1, 10, 25])
def test_a_short_hole_is_filled_with_the_breath_that_was_in_it(rate_hz):
    whole = breathing(600, rate_hz)
    holed = overwritten(overwritten(whole, 300, 304, np.nan), 400, 410, np.nan)
    values, filled = fill_holes(holed.values, rate_hz)
    assert np.flatnonzero(filled).tolist() == list(range(300 * rate_hz, 304 * rate_hz))
    assert values[filled] == pytest.approx(whole.values[filled], abs=0.3)
    assert np.isnan(values[400 * rate_hz : 410 * rate_hz]).all()


def test_clean_samples_are_left_as_they_are():
    source = part(night().recording, 0, 10_000)
    judged = judge_breathing(source)
    assert np.array_equal(judged.clean.values, source.values)
    assert judged.warnings == ()


def test_time_without_data_before_sleep_gives_no_latency():
    report = analyze(overwritten(night(0, hours=6, rate_hz=2).recording, 120, 2820, np.nan))
    assert (report.statistics.sol_min, report.statistics.lps_min) == (None, None)
    assert summarize(report).supported("lps_min") is None
    assert warned(report, "No sleep latency")


def test_efficiency_is_of_the_time_that_was_observed():
    source = night(0, hours=6, rate_hz=2).recording
    report = analyze(overwritten(source, 7200, 7200 + 85 * 60, np.nan))
    assert report.statistics.se_percent == pytest.approx(
        analyze(source).statistics.se_percent, abs=5
    )
    assert summarize(report).supported("tst_min") is None
    assert report.severity is Severity.NORMAL


@pytest.mark.parametrize(("ahi", "grade"), [(0, None), (90, Severity.SEVERE)])
def test_half_a_night_shows_illness_but_cannot_show_health(ahi, grade):
    report = analyze(overwritten(night(ahi, hours=6, rate_hz=2).recording, 3600, 15_000, np.nan))
    assert report.severity is grade
    assert (summarize(report).supported("ahi") is None) == (grade is None)


def test_a_child_is_named_and_gets_no_adult_s_grade():
    report = analyze(replace(night(0).recording, age_years=9))
    assert report.severity is None
    assert summarize(report).supported("ahi") == report.ahi
    assert warned(report, "is a child")


def test_a_clinician_s_scoring_of_unscored_time_lifts_the_doubt():
    report = analyze(overwritten(night(0, hours=6, rate_hz=2).recording, 3600, 15_000, np.nan))
    stages = [Stage.LIGHT if stage is Stage.UNSCORED else stage for stage in report.stages]
    corrected = report.scored(Hypnogram(tuple(stages)), report.events)
    assert (corrected.severity, corrected.unsupported) == (Severity.NORMAL, {})
    assert not warned(corrected, "No grade")


def test_signals_of_other_rates_and_starts_carry_the_breathing_on():
    whole = breathing(3600, 10)
    belt = Signal(SignalKind.CHEST, overwritten(whole, 1800, 3600, np.nan).values, 10, "Chest")
    flow = Signal(SignalKind.AIRFLOW, 500 - 40 * whole.values[6000::2], 5, "Flow", onset_s=600)
    joined = combine([flow, belt])
    assert (joined.rate_hz, joined.channels) == (10, ("Chest", "Flow"))
    assert joined.values[:-2] == pytest.approx(whole.values[:-2], abs=0.15)


@given(
    st.lists(
        arrays(np.float32, st.integers(0, 300), elements=st.floats(width=32)),
        min_size=1,
        max_size=3,
    ),
    st.floats(0.5, 4),
)
@pytest.mark.slow
def test_any_signals_combine_into_a_report(rows, rate_hz):
    kinds = (SignalKind.CHEST, SignalKind.ABDOMEN, SignalKind.SPO2)
    signals = [Signal(kind, row, rate_hz, kind) for kind, row in zip(kinds, rows, strict=False)]
    assert len(analyze(combine(signals)).signals) == len(signals)


@given(arrays(bool, st.integers(0, 30)), st.integers(0, 4), st.integers(0, 4))
def test_widening_reaches_exactly_as_far_as_asked(mask, before, after):
    expected = [mask[max(at - after, 0) : at + before + 1].any() for at in range(len(mask))]
    assert widen(mask, before, after).tolist() == expected


@given(arrays(float, st.integers(9, 30), elements=st.floats(-9, 9)), st.sampled_from([1, 3, 9]))
def test_a_moving_mean_is_centred(values, length):
    expected = np.convolve(values, np.ones(length) / length, "valid")
    assert moving_mean(values, length)[length // 2 :][: len(expected)] == pytest.approx(
        expected, abs=1e-9
    )


@given(st.floats(0.2, 30), st.floats(0.2, 30), st.floats(-20, 20))
def test_a_change_of_rate_keeps_every_sample_s_time(rate_hz, new_hz, onset_s):
    times_s = onset_s + np.arange(100) / rate_hz
    found, wanted_s = at_rate(times_s, rate_hz, new_hz, 50, onset_s=onset_s), np.arange(50) / new_hz
    inside = (wanted_s >= times_s[0]) & (wanted_s <= times_s[-1])
    assert found[inside] == pytest.approx(wanted_s[inside], abs=0.01)
    assert np.isnan(found[(wanted_s < onset_s - 0.01) | (wanted_s > times_s[-1] + 5.01)]).all()


def test_shares_are_of_stretches_that_need_not_be_whole_samples():
    assert shares(np.arange(10) < 4, 2.5, 4).tolist() == [1, 2 / 3, 0, 0]
