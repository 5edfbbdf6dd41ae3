"""A sensor's presence flag is evidence, and no more than that."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave import Recording, analyze
from nightwave.analysis.evidence import judge
from nightwave.analysis.evidence.presence import sight_in
from nightwave.care.summary import summarize
from nightwave.care.words import describe_night
from nightwave.display.hypnogram import draw_report
from nightwave.signal.recording import Presence
from nightwave.signal.windows import runs
from tests.analysis.radars import RATE_HZ, chance_drops, flagged, noise, radar_wave, with_drops
from tests.analysis.signals import breathing, paused, warned

pytestmark = pytest.mark.slow

CALM = breathing(3 * 3600).values


@cache
def alone(folder, name):
    return analyze(Recording(radar_wave(folder, name), RATE_HZ))


def codes(report):
    return {figure: each.code for each in report.reasons for figure in each.figures}


@pytest.mark.parametrize("name", ["sc4001", "a01"])
def test_a_day_with_its_flag_gives_the_figures_of_the_night_alone(reference_data, name):
    report = analyze(flagged(600, radar_wave(reference_data, name), 330))
    expected = alone(reference_data, name)
    assert report.unsupported == {}
    assert report.ahi == pytest.approx(expected.ahi, abs=0.5)
    for figure in ("tib_min", "sol_min", "se_percent", "rem_latency_min"):
        wanted = getattr(expected.statistics, figure)
        assert getattr(report.statistics, figure) == pytest.approx(wanted, abs=0.5)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("wave", [0.0, np.nan, None], ids=["zero", "missing", "breathing"])
def test_where_the_sensor_sees_nobody_for_long_the_bed_is_empty(wave, live):
    source = with_drops(flagged(CALM[:36_000]), [(1200, 2400)], wave)
    report = analyze(source, live=live)
    # A live stream cannot yet tell its first minute and a half from a drop.
    assert set(report.epoch_evidence[40 + 3 * live : 80]) == {"empty"}
    assert set(report.epoch_presence[40 + 3 * live : 80]) == {False}
    assert set(report.epoch_evidence[5:39] + report.epoch_evidence[83:]) == {"body"}


def test_a_trip_out_of_bed_lowers_efficiency_and_is_no_poor_signal():
    report = analyze(flagged(CALM[:54_000], 80, CALM[54_000:]))
    assert (report.statistics.tib_min, report.unsupported) == (260, {})
    assert report.statistics.se_percent == round(100 * report.statistics.tst_min / 260, 2)
    assert summarize(report).unscored_percent == 0


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("wave", ["noise", "missing", "zero"])
def test_somebody_without_clear_breathing_is_a_weak_signal_and_no_empty_bed(wave, live):
    weak = noise(100) * {"noise": 1, "missing": np.nan, "zero": 0}[wave]
    report = analyze(flagged(CALM[:54_000], weak, CALM[54_000:]), live=live)
    assert "empty" not in report.epoch_evidence
    assert report.epoch_findings[180:380].count("weak") > 180
    assert report.statistics.tib_min == 280
    assert codes(report)["se_percent"] == "efficiency_unseen"
    assert warned(report, "The signal was weak") and warned(report, "Aim the sensor at the chest")
    assert "Weak signal" in draw_report(report).svg
    assert "Aim the sensor" in " ".join(describe_night(summarize(report))[1])


def test_a_flag_that_does_not_know_changes_nothing():
    source = Recording(np.concatenate([CALM, noise(30)]), RATE_HZ)
    unknown = Presence(np.tile(np.float32([np.nan, 2, 255, -1]), 4000), 1)
    assert analyze(replace(source, presence=unknown)) == analyze(source)


@pytest.mark.parametrize("seed", range(3))
def test_a_flag_that_sticks_on_over_an_empty_bed_makes_no_sleep(seed):
    assert not judge(flagged(noise(24 * 60, seed))).main.body.any()


@pytest.mark.parametrize("name", ["sc4001", "a01"])
def test_a_flag_that_sticks_on_around_a_night_does_not_lengthen_it(reference_data, name):
    wave, expected = radar_wave(reference_data, name), alone(reference_data, name)
    report = analyze(flagged(10, noise(180), wave, noise(240, 1), 10))
    assert report.statistics.tib_min == pytest.approx(expected.statistics.tib_min, abs=15)
    assert report.statistics.tst_min == pytest.approx(expected.statistics.tst_min, abs=10)
    assert (report.ahi, report.severity) == (pytest.approx(expected.ahi, abs=2), expected.severity)
    # Nothing tells that from a sleeper who lay there out of the radar's sight.
    assert (report.statistics.sol_min, report.statistics.se_percent) == (None, None)


def test_a_short_weak_start_is_part_of_the_time_in_bed():
    report = analyze(flagged(30, noise(20), CALM, 30))
    assert report.statistics.tib_min == 200
    assert codes(report)["sol_min"] == "latency_unseen"


@pytest.mark.parametrize("blank", [0.0, np.nan, None], ids=["zero", "missing", "unchanged"])
@pytest.mark.parametrize("name", ["sc4001", "a01"])
def test_drops_by_chance_make_no_event_and_no_empty_bed(reference_data, name, blank):
    night, expected = flagged(radar_wave(reference_data, name)), alone(reference_data, name)
    report = analyze(with_drops(night, chance_drops(night.duration_s), blank))
    assert "empty" not in report.epoch_evidence
    assert (report.ahi, report.severity) == (
        pytest.approx(expected.ahi, rel=0.03, abs=1),
        expected.severity,
    )
    assert report.statistics.se_percent == pytest.approx(expected.statistics.se_percent, abs=3)


@pytest.mark.parametrize("blank", [0.0, np.nan, None], ids=["zero", "missing", "unchanged"])
def test_a_drop_in_every_real_apnea_hides_none(reference_data, blank):
    expected = alone(reference_data, "a01")
    drops = [(event.onset_s + 11, event.end_s) for event in expected.events]
    report = analyze(with_drops(flagged(radar_wave(reference_data, "a01")), drops, blank))
    assert len(report.events) == pytest.approx(len(expected.events), rel=0.05)
    assert (report.ahi, report.severity) == (pytest.approx(expected.ahi, rel=0.1), "severe")


@pytest.mark.parametrize("live", [False, True])
def test_a_lone_apnea_goes_on_under_a_dropped_flag(live):
    night = flagged(paused(breathing(3 * 3600), 400, 45).values)
    drops = [(end_s - 34, end_s) for end_s in range(400, 3 * 3600, 400)]
    report, expected = analyze(with_drops(night, drops), live=live), analyze(night, live=live)
    assert set(report.epoch_evidence[5:]) == {"body"}
    assert len(expected.events) > 20
    assert len(report.events) == pytest.approx(len(expected.events), abs=1)
    assert report.doubtful_events == 0


def test_many_drops_that_could_each_hide_an_event_leave_a_night_ungraded():
    drops = [(first_s, first_s + 11) for first_s in range(215, 3 * 3600 - 100, 210)]
    report = analyze(with_drops(flagged(CALM), drops))
    assert (report.ahi, codes(report)["ahi"]) == (0, "presence_dropped")
    assert {event.doubt for event in report.uncounted_events} == {"presence_dropped"}


def test_drops_that_follow_each_other_as_apneas_do_count_but_give_no_grade():
    drops = [(first_s, first_s + 25) for first_s in range(600, 3 * 3600 - 100, 70)]
    report = analyze(with_drops(flagged(CALM), drops))
    assert report.ahi > 40
    assert codes(report)["severity"] == "doubtful_events"


@given(st.lists(st.tuples(st.sampled_from([0, 1, np.nan]), st.integers(1, 150)), min_size=1))
def test_only_a_short_stretch_between_two_sightings_is_a_drop(stretches):
    flags = np.concatenate([np.full(length, flag, np.float32) for flag, length in stretches])
    sight = sight_in(flags, 1)
    assert np.sum(sight, axis=0).max() <= 1
    assert np.array_equal(sight.somebody, flags == 1)
    for first, last in runs(flags != 1):
        is_drop = first > 0 and last < len(flags) and last - first <= 90
        assert (sight.dropped if is_drop else sight.nobody)[first:last][
            flags[first:last] == 0
        ].all()
