"""Which channels become the breathing signal, and how."""

from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nightwave.analysis.evidence.joining import best_breathing
from nightwave.formats import read_channel, read_recording
from nightwave.formats.channels.names import Role, role_of
from nightwave.formats.edf import reader
from tests.formats.build import Signal, breathing, edf, refusal, saved, table

WAVE = breathing()
NAMES = {
    Role.CHEST: "Thor|Thorax|Thoracic|THOR RES|THOR EFFORT|Chest|ChestDC|CHEST #1|Chest Effort"
    "|Effort THO|RIP Thora|RIP Thorax|Resp chest|Resp thorax|Thorax Fast|Inductance Thora"
    "|RIP.Thrx|Thorax Schnell|Rohdaten Thorax|Induktanz-Thorax|TORACE|chest_mV|Chest (a.u.)",
    Role.ABDOMEN: "Abd|Abdo|ABDM|AbdDC|Abdomen|Abdominal|ABDO RES|ABDO EFFORT|p.Abdomen|RIP Abdom"
    "|RIP Abdomen|Resp abdomen|Abdomen CaL|Abdomen Fast|Inductance Abdom|RIP.Abdom|Abdom"
    "|Abdomen Schnell|Rohdaten Abdomen|Induktanz-Abdome",
    Role.AIRFLOW: "Airflow|AIRFLOW-0|NEW AIR|NEWAIR|New A|Nasal|NasalP|NASAL P|N Pres|N.Press"
    "|NasalAC|NasalDC|NasOr|Nasal Pressure|Therm|Thermist|Thermistor|Nasal Therm|Oral Therm"
    "|Nasal/Oral Therm|Resp nasal|Resp Nasal flow|Resp oro-nasal|Flow|RIP Flow|RIP Flow Cal"
    "|cRIP Flow|nas_pres|Druck Flow|Flow Th|Flow Patient|Fluss (PAP)|flusso|Thermistance"
    "|Flow.40ms|flow (L/s)|Resp (nasal)",
    Role.BELT: "Sum|RIP Sum|cRIP Sum|Sum RIP|Sum.RIPs|Summe RIPs|Summe Effort|Resp (sum)",
    Role.RADAR: "displacement|displacement_mm|Chest displacement [mm]",
    Role.BREATHING: "RESP|Resp|breathing|resp_signal|Respiration (V)",
    Role.SPO2: "SpO2|SaO2|SpO2.1s|SpO2(%)|Oxygen Level|Saturation|SpO2 B-B|spo2_percent|OSAT",
    Role.PULSE: "Pulse|Pulse.1s|PR|H.R.|Heart Rate|Pulse Rate(bpm)|heart_rate_bpm",
    Role.POSITION: "Position|Body Position|POS|Körperlage",
    None: "Pulse Waveform|Pulse (mV)|SpO2 Reminder|SpO2 status|OX stat|RSP_Amplitude"
    "|Resp Rate|RespRate.2s|Atemfrequenz|Flow Limitation|RIP Phase|RIP-Phase|Nasal Snore"
    "|Druck Snore|Mask Pressure|Abd:Chest|Resp (bpm)|Press.40ms|Chest ECG|1|Chest (Imp)"
    "|Breathing rate|Flow Events",
}


def read(tmp_path, *signals, **options):
    return read_recording(saved(tmp_path, edf(*signals), "night.edf"), **options)


@pytest.mark.parametrize("role", NAMES)
def test_names_across_vendors_and_their_look_alikes(role):
    names = NAMES[role].split("|")
    assert {name: (role_of(name) or [None])[0] for name in names} == dict.fromkeys(names, role)


@pytest.mark.parametrize(
    ("labels", "used", "sensor"),
    [
        ("Flow|Inductance Thora|Abdomen Fast|Abdomen|Chest", ("Chest", "Abdomen"), "belt"),
        ("Nasal Pressure|Abdomen|Resp Rate", ("Abdomen",), "belt"),
        ("Thermistor|RIP Flow|Nasal Pressure|Resp", ("Nasal Pressure",), "airflow"),
        ("ECG|RESP", ("RESP",), "unknown"),
        ("Chest|Chest", ("Chest",), "belt"),
    ],
)
def test_channels_are_ranked(tmp_path, labels, used, sensor):
    recording = read(tmp_path, *(Signal(label, WAVE) for label in labels.split("|")))
    assert (recording.channels, recording.sensor) == (used, sensor)
    assert recording.start == datetime(2020, 1, 15, 23, 59)


def test_belts_are_summed_and_kept(tmp_path):
    recording = read(tmp_path, Signal("Abdomen", WAVE / 2), Signal("Chest", WAVE))
    assert_allclose(recording.values, 1.5 * WAVE, atol=0.02)
    assert_allclose(recording.belts["abdomen"], WAVE / 2, atol=0.01)
    assert recording.warnings == ()


