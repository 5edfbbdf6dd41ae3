"""Loggers' clocks, several nights in one recording, and long gaps."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nightwave.formats import inspect_file, read_recording
from nightwave.formats.tables.clocks import mended
from nightwave.formats.tables.times import Times
from tests.formats.build import Signal, breathing, edf, refusal, saved, table

WAVE = breathing(1000, 2).round(2)
TIMES_S = np.arange(len(WAVE)) / 2
UNIX_S = 1_773_526_200


def logged(tmp_path, header, times, values=WAVE):
    return saved(tmp_path, table((header, "resp"), *zip(times, values, strict=True)))


def stamps(start, seconds):
    return [start + timedelta(seconds=float(each)) for each in seconds]


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("millis", TIMES_S * 1000 % 2**16),
        ("time", TIMES_S * 1000 % 2**16),
        ("time_ms", (TIMES_S * 1000 - 7000) % 2**32),
        ("micros", (TIMES_S * 1e6 + 2**32 - 3e8) % 2**32 - 2**31),
        ("ticks_us", (TIMES_S * 1e6 + 9e8) % 2**30),
        ("time_s", ((TIMES_S * 1e6 + 4e9) % 2**32) / 1e6),
    ],
)
def test_a_counter_that_wraps(tmp_path, header, times):
    recording = read_recording(logged(tmp_path, header, times))
    assert recording.rate_hz == 2 and any("wraps" in each for each in recording.warnings)
    assert_allclose(recording.values, WAVE, atol=1e-4)


def test_microseconds_without_a_unit_are_no_unix_time(tmp_path):
    path = logged(tmp_path, "timestamp", (TIMES_S * 1e6 + 3.5e9) % 2**32)
    assert "time_us" in refusal(read_recording, path)
    assert_allclose(read_recording(path, rate_hz=2).values, WAVE, atol=1e-4)


@given(st.lists(st.tuples(st.integers(1, 1999), st.integers(1, 900)), min_size=1, max_size=4))
def test_any_rows_sent_again_are_left_out(resends):
    rows = np.arange(len(WAVE))
    for at, count in sorted(resends, reverse=True):
        rows = np.insert(rows, at, np.arange(max(0, at - count), at))
    kept, seconds = mended(Times(TIMES_S[rows]), lambda: [WAVE[rows]], [])
    assert rows[kept].tolist() == list(range(len(WAVE))) and seconds.tolist() == TIMES_S.tolist()


@pytest.mark.parametrize(
    ("month", "same", "hours"), [(1, True, 2), (10, True, 2), (10, False, 3), (1, False, None)]
)
@pytest.mark.slow
def test_an_hour_that_comes_twice(tmp_path, month, same, hours):
    values = breathing(3 * 3600, 1).round()
    seconds = np.r_[0:5400, 1800:7200]
    times = stamps(datetime(2026, month, 25, 1, 30), seconds)
    path = logged(tmp_path, "time", times, values[seconds] if same else values)
    if hours is None:
        assert "starts again at data row 5401" in refusal(read_recording, path)
    else:
        assert_allclose(read_recording(path).values, values[: hours * 3600], atol=1e-4)


def test_each_row_twice_and_rows_that_come_late(tmp_path):
    for rows in (np.repeat(np.arange(2000), 2), np.r_[0:500, 900:1500, 500:900, 1500:2000]):
        recording = read_recording(logged(tmp_path, "time_s", TIMES_S[rows], WAVE[rows]))
        assert_allclose(recording.values, WAVE, atol=1e-4)


@pytest.mark.parametrize(("header", "scale"), [("time_s", 1), ("time", 1000)])
def test_a_loop_that_runs_slow(tmp_path, header, scale):
    recording = read_recording(logged(tmp_path, header, np.arange(len(WAVE)) * 1.05 * scale))
    assert recording.rate_hz == pytest.approx(1 / 1.05, abs=0.001)
    assert_allclose(recording.values, WAVE, atol=1e-4)


@pytest.mark.parametrize(("unset", "dropped"), [(50, 50), (1500, 0)])
@pytest.mark.parametrize("form", ["seconds", "milliseconds", "1970", "2000"])
def test_a_clock_that_is_set_after_the_start(tmp_path, form, unset, dropped):
    zero_s = 946_684_800 * (form == "2000")
    seconds = TIMES_S + np.where(np.arange(len(WAVE)) < unset, zero_s + 3, UNIX_S)
    times = {"seconds": seconds, "milliseconds": seconds * 1000}.get(form)
    times = stamps(datetime(1970, 1, 1, tzinfo=UTC), seconds) if times is None else times
    recording = read_recording(logged(tmp_path, "timestamp", times))
    assert recording.start == datetime.fromtimestamp(UNIX_S + dropped / 2, UTC)
    assert f"data row {unset + 1}" in recording.warnings[0]
    assert_allclose(recording.values, WAVE[dropped:], atol=1e-4)


def test_a_clock_that_is_set_back_or_starts_again(tmp_path):
    recording = read_recording(logged(tmp_path, "time_s", TIMES_S - 12.2 * (TIMES_S >= 400)))
    assert "set back" in recording.warnings[0]
    assert_allclose(recording.values, WAVE, atol=1e-4)
    rebooted = logged(tmp_path, "time_s", TIMES_S - 399.87 * (TIMES_S >= 400))
    assert "starts again at data row 801" in refusal(read_recording, rebooted)


def test_a_recordings_nights_are_offered_one_by_one(tmp_path):
    start, days = datetime(2020, 1, 15, 23, 59), (0, 1, 30)
    times = [each for day in days for each in stamps(start + timedelta(days=day), TIMES_S)]
    values = np.concatenate([WAVE, WAVE / 2, WAVE / 4])
    onsets_s = [day * 86_400 + 10 * i for day in days for i in range(100)]
    content = edf(Signal("Chest", values, 2), onsets_s=onsets_s, kind="EDF+D")
    for path in (logged(tmp_path, "time", times, values), saved(tmp_path, content, "nights.edf")):
        assert "3 nights" in refusal(read_recording, path)
        assert [(each.start - start).days for each in inspect_file(path).nights] == list(days)
        recording = read_recording(path, night="2020-01-16")
        assert recording.start == start + timedelta(days=1)
        assert_allclose(recording.values, WAVE / 2, atol=0.01)


def test_days_without_a_break_are_named_and_can_be_cut_at_noon(tmp_path):
    values = breathing(47 * 3600, 1)
    path = saved(tmp_path, edf(Signal("Chest", values, 1), time="13.00.00"), "days.edf")
    assert "47 hours" in read_recording(path).warnings[0]
    second = read_recording(path, night=2)
    assert second.start == datetime(2020, 1, 16, 12)
    assert_allclose(second.values, values[23 * 3600 :], atol=0.01)


CAPPED = """
import resource, sys
import numpy as np
from nightwave.formats import read_recording

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 150 * 10**6,) * 2)
for path in sys.argv[1:]:
    night = read_recording(path)
    known = night.values[np.isfinite(night.values)]
    print(round(night.duration_s), round(len(known) / night.rate_hz), round(known.max()))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_memory_follows_the_samples_and_not_the_span(tmp_path):
    values = breathing(20, 1000)
    times_s = (np.arange(20_000) / 1000 + 13 * 3600 * (np.arange(20_000) >= 10_000)).round(3)
    content = edf(Signal("Chest", values, 1000), onsets_s=[0, 13 * 3600 + 10], kind="EDF+D")
    paths = logged(tmp_path, "time_s", times_s, values.round(1)), saved(tmp_path, content, "a.edf")
    found = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True)
    assert found.splitlines() == [f"46820 20 {values.max():.0f}"] * 2
