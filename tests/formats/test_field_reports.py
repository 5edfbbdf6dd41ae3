"""Faults that users of other sleep tools reported, each on input built here."""

from dataclasses import asdict
from datetime import datetime

import numpy as np
import pyedflib
import pytest
from numpy.testing import assert_allclose

from nightwave.formats import read_channel, read_recording, read_scoring, write_edf
from nightwave.signal.recording import Recording
from nightwave.sleep.events import Cause, Event, EventKind
from nightwave.sleep.statistics import sleep_statistics
from tests.formats.build import NIGHT, Signal, breathing, edf, refusal, saved, table

CHEST, ABDOMEN = breathing(), breathing(size=60)


def read(tmp_path, content, **options):
    return read_recording(saved(tmp_path, content, "night.edf"), **options)


def statistics(tmp_path, stages, epoch_s=30):
    text = table(("onset_s", "stage"), *((i * epoch_s, each) for i, each in enumerate(stages)))
    return sleep_statistics(read_scoring(saved(tmp_path, text)).hypnogram)


def test_the_gap_of_a_discontinuous_file_stays_a_gap(tmp_path):
    onsets_s = [*range(0, 60, 10), *range(360, 420, 10)]
    notes = [(0, 30, "Sleep stage W"), (390, 30, "Sleep stage N2")]
    content = edf(Signal("Chest", CHEST), onsets_s=onsets_s, notes=notes, kind="EDF+D")
    recording = read(tmp_path, content)
    assert recording.duration_s == 420
    assert_allclose(recording.values, np.insert(CHEST, 600, [np.nan] * 3000), atol=0.01)
    scoring = read_scoring(tmp_path / "night.edf").aligned(recording)
    assert scoring.aasm == ("W", *[None] * 12, "N2")


def test_a_discontinuous_event_file_is_read(tmp_path):
    content = edf(record_s=0, notes=[(95, 12, "Obstructive Apnea")], kind="EDF+D")
    assert read_scoring(saved(tmp_path, content, "events.edf")).events == (
        Event(95, 12, cause=Cause.OBSTRUCTIVE),
    )


def test_a_hypnogram_only_edf_is_recognised(tmp_path):
    notes = [(0, 90, "Sleep stage W"), (90, 60, "Sleep stage 4"), (150, 30, "Sleep stage ?")]
    path = saved(tmp_path, edf(record_s=0, notes=notes), "hypnogram.edf")
    assert "annotations and no breathing" in refusal(read_recording, path)
    assert read_scoring(path).aasm == ("W", "W", "W", "N3", "N3", None)


def test_latin_1_keeps_its_accents(tmp_path):
    notes = [(0, 30, b"\xc9veil"), (5, 11, b"Hypopn\xe9e"), (30, 30, "Éveil")]
    content = edf(Signal(b"D\xe9bit", CHEST, unit=b"\xb5V"), notes=notes)
    assert read(tmp_path, content).channels == ("Débit",)
    scoring = read_scoring(tmp_path / "night.edf")
    assert (scoring.aasm, scoring.events) == (("W", "W"), (Event(5, 11, EventKind.HYPOPNEA),))


def test_commas_in_the_limits_are_decimal_points(tmp_path):
    signal = Signal("Chest", CHEST, low=-150.5, high=180.25, limits=("-150,5", "180,25"))
    assert_allclose(read(tmp_path, edf(signal)).values, CHEST, atol=0.01)


def test_equal_limits_cost_only_their_own_channel(tmp_path):
    content = edf(Signal("Chest", CHEST), Signal("Abdomen", ABDOMEN, limits=("0", "0")))
    recording = read(tmp_path, content)
    assert_allclose(recording.values, CHEST, atol=0.01)
    assert recording.channels == ("Chest",)
    assert "'Abdomen' was left out" in recording.warnings[0]


def test_a_minimum_above_the_maximum_is_one_channels_negative_gain(tmp_path):
    content = edf(Signal("Chest", CHEST, low=250, high=-150), Signal("Abdomen", ABDOMEN))
    assert_allclose(read(tmp_path, content).values, CHEST + ABDOMEN, atol=0.02)


@pytest.mark.parametrize(("count", "cut", "seconds"), [(None, 90, 110), (-1, 0, 120), (7, 0, 120)])
def test_the_whole_records_present_are_read(tmp_path, count, cut, seconds):
    content = edf(Signal("Chest", CHEST), count=count)
    recording = read(tmp_path, content[: len(content) - cut])
    assert_allclose(recording.values, CHEST[: seconds * 10], atol=0.01)
    assert f"the {seconds // 10} whole records present" in recording.warnings[0]


