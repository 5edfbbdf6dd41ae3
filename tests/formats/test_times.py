"""Time in any form gives the same rate, start and samples."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nightwave.formats import UNKNOWN_DATE, read_recording, read_scoring, read_signal
from nightwave.formats.tables.grid import grid_of
from tests.formats.build import NIGHT, breathing, refusal, saved, table

START = datetime(2024, 3, 5, 23, 59, 20)
UNDATED = datetime.combine(UNKNOWN_DATE, START.time())
UNIX_S = START.replace(tzinfo=UTC).timestamp()
WAVE = breathing(100, 4).round(3)


def clock(form, start=START):
    return lambda seconds: (start + timedelta(seconds=seconds)).strftime(form)


FORMS = {
    "time_s": (lambda s: s + 500, None),
    "Seconds": (lambda s: s, None),
    "t": (lambda s: s, None),
    "Zeit [ms]": (lambda s: round(s * 1000), None),
    "timeMs": (lambda s: round(s * 1000), None),
    "time": (lambda s: round(s * 1000), None),
    "time_min": (lambda s: s / 60, None),
    "Elapsed time": (lambda s: timedelta(seconds=s), None),
    "timestamp": (lambda s: UNIX_S + s, START.replace(tzinfo=UTC)),
    "ts": (lambda s: round((UNIX_S + s) * 1000), START.replace(tzinfo=UTC)),
    "timestamp_ns": (lambda s: round((UNIX_S + s) * 1e9), START.replace(tzinfo=UTC)),
    "DateTime": (lambda s: 45_356 + (86_360 + s) / 86_400, START),
    "clock": (clock("%H:%M:%S.%f"), UNDATED),
    "Heure": (clock("%H:%M:%S,%f"), UNDATED),
    "Time of day": (clock("%I:%M:%S.%f %p"), UNDATED),
    "Time (hh:mm:ss)": (clock("%H:%M:%S"), UNDATED),
    "datetime": (clock("%Y-%m-%dT%H:%M:%S.%f"), START),
    "Timestamp": (
        clock("%Y-%m-%d %H:%M:%S.%f+01:00"),
        START.replace(tzinfo=timezone(timedelta(hours=1))),
    ),
    "Zeitstempel": (clock("%d.%m.%Y %H:%M:%S,%f"), START),
    "when": (clock("%m/%d/%y %I:%M:%S.%f %p"), START),
    "Date": (clock("%d-%b-%Y %H:%M:%S.%f"), START),
    "Date;Time": (clock("%m/%d/%Y;%H:%M:%S.%f"), START),
}


def read(tmp_path, header, times, values=WAVE, **options):
    text = table((header, "resp"), *zip(times, values, strict=True), separator=";")
    return read_recording(saved(tmp_path, text), **options)


@pytest.mark.parametrize("header", FORMS)
@pytest.mark.slow
def test_a_recordings_time(tmp_path, header):
    write, start = FORMS[header]
    recording = read(tmp_path, header, [write(i / 4) for i in range(len(WAVE))])
    assert (recording.rate_hz, recording.start) == (4, start)
    assert_allclose(recording.values, WAVE, atol=1e-4)


@pytest.mark.parametrize("header", FORMS)
def test_a_hypnograms_time(tmp_path, header):
    write, start = FORMS[header]
    rows = [(write(30 * i), stage) for i, stage in enumerate(NIGHT)]
    scoring = read_scoring(saved(tmp_path, table((header, "stage"), *rows, separator=";")))
    assert (scoring.aasm, scoring.hypnogram.epoch_s, scoring.start) == (tuple(NIGHT), 30, start)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%H:%M", "%M:%S", "%M:%S.0", "%H.%M.%S"])
def test_epochs_whose_clock_a_spreadsheet_has_shortened(tmp_path, form):
    write = clock(form, datetime(2024, 3, 15, 23, 40, 30))
    rows = [(write(30 * i), stage) for i, stage in enumerate(NIGHT)]
    assert read_scoring(saved(tmp_path, table(("time", "stage"), *rows))).aasm == tuple(NIGHT)


def test_minutes_and_tenths_across_the_hour(tmp_path):
    times = [clock("%M:%S.%f")(i / 5)[:7] for i in range(len(WAVE))]
    recording = read(tmp_path, "time", times)
    assert (recording.rate_hz, len(recording.values), recording.start) == (5, len(WAVE), None)


def test_the_end_of_summer_time_does_not_fold_the_night(tmp_path):
    write = clock("%Y-%m-%d %H:%M:%S", datetime(2024, 10, 27, 2, 58))
    recording = read(tmp_path, "time", [write(i - 3600 * (i >= 120)) for i in range(len(WAVE))])
    assert_allclose(recording.values, WAVE, atol=1e-4)
    assert "summer time" in recording.warnings[0]


def test_an_ambiguous_date_is_said_to_be(tmp_path):
    write = clock("%d/%m/%Y %H:%M:%S", datetime(2024, 2, 1, 1))
    recording = read(tmp_path, "time", map(write, range(len(WAVE))))
    assert recording.start == datetime(2024, 2, 1, 1)
    assert "ambiguous" in recording.warnings[0]


def test_missing_rows_are_a_gap_and_a_dropped_sample_is_bridged(tmp_path):
    kept = np.delete(np.arange(len(WAVE)), [50, *range(100, 180)])
    recording = read(tmp_path, "time_s", kept / 4, WAVE[kept])
    assert np.flatnonzero(np.isnan(recording.values)).tolist() == list(range(100, 180))
    assert_allclose(recording.values[kept], WAVE[kept], atol=1e-4)
    assert recording.values[50] == pytest.approx(WAVE[[49, 51]].mean(), abs=1e-3)


@pytest.mark.parametrize(("rate_hz", "decimals"), [(2, 0), (8, 1), (25, 1), (128, 2)])
def test_times_too_coarse_for_the_rate(tmp_path, rate_hz, decimals):
    values = breathing(60, rate_hz).round(3)
    recording = read(tmp_path, "time_s", (np.arange(len(values)) / rate_hz).round(decimals), values)
    assert recording.rate_hz == rate_hz
    assert_allclose(recording.values, values, atol=1e-4)


def test_a_clock_without_seconds_and_a_stray_time(tmp_path):
    values = breathing(400, 4).round(3)
    write = clock("%Y-%m-%d %H:%M")
    recording = read(tmp_path, "time", [write(i / 4) for i in range(len(values))], values)
    assert (recording.rate_hz, recording.start) == (4, START)
    assert_allclose(recording.values, values, atol=1e-4)
    times_s = [99_999 if i == 50 else i / 4 for i in range(len(WAVE))]
    assert_allclose(read(tmp_path, "time_s", times_s).values, WAVE, atol=1e-4)


def test_uneven_sampling_is_put_on_a_grid(tmp_path):
    times_s = np.cumsum(np.random.default_rng(1).uniform(0.03, 0.17, 2000))
    times_s[1000:] += 20
    recording = read(tmp_path, "time_s", times_s, np.sin(times_s))
    grid_s = times_s[0] + np.arange(len(recording.values)) / recording.rate_hz
    expected = np.where((grid_s > times_s[999]) & (grid_s < times_s[1000]), np.nan, np.sin(grid_s))
    assert_allclose(recording.values[:-1], expected[:-1], atol=0.01)
    assert recording.rate_hz == pytest.approx(10, rel=0.02)


def test_the_files_own_rate_wins_and_a_counter_is_no_time(tmp_path):
    recording = read(tmp_path, "time_s", np.arange(len(WAVE)) / 4, rate_hz=25)
    assert recording.rate_hz == 4 and "rate_hz=25" in recording.warnings[0]
    for header in ("sample", "time"):
        assert read(tmp_path, header, range(len(WAVE)), rate_hz=25).rate_hz == 25
    path = saved(tmp_path, table(("sample", "resp"), *enumerate(WAVE)))
    assert "--rate" in refusal(read_recording, path)


def test_i_and_q_columns_are_radar_frames(tmp_path):
    phase = breathing(120, 20, size=2)
    rows = zip(np.arange(len(phase)) / 20, 3 + np.cos(phase), np.sin(phase) - 1, strict=True)
    path = saved(tmp_path, table(("time_s", "I", "Q"), *rows))
    frames = read_signal(path)
    assert (frames.kind, frames.rate_hz) == ("iq", 20)
    assert_allclose(frames.values, np.c_[3 + np.cos(phase), np.sin(phase) - 1], atol=1e-5)
    recording = read_recording(path)
    assert (recording.sensor, recording.duration_s) == ("radar", pytest.approx(120, abs=1))
    assert read_signal(path, channel="Q").channels == ("Q",)


@given(
    st.sampled_from([1, 2, 3, 7.5, 10, 12.8, 25, 25.6, 32, 62.5, 128, 256]),
    st.integers(1000, 3000),
    st.floats(0, 1000),
    st.integers(1, 500),
)
def test_rounded_times_keep_every_sample_in_its_place(rate_hz, count, first_s, hole):
    numbers = np.arange(count) + hole * (np.arange(count) > 400)
    grid = grid_of((first_s + numbers / rate_hz).round(3), [])
    assert grid.rate_hz == rate_hz
    assert grid.positions.tolist() == numbers.tolist()
