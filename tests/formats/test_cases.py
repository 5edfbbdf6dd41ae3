"""The files of the reference data's cases/, each of which was once misread or refused."""

import re
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nightwave.analysis import analyze
from nightwave.formats import read_channel, read_recording, read_scoring, read_table
from tests.formats.build import minutes, refusal

NIGHT_A = {"wake": 40, "light": 215, "deep": 70, "rem": 95}
NIGHT_B = {"wake": 50, "light": 185, "deep": 80, "rem": 55}


@pytest.fixture
def cases(reference_data):
    return reference_data / "cases"


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("domino_events.txt", datetime(2026, 3, 14, 23, 40, 0, 125_000)),
        ("domino_events_nodate.txt", datetime(2026, 3, 14, 23, 40)),
        # OSCAR stamps the end, at 23:40:00.
        ("oscar_details.csv", datetime(2026, 3, 14, 23, 39, 46)),
    ],
)
def test_event_lists(cases, name, first):
    scoring = read_scoring(cases / name)
    assert (scoring.hypnogram, scoring.warnings) == (None, ())
    assert Counter((each.kind, each.cause) for each in scoring.events) == {
        ("apnea", "obstructive"): 20,
        ("apnea", "central"): 20,
        ("hypopnea", None): 20,
    }
    assert {each.duration_s for each in scoring.events} == set(range(14, 23))
    assert scoring.start + timedelta(seconds=scoring.events[0].onset_s) == first
    assert (scoring.start, scoring.events[0].duration_s) == (datetime(2026, 3, 14, 23, 10), 14)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("visbrain_A.txt", {}, NIGHT_A),
        ("stage_end_B.csv", {}, NIGHT_B),
        ("luna_nohead_A.annot", {}, NIGHT_A),
        ("elan_A.hyp", {"scheme": "rk"}, NIGHT_A),
        ("persecond_A.txt", {"scheme": "aasm", "epoch_s": 1}, NIGHT_A),
        ("fitbit_takeout_A.csv", {}, NIGHT_A),
        ("apple_short_A.csv", {}, NIGHT_A),
        ("utime_A.ids", {}, NIGHT_A),
        ("two_nights.csv", {"night": 1}, NIGHT_A),
        ("two_nights.csv", {"night": "2026-03-15"}, NIGHT_B),
        ("domino_profile_A_edges.txt", {}, NIGHT_A | {"unscored": 12}),
        ("apple_hk_A.csv", {}, NIGHT_A),
        ("withings_A.csv", {"scheme": "withings"}, NIGHT_A),
        ("oura_A.csv", {}, NIGHT_A),
        ("healthconnect_A.csv", {}, NIGHT_A),
        ("garmin_A.csv", {}, NIGHT_A),
    ],
)
@pytest.mark.slow
def test_hypnograms(cases, name, options, expected):
    assert minutes(read_scoring(cases / name, **options)) == expected


@pytest.mark.parametrize(
    ("name", "night", "rate_hz", "skipped_s", "duration_s"),
    [
        ("slp60_micros_wrap.csv.gz", "slp60", 2, 0, 10_800),
        ("slp60_resent_60min.csv.gz", "slp60", 2, 0, 16_980),
        ("a01_resent_60min.csv.gz", "a01", 1, 0, 29_522),
        ("a01_resent_30min.csv.gz", "a01", 1, 0, 29_522),
        ("a01_clock_slow2pct.csv.gz", "a01", 1 / 1.02, 0, 29_522 * 1.02),
        ("c01_sleep1_logger.csv", "c01", 0.985, 0, 7308),
        ("a01_unset_clock_then_ntp.csv.gz", "a01", 1, 40, 29_482),
        ("slp60_unset_clock_then_ntp.csv.gz", "slp60", 2, 40, 16_940),
        ("ha_history_phase_and_heart_rate.csv.gz", "slp60", 2, 0, 10_800),
    ],
)
@pytest.mark.slow
def test_a_loggers_night_has_the_intact_nights_samples(
    cases, name, night, rate_hz, skipped_s, duration_s
):
    recording = read_recording(cases / name)
    assert recording.rate_hz == pytest.approx(rate_hz, abs=0.001)
    assert recording.duration_s == pytest.approx(duration_s, abs=1)
    assert not any("summer" in warning for warning in recording.warnings)
    belts = ("abdomen",) if night == "slp60" else ("chest", "abdomen")
    path = cases.parent / "nights" / f"{night}.edf"
    intact = sum(read_channel(path, f"Resp {belt}")[0] for belt in belts)
    own = intact[round(skipped_s * rate_hz) :][: len(recording.values)]
    assert np.corrcoef(own, recording.values)[0, 1] > 0.999


