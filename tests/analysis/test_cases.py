"""Real nights with what homes do to them: holes, hum, frozen values and belts that come off."""

from functools import cache

import pytest

from nightwave import analyze, read_recording
from nightwave.signal.evidence import Evidence
from nightwave.signal.recording import SignalKind
from nightwave.sleep.events import Severity
from tests.analysis.signals import intact, warned

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case(reference_data):
    return cache(lambda name: analyze(read_recording(reference_data / "cases" / name)))


@pytest.fixture(scope="module")
def whole(reference_data):
    """The undamaged night, from the signals that its cases were made of."""
    belts = (SignalKind.CHEST, SignalKind.ABDOMEN)
    return lambda name: intact(reference_data, name, *(belts if len(name) == 3 else ()))


@pytest.mark.parametrize(
    ("night", "damage"),
    [
        ("a01", "3s_lost_each_minute"),
        ("a01", "dropouts_3s_10pct"),
        ("a01", "dropouts_5s_2pct"),
        ("slp60", "dropouts_3s_10pct"),
        ("slp60", "3s_lost_each_minute"),
        ("slp60", "lost_as_zero"),
        ("slp60", "lost_as_9999"),
    ],
)
def test_short_holes_do_not_lower_the_ahi(case, whole, night, damage):
    report = case(f"{night}_{damage}.csv.gz")
    assert report.ahi == pytest.approx(whole(night).ahi, rel=0.1)
    assert report.statistics.tst_min == pytest.approx(whole(night).statistics.tst_min, rel=0.1)
    assert report.severity is Severity.SEVERE
    assert warned(report, "fill value" if "lost_as" in damage else "filled in")


@pytest.mark.parametrize(
    "name",
    [
        "fan_sine_18.edf",
        "fan_oscillating_12s.edf",
        "ventilator_test_lung.edf",
        "hum_aliased_unplugged.edf",
        "fan_iq.csv.gz",
    ],
)
def test_a_machine_is_no_sleeper(case, name):
    report = case(name)
    assert set(report.epoch_evidence) == {Evidence.NO_BODY}
    assert (report.statistics.tst_min, report.ahi, report.severity) == (None, None, None)
    assert warned(report, "too steady and regular for a person")


@pytest.mark.parametrize(
    ("night", "name"),
    [("slp60", "slp60_then_4h_hum.edf"), ("a01", "a01_8h_hum_before_and_after.edf")],
)
def test_hum_beside_a_night_is_no_part_of_it(case, whole, night, name):
    found, expected = case(name), whole(night)
    assert found.ahi == pytest.approx(expected.ahi, abs=8)
    assert found.severity is Severity.SEVERE
    for figure in ("tib_min", "tst_min", "deep_min"):
        wanted = getattr(expected.statistics, figure)
        assert getattr(found.statistics, figure) == pytest.approx(wanted, abs=10)
    assert not warned(found, "lay over")


@pytest.mark.parametrize("night", ["slp60", "a01"])
def test_hum_over_breathing_is_removed_and_named(case, whole, night):
    report = case(f"{night}_hum_over_breathing.edf")
    assert report.ahi == pytest.approx(whole(night).ahi, rel=0.1)
    assert warned(report, "steady tone at 18 a minute")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("cpap_4h_flow_held.edf", 53),
        ("c01_sensor_freezes.csv.gz", 152),
        ("sc4001_lost_written_as_0.csv.gz", 123),
    ],
)
def test_a_held_value_is_missing_data_and_no_apnea(case, name, count):
    assert case(name).ahi < 2
    assert warned(case(name), f"frozen or flat {count} times")


@pytest.mark.parametrize(
    ("night", "damage", "words"),
    [
        ("a01", "belts_opposite", "turned over"),
        ("a01", "h4to8_belts_opposite", "turned over"),
        ("b01", "abd_flips_halfway", "turned over"),
        ("a02", "chest_off_quiet", "taken from 'Abdomen' alone"),
        ("c01", "abd_off_noisy", "taken from 'Chest' alone"),
        ("a01", "belts_off_airflow_stays", "taken from 'Airflow' alone"),
        ("b01", "belts_off_airflow_stays", "taken from 'Airflow' alone"),
    ],
)
def test_the_good_channel_carries_on(case, whole, night, damage, words):
    report, expected = case(f"{night}_{damage}.edf"), whole(night)
    assert report.ahi == pytest.approx(expected.ahi, abs=5 if expected.ahi > 30 else 2)
    assert report.severity is expected.severity
    assert report.statistics.unscored_min < 10
    assert report.statistics.se_percent == pytest.approx(expected.statistics.se_percent, abs=5)
    assert warned(report, words)


@pytest.mark.parametrize("night", ["sc4001", "c01"])
def test_a_whole_day_is_trimmed_to_its_night(case, whole, night):
    report, expected = case(f"{night}_in_24h.edf"), whole(night).statistics
    assert len(report.stages) > 2870
    assert report.statistics.tib_min == pytest.approx(expected.tib_min, abs=10)
    assert report.statistics.sol_min == pytest.approx(expected.sol_min, abs=5)
    assert report.statistics.se_percent > 80
    assert report.severity is Severity.NORMAL