def test_an_impossible_start_costs_only_the_start(tmp_path):
    recording = read(tmp_path, edf(Signal("Chest", CHEST), time="23.59.75"))
    assert_allclose(recording.values, CHEST, atol=0.01)
    assert recording.start is None
    assert "give the start" in recording.warnings[0]


def test_exported_onsets_do_not_drift_after_a_sub_second_start(tmp_path):
    start = datetime(2024, 3, 5, 22, 0, 7, 394_531)
    recording = Recording(breathing(36_000, 2).astype(np.float32), 2, start)
    write_edf(tmp_path / "night.edf", recording, events=[Event(35_000.1, 12.3)])
    content = (tmp_path / "night.edf").read_bytes()
    assert content.count(b".394531\x14\x14") == 36_000
    with pyedflib.EdfReader(str(tmp_path / "night.edf")) as reader:
        assert reader.readAnnotations()[0] == pytest.approx([35_000.1], abs=1e-6)


def test_resampling_leaves_no_seams(tmp_path):
    """The slower belt is brought to the faster one's rate over more than one block."""
    slow, fast = breathing(3000, 50), breathing(3000, 200)
    recording = read(tmp_path, edf(Signal("Chest", slow, 50), Signal("Abdomen", fast, 200)))
    assert recording.rate_hz == 200
    assert_allclose(recording.belts["chest"][:-4], fast[:-4], atol=0.03)
    assert read_channel(tmp_path / "night.edf", "Chest")[1] == 50


def test_samples_in_a_record_are_not_the_rate(tmp_path):
    recording = read(tmp_path, edf(Signal("Resp oro-nasal", breathing(300, 1), 1), record_s=30))
    assert (recording.rate_hz, recording.duration_s) == (1, 300)


@pytest.mark.slow
def test_the_analysis_does_not_depend_on_the_headers_unit(tmp_path):
    from nightwave.analysis import analyze

    values = breathing(1200)
    values[6000:6300] *= 0.02
    reports = [
        analyze(read(tmp_path, edf(Signal("Chest", values, limits=limits))))
        for limits in (("-200", "200"), ("-200000", "200000"), ("-2e-7", "2e-7"))
    ]
    assert reports[0].breathing_rate_per_min == pytest.approx(13.8, abs=0.3)
    for report in reports[1:]:
        assert (report.stages, report.events) == (reports[0].stages, reports[0].events)
        assert report.breathing_rate_per_min == reports[0].breathing_rate_per_min


def test_rem_latency_counts_from_sleep_onset(tmp_path):
    found = statistics(tmp_path, NIGHT)
    assert (found.sol_min, found.rem_latency_min) == (3, 27.5)


@pytest.mark.parametrize("repeats", [2, 3, 6, 12, 30])
def test_statistics_do_not_depend_on_the_epoch_length(tmp_path, repeats):
    finer = statistics(tmp_path, np.repeat(NIGHT, repeats), 30 / repeats)
    assert asdict(finer) == asdict(statistics(tmp_path, NIGHT))


def test_a_late_scoring_is_aligned_by_time(tmp_path):
    recording = read(tmp_path, edf(Signal("Chest", breathing(180))))
    notes = [(0, 30, "Sleep stage N2"), (30, 30, "Sleep stage R"), (10, 15, "Central Apnea")]
    content = edf(record_s=0, notes=notes, date="16.01.20", time="00.00.30")
    scoring = read_scoring(saved(tmp_path, content, "scoring.edf")).aligned(recording)
    assert scoring.hypnogram.stages == (*["unscored"] * 3, "light", "rem", "unscored")
    assert scoring.events == (Event(100, 15, cause=Cause.CENTRAL),)


def test_stage_4_is_deep_and_5_is_rem(tmp_path):
    scoring = read_scoring(saved(tmp_path, "0\n1\n2\n3\n4\n5\n9\n"), scheme="nsrr")
    assert scoring.aasm == ("W", "N1", "N2", "N3", "N3", "R", None)


def test_a_night_without_rem_has_zero_minutes_and_no_latency(tmp_path):
    found = statistics(tmp_path, NIGHT[:50])
    assert (found.rem_min, found.rem_latency_min, found.tst_min) == (0, None, 22)