@pytest.mark.parametrize(
    ("name", "options", "channel", "rate_hz", "first"),
    [
        ("micros_wrap.csv", {}, "value", 10, 531),
        ("ha_history_two_entities.csv", {}, "sensor.bed_breath_phase", 5, 0.22),
        ("biopac.txt", {"channel": "CH1"}, "RSP - RSP100C", 25, 0.2198),
        ("biopac_notime.txt", {}, "Respiration", 25, 0.2198),
        ("biopac_notime.txt", {"rate_hz": 25}, "Respiration", 25, 0.2198),
        ("neurokit_amplitude_first.csv", {"rate_hz": 10}, "RSP_Clean", 10, 0.2198),
        ("opensignals_resp.txt", {}, "A2 (RESPBIT)", 10, 531),
        ("biopac.mat", {}, "RSP - RSP100C", 10, 0.2198),
        ("mr60bha2_phases.csv", {}, "breath_phase", 10, 0.22),
        ("vernier.csv", {}, "Data Set 1:Force(N)", 10, 9.4395),
        ("phyphox.zip", {"channel": "Acceleration y"}, "Acceleration y (m/s^2)", 25, 0.816),
    ],
)
@pytest.mark.slow
def test_ten_minutes_of_breathing(cases, name, options, channel, rate_hz, first):
    recording = read_recording(cases / name, **options)
    assert (recording.channels, recording.rate_hz, recording.duration_s) == (
        (channel,),
        rate_hz,
        600,
    )
    assert recording.values[0] == pytest.approx(first, abs=1e-4)
    own = recording.values[:: round(rate_hz / 5)]
    same = read_channel(cases / "biopac.mat", "RSP - RSP100C")[0][::2]
    assert np.corrcoef(own, same)[0, 1] > 0.95
    assert analyze(recording).breathing_rate_per_min == pytest.approx(12.6, abs=0.3)


@pytest.mark.slow
def test_a_slow_clock_leaves_the_ahi_as_it_was(cases):
    slow, intact = (
        analyze(read_recording(cases / f"a01_{name}.csv.gz"))
        for name in ("clock_slow2pct", "resent_30min")
    )
    assert slow.ahi == pytest.approx(intact.ahi / 1.02, abs=5)
    assert (slow.severity, intact.severity) == ("severe", "severe")


def test_home_assistants_heart_rate_is_the_pulse(cases):
    breathing, pulse = read_recording(cases / "ha_history_two_entities.csv").signals
    assert (breathing.values.max() < 10, pulse.kind) == (True, "pulse")
    assert_allclose(pulse.values, 61, atol=4)


def test_bids(cases):
    recording = read_recording(cases / "bids/sub-01_task-rest_run-01_physio.tsv.gz")
    assert (recording.channels, recording.rate_hz, recording.duration_s) == (
        ("respiratory",),
        50,
        612,
    )


@pytest.mark.parametrize(
    ("read", "name", "options", "cause"),
    [
        (read_scoring, "persecond_A.txt", {"scheme": "aasm"}, "210 h .* --epoch 1$"),
        (read_scoring, "two_nights.csv", {}, "2 nights: .*420 min.*370 min.*--night"),
        (read_recording, "acconeer_a111_sleep_breathing.h5", {}, "A111 recording of 331 frames"),
        (read_recording, "breath.json", {}, "JSON, which is not read"),
        (read_scoring, "fitbit_A.json", {}, "JSON, which is not read"),
    ],
)
def test_refusals(cases, read, name, options, cause):
    assert re.search(cause, refusal(read, cases / name, **options))


def test_manifests(cases):
    assert "encoding was guessed" in read_table(cases / "manifest_gbk.csv").warnings[0]
    assert "damaged" in read_table(cases / "manifest_stray-byte.csv").warnings[0]
    assert read_table(cases / "manifest_nbsp.csv").text("patient")[0] == "Case One"
