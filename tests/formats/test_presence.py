"""A column or a channel that says whether somebody is in bed."""

import numpy as np
import pytest

from nightwave.formats import inspect_file, read_recording, write_edf
from tests.formats.build import breathing, saved, table

WAVE = breathing(300)
FLAGS = np.repeat([0, 1, np.nan, 1, 0], 600)


def rows(somebody, nobody, unknown, names=("time_s", "breathing", "presence")):
    words = [unknown if np.isnan(flag) else somebody if flag else nobody for flag in FLAGS]
    return table(names, *zip(np.arange(len(WAVE)) / 10, WAVE, words, strict=True))


@pytest.mark.parametrize(
    "words",
    [
        (1, 0, ""),
        ("1.0", "0.0", "NaN"),
        (1, 0, "null"),
        (1, 0, -1),
        ("True", "False", ""),
        ("TRUE", "FALSE", "#N/A"),
        ("on", "off", "unavailable"),
        ("Detected", "Clear", "Unknown"),
    ],
)
def test_a_presence_column_is_read_however_it_is_spelt(tmp_path, words):
    recording = read_recording(saved(tmp_path, rows(*words)))
    np.testing.assert_array_equal(recording.presence.values, FLAGS)
    assert (recording.presence.rate_hz, recording.warnings) == (pytest.approx(10), ())
    assert [signal.label for signal in recording.signals] == ["breathing"]


def test_the_only_other_column_is_the_breathing_and_inspection_names_both(tmp_path):
    path = saved(tmp_path, rows(1, 0, "", ("time_s", "reading", "Presence")))
    used = {use.label: use.used_as for use in inspect_file(path).channels}
    assert used == {"time_s": "time", "reading": "breathing", "Presence": "presence"}


def test_a_column_of_that_name_with_other_numbers_is_left_out(tmp_path):
    recording = read_recording(saved(tmp_path, rows(87, 12, 40)))
    assert recording.presence is None
    assert "does not hold 1 for somebody and 0 for nobody" in recording.warnings[0]


def test_an_exported_night_keeps_its_flag(tmp_path):
    write_edf(tmp_path / "night.edf", read_recording(saved(tmp_path, rows(1, 0, ""))))
    np.testing.assert_array_equal(read_recording(tmp_path / "night.edf").presence.values, FLAGS)