def test_where_none_fits_the_message_lists_the_channels_and_the_flag(tmp_path):
    content = edf(Signal("Resp Rate", WAVE), Signal("Aux, left", WAVE / 2), Signal("Aux", WAVE / 4))
    path = saved(tmp_path, content, "night.edf")
    for options in ({}, {"channel": "Chest"}):
        message = refusal(read_recording, path, **options)
        assert "'Resp Rate', 'Aux, left', 'Aux'" in message and "--channel" in message
    assert_allclose(read_recording(path, channel="aux, LEFT").values, WAVE / 2, atol=0.01)
    assert_allclose(read_recording(path, channel="Aux+resp rate").values, 1.25 * WAVE, atol=0.02)


def test_a_repeated_label_can_be_asked_for(tmp_path):
    recording = read(tmp_path, Signal("Chest", WAVE), Signal("Chest", WAVE / 2), channel="Chest #2")
    assert_allclose(recording.values, WAVE / 2, atol=0.01)


@pytest.mark.parametrize(
    ("values", "why"),
    [(WAVE * 0 + 7, "flat"), (np.random.default_rng(0).normal(size=len(WAVE)), "noise")],
)
def test_a_dead_belt_is_left_out(tmp_path, values, why):
    recording = read(tmp_path, Signal("Chest", values), Signal("Abdomen", WAVE))
    assert_allclose(recording.values, WAVE, atol=0.01)
    assert why in recording.warnings[0]
    assert read(tmp_path, Signal("Chest", values), Signal("Flow", WAVE)).channels == ("Flow",)
    assert read(tmp_path, Signal("Chest", values)).channels == ("Chest",)


def test_belts_in_different_units_weigh_the_same(tmp_path):
    volts = Signal("Abdomen", WAVE / 1000, low=-0.2, high=0.2, unit="V")
    recording = read(tmp_path, Signal("Chest", WAVE), volts)
    assert_allclose(recording.values, 2 * WAVE, atol=0.05)
    assert "1,000-fold" in best_breathing(recording).warnings[0]


def test_a_reversed_belt_is_turned_over_and_paradox_is_not(tmp_path):
    recording = read(tmp_path, Signal("Chest", WAVE), Signal("Abdomen", -WAVE))
    assert_allclose(recording.values, 2 * WAVE, atol=0.02)
    obstructed = np.where(np.arange(len(WAVE)) < 600, -WAVE, WAVE)
    recording = read(tmp_path, Signal("Chest", WAVE), Signal("Abdomen", obstructed))
    assert_allclose(recording.values, WAVE + obstructed, atol=0.02)


def test_one_belt_stands_in_while_the_other_is_missing(tmp_path):
    rows = [(x, "" if 300 <= i < 600 else x) for i, x in enumerate(WAVE)]
    recording = read_recording(saved(tmp_path, table(("chest", "abdomen"), *rows)), rate_hz=10)
    assert_allclose(recording.values, 2 * WAVE, atol=5)
    assert np.isnan(recording.belts["abdomen"][300:600]).all()


def test_a_large_level_does_not_eat_the_breathing(tmp_path):
    path = saved(tmp_path, table(["resp"], *([4e9 + x / 100] for x in WAVE)))
    values = read_recording(path, rate_hz=10).values
    assert_allclose(values - values.mean(), (WAVE - WAVE.mean()) / 100, atol=1e-4)


@pytest.mark.parametrize(
    ("rate_hz", "record_s", "bdf"), [(12.8, 10, False), (200, 0.5, True), (128, 9.59375, False)]
)
def test_odd_records_and_24_bits(tmp_path, rate_hz, record_s, bdf):
    values = breathing(4 * record_s, rate_hz)
    content = edf(Signal("C3", values, rate_hz), record_s=record_s, bdf=bdf)
    found, found_hz = read_channel(saved(tmp_path, content, "eeg.edf"), "c3")
    assert found_hz == rate_hz
    assert_allclose(found, values, atol=1e-4 if bdf else 0.01)


def test_a_sub_second_start(tmp_path):
    content = edf(Signal("Chest", WAVE), onsets_s=[10 * i + 0.3945312 for i in range(12)])
    assert read_recording(saved(tmp_path, content, "night.edf")).start.microsecond == 394_531


@pytest.mark.parametrize("record_s", [1, 120])
def test_a_very_long_fast_channel_is_averaged_without_seams(tmp_path, monkeypatch, record_s):
    monkeypatch.setattr(reader, "_MOST_BREATHING_SAMPLES", 5000)
    monkeypatch.setattr(reader, "_CHUNK_BYTES", 6000)
    values = breathing(120, 101)
    path = saved(tmp_path, edf(Signal("Chest", values, 101), record_s=record_s), "night.edf")
    recording = read_recording(path)
    assert recording.rate_hz == 101 / 3
    assert_allclose(recording.values, values.reshape(-1, 3).mean(axis=1), atol=0.01)
    assert read_channel(path, "Chest")[1] == 101
