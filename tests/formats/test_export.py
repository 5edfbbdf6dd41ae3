"""Our EDF+ reads back equal, in pyedflib and in our own readers."""

import io
from datetime import datetime

import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nightwave.formats import read_recording, read_scoring, write_edf
from nightwave.signal.recording import Recording, Sensor
from nightwave.sleep.events import Event, EventKind
from nightwave.sleep.hypnogram import Hypnogram, Stage
from tests.formats.build import breathing, saved

START = datetime(2024, 3, 5, 22, 41, 7, 394_531)


def test_a_whole_night(tmp_path):
    values = breathing(9 * 3600 + 0.3, 10).astype(np.float32)
    values[100_000:103_000] = values[7] = np.nan
    stages = tuple(np.random.default_rng(0).choice(list(Stage), 1080))
    events = tuple(Event(round(81.7 * i, 1), 12.3, list(EventKind)[i % 2]) for i in range(390))
    path = tmp_path / "night.edf"
    night = Recording(values, 10, START, Sensor.RADAR)
    write_edf(path, night, hypnogram=Hypnogram(stages), events=events, patient_code="Zoë 17\n")

    with pyedflib.EdfReader(str(path)) as reader:
        assert reader.getStartdatetime().replace(microsecond=0) == START.replace(microsecond=0)
        assert reader.starttime_subsecond == 3_945_310
        assert (reader.getPatientCode(), reader.getSampleFrequency(0)) == ("Zo  17", 10)
        theirs = reader.readSignal(0)[: len(values)]
        theirs[reader.readSignal(0, digital=True)[: len(values)] == -32_768] = np.nan
        assert_allclose(theirs, values, atol=0.003)
        notes = [(round(a, 6), b, c) for a, b, c in zip(*reader.readAnnotations(), strict=True)]
    words = {"wake": "W", "light": "N1/N2", "deep": "N3", "rem": "R", "unscored": "?"}
    assert notes == sorted(
        [(30 * i, 30, f"Sleep stage {words[stage]}") for i, stage in enumerate(stages)]
        + [(each.onset_s, 12.3, each.kind.capitalize()) for each in events]
        + [(10_000, 300, "Signal missing")]
    )

    ours = read_recording(path)
    assert (ours.rate_hz, ours.start, ours.sensor, ours.warnings) == (10, START, "radar", ())
    assert_allclose(ours.values, values, atol=0.003)
    scoring = read_scoring(path).aligned(ours)
    assert (scoring.hypnogram.stages, scoring.events, scoring.warnings) == (stages, events, ())


@given(
    rate_hz=st.one_of(st.floats(1, 300), st.sampled_from([0.995, 12.8, 62.4725, 256 / 30])),
    size=st.sampled_from([1e-9, 3e-5, 1, 2e4, 7e9]),
    level=st.sampled_from([0, -3, 100]),
    start=st.one_of(st.none(), st.datetimes(datetime(1986, 1, 1), datetime(2084, 1, 1))),
    sensor=st.sampled_from(Sensor),
)
def test_any_rate_scale_and_start(tmp_path_factory, rate_hz, size, level, start, sensor):
    values = (breathing(31, rate_hz, size) + level * size).astype(np.float32)
    buffer = io.BytesIO()
    write_edf(buffer, Recording(values, rate_hz, start, sensor))
    path = saved(tmp_path_factory.getbasetemp(), buffer.getvalue(), "export.edf")
    ours = read_recording(path)
    assert (ours.start, ours.sensor) == (start, sensor)
    assert ours.rate_hz == pytest.approx(rate_hz, rel=5e-7)
    assert_allclose(ours.values, values, atol=size * 2e-4)
    with pyedflib.EdfReader(str(path)) as reader:
        assert reader.getSampleFrequency(0) == pytest.approx(rate_hz, rel=5e-7)
        assert_allclose(reader.readSignal(0)[: len(values)], values, atol=size * 2e-4)


def test_belts_travel_and_no_events_differs_from_not_scored(tmp_path):
    belts = {"chest": breathing().astype(np.float32), "abdomen": breathing(size=50).astype("f4")}
    night = Recording(sum(belts.values()), 10, sensor=Sensor.BELT, belts=belts)
    for events in (None, ()):
        write_edf(tmp_path / "night.edf", night, hypnogram=Hypnogram(("rem",) * 4), events=events)
        assert read_scoring(tmp_path / "night.edf").events == events
    ours = read_recording(tmp_path / "night.edf")
    assert_allclose(ours.values, night.values, atol=0.01)
    assert_allclose(ours.belts["abdomen"], belts["abdomen"], atol=0.01)


@pytest.mark.parametrize("value", [0, 5, np.nan])
def test_a_flat_or_empty_signal_is_written(tmp_path, value):
    write_edf(tmp_path / "night.edf", Recording(np.full(50, value, np.float32), 5))
    with pyedflib.EdfReader(str(tmp_path / "night.edf")) as reader:
        if np.isnan(value):
            assert reader.readAnnotations()[2].tolist() == ["Signal missing"]
        else:
            assert_allclose(reader.readSignal(0), value, atol=1e-4)
