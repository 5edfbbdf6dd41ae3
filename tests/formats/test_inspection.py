"""What `nightwave inspect` and the upload's preview show, and how options are worded."""

import json
import pickle

import pytest

from nightwave.errors import InputError, Option, worded
from nightwave.formats import inspect_file
from nightwave_cli.flags import with_flags
from tests.command import nightwave
from tests.formats.build import Signal, breathing, edf, saved, table

WAVE = breathing()
OXYGEN = Signal("SpO2", WAVE[::10] * 0 + 96, 1)


def uses(found):
    return {each.label: each.used_as for each in found.channels}


def test_a_recording_with_the_reason_for_each_channel(tmp_path):
    content = edf(
        Signal("Thermistor", WAVE),
        Signal("Nasal Pressure", WAVE),
        Signal("Chest", WAVE * 0),
        OXYGEN,
    )
    found = inspect_file(saved(tmp_path, content, "night.edf"))
    assert (found.format, found.content, found.duration_s, found.problem) == (
        "EDF or BDF",
        "recording",
        120,
        None,
    )
    assert [(each.used_as, each.reason, each.rate_hz) for each in found.channels] == [
        (None, "'Nasal Pressure' is preferred", None),
        ("airflow", "its name says so", 10),
        (None, "it is flat", None),
        ("spo2", "its name says so", 1),
    ]


def test_a_scoring_with_its_columns_and_labels(tmp_path):
    found = inspect_file(
        saved(tmp_path, "onset,duration,type,note\n0,30,W,a\n5,11,Apnea,b\n9,3,Snore,c\n")
    )
    assert (found.content, found.duration_s) == ("scoring", 30)
    assert uses(found) == {
        "onset": "onset",
        "duration": "duration",
        "type": "labels",
        "note": None,
        "W": "stage",
        "Apnea": "event",
        "Snore": None,
    }


def test_a_refusal_is_shown_with_what_was_found_and_the_choices(tmp_path):
    path = saved(
        tmp_path, table(("time_s", "a", "b"), *((i / 10, x, -x) for i, x in enumerate(WAVE)))
    )
    found = inspect_file(path)
    assert (found.content, uses(found)) == (None, {"time_s": "time", "a": None, "b": None})
    assert found.problem.options == (Option("channel", choices=("a", "b")),)
    assert uses(inspect_file(path, channel="b"))["b"] == "breathing"
    assert "scheme" in inspect_file(saved(tmp_path, "onset_s,stage\n0,1\n30,2\n60,2\n")).problem
    with pytest.raises(InputError, match="No such file"):
        inspect_file(tmp_path / "absent.csv")


def test_options_survive_wrapping_and_are_worded_by_the_caller():
    inner = InputError("give ", Option("rate_hz"), " or ", Option("labels", "A B=apnea"))
    error = pickle.loads(pickle.dumps(InputError("rate_hz.csv: ", inner)))
    assert str(error) == "rate_hz.csv: give rate_hz or labels=A B=apnea"
    assert with_flags(error) == "rate_hz.csv: give --rate or --label 'A B=apnea'"
    assert (
        worded(error, lambda option: option.name.upper()) == "rate_hz.csv: give RATE_HZ or LABELS"
    )


@pytest.mark.slow
def test_the_command(tmp_path, run_cli):
    path = saved(tmp_path, table(["[bold]resp", "note"], *((x, "ok") for x in WAVE)))
    document = json.loads(run_cli("inspect", path, "--json").stdout)
    assert (document["format"], document["content"]) == ("table", None) and "--rate" in document[
        "problem"
    ]
    lines = [
        " ".join(line.split())
        for line in run_cli("inspect", path, "--rate", 10).stdout.splitlines()
    ]
    assert "Duration: 2.0 min" in lines and "note left out it holds no numbers" in lines
    assert any(line.startswith("[bold]resp breathing 10 Hz") for line in lines)


@pytest.mark.slow
def test_analyze_joins_an_oximeters_file_and_takes_the_age(tmp_path):
    night = saved(tmp_path, edf(Signal("Chest", breathing(1200))), "night.edf")
    ring = saved(
        tmp_path,
        edf(Signal("SpO2", breathing(1100, 1, 2).round() + 85, 1), time="23.59.30"),
        "ring.edf",
    )
    report = nightwave("analyze", night, "--with", ring, "--age", 6, "--json")
    assert report["oximetry"]["mean_percent"] == pytest.approx(85, abs=0.5)
    assert any("child" in warning for warning in report["warnings"])
