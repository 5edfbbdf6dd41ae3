"""All of a night's signals come through every reader, and go out again in the export."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pyedflib
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from nightwave.formats import CpapDay, read_cpap_use, read_recording, read_scoring, write_edf
from nightwave.signal import recording as night
from nightwave.signal.channels import combine
from nightwave.sleep.events import Cause, Event, EventKind
from tests.formats.build import Signal, breathing, edf, refusal, saved, table, zipped

WAVE = breathing().round(2)
SPO2 = np.tile([97.0, 96, 94, 0, 91, 127], 20)
PSG = (
    Signal("EEG C3", WAVE),
    Signal("Thorax", WAVE),
    Signal("Abdomen", WAVE / 2),
    Signal("Thermistor", WAVE),
    Signal("Nasal Pressure", breathing(120, 25), 25),
    Signal("SaO2", SPO2, 1, 0, 255),
    Signal("Pulse", SPO2[::2] / 2 + 20, 0.5, 0, 255),
    Signal("Position", np.ones(120), 1),
)


def by_kind(recording):
    return {each.kind.value: each for each in recording.signals}


def test_an_edf_gives_each_signal_at_its_own_rate_and_names_the_rest(tmp_path):
    path = saved(tmp_path, edf(*PSG), "night.edf")
    recording = read_recording(path)
    assert [(each.label, each.rate_hz) for each in recording.signals] == [
        ("Thorax", 10),
        ("Abdomen", 10),
        ("Nasal Pressure", 25),
        ("SaO2", 1),
        ("Pulse", 0.5),
    ]
    assert_array_equal(by_kind(recording)["spo2"].values, SPO2)
    assert "'Position' was left out: what its numbers mean" in recording.warnings[0]
    assert "'EEG C3', 'Thermistor'" in recording.warnings[1]
    asked = read_recording(path, channel="Thermistor")
    assert [each.label for each in asked.signals] == ["Thermistor", "SaO2", "Pulse"]


def test_wfdb_and_arrays_and_spo2_as_a_fraction(tmp_path):
    fraction = np.repeat(SPO2.clip(0, 100) / 100, 10)
    wfdb.wrsamp(
        "rec",
        10,
        ["mV", "nu"],
        ["Resp A", "SpO2"],
        p_signal=np.c_[WAVE, fraction],
        fmt=["16"] * 2,
        write_dir=str(tmp_path),
    )
    np.savez(tmp_path / "night.npz", resp=WAVE, spo2=fraction, fs=10)
    for name in ("rec.hea", "night.npz"):
        assert_array_equal(
            by_kind(read_recording(tmp_path / name))["spo2"].values, fraction.round(2) * 100
        )


def test_a_tables_readings_are_held_and_never_interpolated(tmp_path):
    rows = [
        (
            i / 10,
            x,
            "" if i % 10 else SPO2[i // 10],
            "supine" if i < 500 else "?" if i < 700 else "Left",
        )
        for i, x in enumerate(WAVE)
        if i != 501
    ]
    found = by_kind(
        read_recording(saved(tmp_path, table(("time_s", "flow", "SpO2 (%)", "position"), *rows)))
    )
    assert (found["spo2"].rate_hz, found["spo2"].values.tolist()) == (1, SPO2.tolist())
    assert_array_equal(found["position"].values, np.repeat([1, np.nan, 2], [500, 200, 500]))


def test_oximetry_comes_along_with_a_radars_i_and_q(tmp_path):
    rows = zip(
        np.arange(1200) / 10, np.cos(WAVE / 50), np.sin(WAVE / 50), np.repeat(SPO2, 10), strict=True
    )
    recording = read_recording(saved(tmp_path, table(("time_s", "I", "Q", "spo2"), *rows)))
    assert [(each.kind, each.sensor) for each in recording.all_signals] == [
        ("breathing", "radar"),
        ("spo2", "unknown"),
    ]


def test_oximetry_alone(tmp_path):
    content = edf(Signal("Aux", WAVE), *PSG[5:7])
    text = table(("time", "SpO2", "PR"), *((4 * i, x, 60) for i, x in enumerate(SPO2)))
    for path, duration_s in (
        (saved(tmp_path, text), 480),
        (saved(tmp_path, content, "ring.edf"), 120),
    ):
        recording = read_recording(path)
        assert (list(by_kind(recording)), recording.duration_s) == (["spo2", "pulse"], duration_s)
        assert np.isnan(recording.values).all()
    assert "If one of 'Aux' is breathing" in recording.warnings[0]


def test_a_pulse_wave_is_no_pulse_rate(tmp_path):
    wave = Signal("Pulse", 100 + 40 * np.sin(np.arange(6000) / 7), 50)
    recording = read_recording(saved(tmp_path, edf(PSG[1], wave), "night.edf"))
    assert list(by_kind(recording)) == ["chest"] and "it is a wave" in recording.warnings[0]


def test_zeros_and_held_values_stay_exact(tmp_path):
    values = WAVE + 511.37
    values[200:300], values[600:700] = 0, values[599]
    found = read_recording(saved(tmp_path, table(["resp"], *zip(values))), rate_hz=10).values
    assert not found[200:300].any() and len(set(found[599:700])) == 1


@pytest.mark.parametrize(
    ("patient", "age_years"),
    [
        ("P1 F 15-JAN-2012 Name", 8),
        ("P1 F 16-JUL-1950 X", 69.5),
        ("X X X X", None),
        ("X X 01-JAN-2000 X", None),
        ("X X 30-DEC-1899 X", None),
        ("X X 02-FEB-2030 X", None),
    ],
)
def test_the_age_is_from_a_real_birth_date(tmp_path, patient, age_years):
    content = edf(PSG[1]).replace(b"X X X X".ljust(80), patient.encode().ljust(80), 1)
    found = read_recording(saved(tmp_path, content, "night.edf")).age_years
    assert found == (age_years and pytest.approx(age_years, abs=0.01))


@pytest.mark.parametrize("rate_hz", [12.5, 0.9804])
def test_the_export_holds_every_signal_and_cause(tmp_path, rate_hz):
    def signal(kind, values, rate_hz, **more):
        return night.Signal(night.SignalKind(kind), np.float32(values), rate_hz, kind, **more)

    signals = [
        signal("chest", breathing(500, rate_hz), rate_hz),
        signal("airflow", breathing(500, 25), 25),
        signal("spo2", SPO2, 0.25, onset_s=8),
        signal("position", np.repeat([1, np.nan, 5, 3], 125), 1),
    ]
    events = tuple(
        Event(40 * i, 11, kind, cause)
        for i, (kind, cause) in enumerate((k, c) for k in EventKind for c in (None, *Cause))
    )
    path = tmp_path / "night.edf"
    write_edf(str(path), combine(signals, start=datetime(2026, 3, 4, 22)), events=events)
    assert read_scoring(path).events == events
    chest, flow, spo2, position = read_recording(path).signals
    assert chest.rate_hz == pytest.approx(rate_hz)
    assert_allclose(chest.values, signals[0].values, atol=0.01)
    assert set(position.values[np.isfinite(position.values)]) == {1, 3, 5}
    if rate_hz == 12.5:
        assert_allclose(flow.values, signals[1].values, atol=0.01)
        assert_array_equal(spo2.values, [np.nan] * 2 + list(SPO2) + [np.nan] * 3)
        assert_array_equal(position.values, signals[3].values)
        with pyedflib.EdfReader(str(path)) as reader:
            assert reader.getSampleFrequencies().tolist() == [12.5, 25, 0.25, 1]
    else:
        at_s = np.arange(len(flow.values)) / flow.rate_hz
        assert_allclose(
            flow.values[:-30],
            np.interp(at_s, np.arange(12_500) / 25, signals[1].values)[:-30],
            atol=0.05,
        )


def session(stamp, *signals, notes=None):
    kind = "EVE" if notes else "BRP" if signals[0].label == "Flow.40ms" else "SAD"
    content = edf(
        *signals,
        record_s=0 if notes else 10,
        notes=notes,
        date=f"{stamp:%d.%m.%y}",
        time=f"{stamp:%H.%M.%S}",
    )
    return {f"DATALOG/{stamp:%Y%m%d_%H%M%S}_{kind}.edf": content}


FLOW, OXYGEN = Signal("Flow.40ms", WAVE), Signal("SpO2.1s", SPO2, 1, -1, 254)
FIRST, SECOND = datetime(2020, 1, 15, 23), datetime(2020, 1, 17, 1)
CARD = (
    session(FIRST, FLOW)
    | session(FIRST, OXYGEN)
    | session(FIRST, notes=[(50, 12, "Central Apnea")])
)
DAYS = Signal("Duration", np.r_[[-1] * 421, 390, -1], 1 / 86_400, -1, 65_534)
SUMMARY = edf(
    replace(DAYS, label="MaskOn"), DAYS, record_s=86_400, date="20.11.18", time="12.00.00"
)


def test_a_cards_oximetry_joins_its_flow_and_reads_alone(tmp_path):
    paths = [saved(tmp_path, content, name) for name, content in CARD.items()]
    for path, kinds in (
        (tmp_path, ["airflow", "spo2"]),
        (paths[0], ["airflow", "spo2"]),
        (paths[1], ["spo2"]),
    ):
        found = by_kind(read_recording(path))
        assert list(found) == kinds and found["spo2"].values.tolist() == SPO2.tolist()
    unplugged = CARD | session(FIRST, replace(OXYGEN, values=SPO2 * 0 - 1))
    assert list(by_kind(read_recording(zipped(tmp_path / "card.zip", unplugged)))) == ["airflow"]


def test_a_cards_faulty_files_are_named(tmp_path):
    empty = "DATALOG/20200115_230400_EVE.edf"
    scoring = read_scoring(zipped(tmp_path / "card.zip", CARD | {empty: b""}))
    assert (
        len(scoring.events) == 1
        and "230400_EVE.edf' was left out: it is empty" in scoring.warnings[0]
    )
    flow = next(iter(CARD))
    cut = zipped(tmp_path / "card.zip", CARD | {flow: CARD[flow][:512]})
    assert "20200115_230000_BRP.edf: the file ends before" in refusal(read_recording, cut)
    for read in (read_recording, read_scoring):
        assert "daily summary" in refusal(read, saved(tmp_path, SUMMARY, "STR.edf"))


def test_a_cards_nights_and_hours_of_use(tmp_path):
    card = CARD | session(SECOND, FLOW) | session(SECOND.replace(hour=2), FLOW)
    path = zipped(tmp_path / "card.zip", card)
    assert "--night" in refusal(read_recording, path)
    assert read_recording(path, night=2).start == SECOND
    assert read_cpap_use(path) == (
        CpapDay(date(2020, 1, 15), 0.03),
        CpapDay(date(2020, 1, 16), 0.07),
    )
    days = read_cpap_use(zipped(path, card | {"STR.edf": SUMMARY}))
    assert (len(days), days[0]) == (423, CpapDay(date(2018, 11, 20), 0))
    assert [each.hours for each in days[-3:]] == [0, 6.5, 0.07]
    assert read_cpap_use(saved(tmp_path, edf(FLOW), "night.edf")) == ()
