"""SpO2: its artefacts, its figures, what it does to a grade, and joining an oximeter's own file."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nightwave import analyze
from nightwave.analysis.evidence.spo2 import desaturations, valid_spo2
from nightwave.errors import InputError
from nightwave.formats import read_recording
from nightwave.signal.alignment import attach
from nightwave.signal.channels import combine
from nightwave.signal.recording import Signal, SignalKind
from nightwave.sleep.events import Severity
from nightwave.sleep.hypnogram import Hypnogram, Stage
from tests.analysis.signals import breathing, intact, paused, real, warned

START = datetime(2026, 1, 1, 22, tzinfo=UTC)


def dips(depth, every_s=120, hours=3, level=96):
    """A fall over 30 s and a recovery over 15 s in each period, in whole points, once a second."""
    within_s = np.arange(hours * 3600) % every_s
    return (level - np.interp(within_s, [40, 70, 75, 90], [0, depth, depth, 0])).round()


def spo2(percent, rate_hz=1):
    return Signal(SignalKind.SPO2, np.asarray(percent, np.float32), rate_hz, "SpO2")


def alone(percent, rate_hz=1):
    return analyze(combine([spo2(percent, rate_hz)])).oximetry


def beside_calm_breathing(percent):
    return analyze(replace(breathing(len(percent), 2), signals=(spo2(percent),)))


@pytest.mark.parametrize(
    ("depth", "odi3", "odi4"), [(2, 0, 0), (3, 30, 0), (4, 30, 30), (20, 30, 30)]
)
def test_falls_are_counted_by_their_depth(depth, odi3, odi4):
    found = alone(dips(depth))
    assert (found.odi3, found.odi4, found.lowest_percent) == (odi3, odi4, 96 - depth)
    assert (found.per_hour_of, found.abnormal) == ("recording", odi3 >= 15)


def test_the_levels_and_the_burden_are_those_of_the_curve():
    percent = dips(10)
    found = alone(percent)
    assert found.mean_percent == pytest.approx(percent.mean(), abs=0.05)
    assert found.t90_min == pytest.approx((percent < 90).sum() / 60, abs=0.05)
    assert found.hypoxic_burden == pytest.approx((96 - percent).sum() / 60 / 3, rel=0.02)


@pytest.mark.parametrize("rate_hz", [0.25, 0.5, 8])
def test_the_rate_and_a_file_s_rounding_do_not_matter(rate_hz):
    percent = dips(8)[(np.arange(3 * 3600 * rate_hz) / rate_hz).astype(int)] - 0.0003
    found = alone(percent, rate_hz)
    assert (found.odi3, found.odi4, found.lowest_percent) == (30, 30, 88)
    assert found.t90_min == pytest.approx(alone(dips(8)).t90_min, rel=0.2)


@pytest.mark.parametrize(
    "artefact",
    [
        [0] * 40,
        [127] * 40,
        [255],
        [-1] * 3,
        [np.nan] * 300,
        [70],
        [78] * 25,
        [85, 70, 55, 0, 0, 0, 0, 60, 80],
    ],
)
def test_artefacts_are_left_out(artefact):
    percent = np.full(7200, 96.0)
    for first in range(300, 6800, 500):
        percent[first : first + len(artefact)] = artefact
    found = alone(percent)
    assert (found.odi3, found.lowest_percent, found.t90_min, found.abnormal) == (0, 96, 0, False)


def test_short_holes_lose_no_fall():
    percent = np.where(np.arange(3 * 3600) % 37 < 4, np.nan, dips(5))
    assert alone(percent).odi4 == 30


def test_a_probe_that_was_never_on_gives_no_figures_and_says_so():
    report = beside_calm_breathing(np.zeros(7200))
    assert (report.oximetry.odi3, report.oximetry.mean_percent) == (None, None)
    assert report.signals[1].used_for == []
    assert warned(report, "'SpO2' had a valid reading for only 0%")


def test_oximetry_alone_has_no_stages_and_no_grade():
    report = analyze(combine([spo2(dips(5))]))
    assert (set(report.stages), report.ahi, report.severity) == ({Stage.UNSCORED}, None, None)
    assert warned(report, "no breathing signal")


@pytest.mark.parametrize(
    "percent", [dips(5), dips(3, every_s=200), np.repeat([96, 93, 90, 87, 90, 93], 1800)]
)
def test_a_night_of_abnormal_oxygen_is_never_normal(percent):
    report = beside_calm_breathing(percent)
    assert report.ahi < 5
    assert report.severity is None
    assert "oxygen" in report.unsupported["severity"]


def test_indices_follow_a_corrected_hypnogram():
    report = beside_calm_breathing(np.concatenate([dips(5, hours=1), np.full(7200, 96)]))
    assert (report.oximetry.per_hour_of, report.oximetry.odi4) == (
        "sleep",
        pytest.approx(10, abs=1),
    )
    corrected = report.scored(Hypnogram((Stage.WAKE,) * 120 + (Stage.LIGHT,) * 240), [])
    assert (corrected.oximetry.odi4, corrected.severity) == (0, Severity.NORMAL)


@given(arrays(np.float32, st.integers(1, 400), elements=st.integers(80, 100) | st.just(0)))
def test_desaturations_are_deep_enough_and_in_order(percent):
    falls = desaturations(valid_spo2(spo2(percent)))
    assert all(fall.depth_percent >= 3 and fall.area_percent_min > 0 for fall in falls)
    times_s = [time_s for fall in falls for time_s in (fall.onset_s, fall.nadir_s)]
    assert times_s == sorted(times_s)


def two_devices(folder, name, first, second, ahead_s):
    """The second began ten minutes into the night, by a clock that is `ahead_s` ahead."""
    night = replace(real(folder, name, first), start=START)
    (signal,) = real(folder, name, second).signals
    later = combine([replace(signal, values=signal.values[600:])])
    return night, replace(later, start=START + timedelta(seconds=600 + ahead_s))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "second", "ahead_s", "within_s"),
    [
        ("a01", SignalKind.SPO2, 0, 0),
        ("a01", SignalKind.SPO2, -3700, 15),
        ("a02", SignalKind.SPO2, 190, 15),
        ("c01", SignalKind.AIRFLOW, 47, 1),
    ],
)
def test_a_second_device_s_clock_is_found_and_allowed_for(
    reference_data, name, second, ahead_s, within_s
):
    night, other = two_devices(reference_data, name, SignalKind.ABDOMEN, second, ahead_s)
    report = analyze(attach(night, other, "Ring"))
    assert (report.signals[1].source, report.duration_s) == ("Ring", night.duration_s)
    assert report.signals[1].clock_offset_s == pytest.approx(ahead_s, abs=within_s)
    assert report.ahi == pytest.approx(
        intact(reference_data, name, SignalKind.ABDOMEN, second).ahi, abs=2
    )


@pytest.mark.slow
def test_signals_with_nothing_in_common_give_no_offset(reference_data):
    night = replace(real(reference_data, "a01", SignalKind.ABDOMEN), start=START)
    other = replace(real(reference_data, "a02", SignalKind.SPO2), start=START)
    joined = attach(night, other, "Ring")
    assert joined.signals[1].clock_offset_s is None
    assert "no estimate" in joined.warnings[-1]


def test_another_night_s_file_is_refused():
    night = replace(breathing(3600, 2), start=START)
    other = combine([spo2(dips(4, hours=1))], start=START + timedelta(days=1))
    with pytest.raises(InputError, match="Ring does not overlap the night"):
        attach(night, other, "Ring")


def slowed(percent, every_s, held):
    """One reading in so many seconds: at its own rate, or each held until the next."""
    readings = percent[::every_s]
    return spo2(readings.repeat(every_s)) if held else spo2(readings, 1 / every_s)


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("every_s", [30, 60, 600])
@pytest.mark.slow
def test_slow_oximetry_gives_no_odi_and_rules_out_no_event(reference_data, every_s, held):
    belt, oxygen = (real(reference_data, "a02", k) for k in (SignalKind.CHEST, SignalKind.SPO2))
    slow = slowed(oxygen.signals[0].values, every_s, held)
    report, expected = analyze(replace(belt, signals=(*belt.signals, slow))), analyze(belt)
    assert (report.events, report.hypopnea_rule) == (expected.events, expected.hypopnea_rule)
    oximetry = report.oximetry
    assert (oximetry.odi3, oximetry.odi4, oximetry.hypoxic_burden) == (None, None, None)
    assert oximetry.mean_percent == pytest.approx(analyze(oxygen).oximetry.mean_percent, abs=2)
    assert "too far apart" in report.unsupported["odi3"]
    assert report.signals[1].used_for == ["oximetry"]


@pytest.mark.parametrize("held", [False, True])
def test_a_reading_every_four_seconds_is_often_enough(held):
    assert analyze(combine([slowed(dips(5), 4, held)])).oximetry.odi3 == pytest.approx(30, abs=1)


def test_the_odi_leaves_out_the_part_that_was_read_too_slowly():
    percent = dips(6, every_s=110, hours=4)
    held = slowed(percent[7200:], 60, held=True).values
    report = analyze(combine([spo2(np.concatenate([percent[:7200], held]))]))
    assert report.oximetry.odi3 == pytest.approx(3600 / 110, abs=1)
    assert report.oximetry.slow_min == pytest.approx(120, abs=3)
    assert warned(report, "leaves that time out")


def test_a_steady_sleepers_rare_changes_are_not_taken_for_slow_readings():
    chance = np.random.default_rng(0)
    percent = np.resize([96, 97, 96, 95], 120).repeat(chance.integers(26, 200, 120))
    assert (alone(percent).odi3, alone(percent).slow_min) == (0, 0)


@pytest.mark.slow
def test_an_oximeter_read_every_ten_minutes_takes_no_hypopnea_from_a_belt(reference_data):
    folder = reference_data / "cases" / "oximeters"
    belt, slow = (
        read_recording(folder / n) for n in ("belt-hypopneas.edf", "spo2-every-10-min.csv")
    )
    assert analyze(slow).oximetry.odi3 is None
    assert analyze(attach(belt, slow, "Ring")).ahi == analyze(belt).ahi > 2


@pytest.mark.parametrize(("depth", "ahi"), [(3, 0), (4, 30)])
def test_beside_a_belt_the_rule_that_is_printed_is_the_one_that_was_used(depth, ahi):
    shallow = paused(breathing(3 * 3600, 2), 120, 20, depth=0.6, first_s=35)
    report = analyze(replace(shallow, signals=(spo2(dips(depth)),)))
    assert report.ahi == pytest.approx(ahi, abs=1)
    assert report.hypopnea_rule.startswith(
        "Breathing movement falls by 30% for 10 s and SpO2 then falls by 4 points."
    )
    assert "3 points" not in report.hypopnea_rule
