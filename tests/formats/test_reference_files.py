"""Public files from other projects' test suites, against what independent readers make of them."""

import csv
import json
from collections import Counter
from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nightwave.formats import read_channel, read_recording, read_scoring, read_signal
from nightwave.sleep.statistics import sleep_statistics
from tests.formats.build import refusal, saved, table

# Channel, rate, seconds, first value and standard deviation, as edfio gives them.
SIGNALS = {
    "edf/nox_a1_psg.edf": ("Chest", 25, 120, 9.49126e-06, 1.69547e-05),
    "edf/short_psg.edf": ("EEG Fpz-Cz", 100, 300, 5.01685, 28.2717),
    "edf/short_psg.bdf": ("EEG Fpz-Cz", 100, 300, 5.01685, 28.2717),
    "edf/subsecond_inverted.edf": ("Fp1", 128, 698, 6.2473, 16.0974),
    "edf/subsecond_inverted.bdf": ("Fp1", 128, 698, 6.2473, 16.0974),
    "edf/utf8_annotations.edf": ("Fp1", 128, 698, 6.2473, 16.0974),
    "edf/half_second_records.bdf": ("sine 10Hz", 2000, 30, 31.4106, 707.107),
    "edf/duplicate_labels.edf": ("EEG F1-Ref", 250, 10, 44.6, 38.6307),
    "edf/fractional_rate.edf": ("3Hz +5/-5 V", 100, 110, 0, 3.53345),
    "edf/one_record_9.59375s.edf": ("EEG Fp1", 128, 9.59375, 175941, 6.19799),
    "edf/biosemi_24bit.bdf": ("C3", 500, 10, 9081.95, 102.487),
    "edf/impossible_start.edf": ("3Hz +5/-5 V", 100, 110, 0, 3.53345),
    "edf/plus_without_annotations.edf": ("EEG Channel-1", 250, 73, -1.42853, 13.2156),
    "derived/base.edf": ("Chest", 25, 120, 9.49176, 16.9547),
    "derived/comma_decimals.edf": ("Chest", 25, 120, 9.49176, 16.9547),
    "derived/record_count_minus1.edf": ("Chest", 25, 120, 9.49176, 16.9547),
    "derived/truncated_last_record.edf": ("Chest", 25, 110, 9.49176, 17.2818),
    "derived/inverted_range.edf": ("Chest", 25, 120, 39.7346, 16.9547),
    "derived/dead_channel.edf": ("Chest", 25, 120, 9.49176, 16.9547),
    "derived/latin1.edf": ("Chest", 25, 120, 9.49176, 16.9547),
    "derived/plus_d_gap_300s.edf": ("Chest", 25, 420, 9.49176, 16.9547),
}
SRI_KEYS = {"TST": "tst_min", "SE": "se_percent", "SOL": "sol_min", "WASO": "waso_min"}
SRI_KEYS |= {"Light": "light_min", "Deep": "deep_min", "REM": "rem_min"}


@pytest.fixture
def formats(reference_data):
    return reference_data / "formats"


@pytest.mark.parametrize("name", SIGNALS)
def test_edf_and_bdf(formats, name):
    channel, rate_hz, seconds, first, spread = SIGNALS[name]
    values, found_hz = read_channel(formats / name, channel)
    assert (found_hz, len(values) / found_hz) == (rate_hz, seconds)
    assert values[0] == pytest.approx(first, rel=1e-5, abs=1e-6 * spread)
    assert np.nanstd(values, dtype=np.float64) == pytest.approx(spread, rel=1e-3)
    if channel == "Chest":
        belts = ("Chest",) if "dead" in name else ("Chest", "Abdomen")
        assert read_recording(formats / name).channels == belts
    elif "short_psg" in name:
        assert read_recording(formats / name).channels == ("Resp oro-nasal",)
    else:
        assert "no breathing channel" in refusal(read_recording, formats / name)


def test_starts(formats):
    def start(name, channel):
        return read_recording(formats / "edf" / name, channel=channel).start

    assert str(start("subsecond_inverted.bdf", "Fp1").time()) == "04:05:56.394531"
    assert str(start("short_psg.edf", None)) == "1989-04-24 16:13:00"
    assert start("impossible_start.edf", "3Hz +5/-5 V") is None


@pytest.mark.parametrize(
    ("name", "rate_hz", "length", "spread", "missing"),
    [
        ("03700181", 125, 75_000, 0.44672, 4),
        ("v102s", 250, 75_000, 0.021591, 1),
        ("mixedsignals", 62.4725, 14_400, 0.32763, 0),
    ],
)
def test_wfdb(formats, name, rate_hz, length, spread, missing):
    found = read_recording(formats / f"wfdb/{name}.hea")
    assert (found.rate_hz, len(found.values)) == (rate_hz, length)
    assert np.nanstd(found.values) == pytest.approx(spread, rel=1e-4)
    assert np.isnan(found.values).sum() == missing


def test_wfdb_without_breathing(formats):
    path = formats / "wfdb/100_3chan.hea"
    assert "no breathing channel among 'I', 'II', 'III'" in refusal(read_recording, path)
    values, _ = read_channel(path, "I")
    assert (len(values), values.std()) == (999, pytest.approx(0.18334, rel=1e-4))
    assert read_channel(formats / "wfdb/03700181.hea", "MCL1")[1] == 500


@pytest.mark.parametrize(
    ("name", "counts", "events"),
    [
        ("aasm_epochs.edf", (151, 109, 430, 23, 141), {}),
        ("sleep_edf_rk.edf", (1997, 58, 250, 220, 125), {}),
        ("noxturnal_fr_1.csv", (213, 66, 466, 364, 249), {}),
        ("noxturnal_fr_2.csv", (169, 38, 354, 141, 146), {"apnea": 115, "hypopnea": 89}),
    ],
)
@pytest.mark.slow
def test_hypnograms(formats, name, counts, events):
    path = formats / "hypnograms" / name
    scoring = read_scoring(path)
    assert tuple(map(scoring.aasm.count, ("W", "N1", "N2", "N3", "R"))) == counts
    assert Counter(each.kind for each in scoring.events or ()) == events
    assert "no breathing" in refusal(read_recording, path)


def test_a_resmed_night(formats):
    recording = read_recording(formats / "resmed")
    assert (recording.channels, recording.duration_s) == (("Flow.40ms",), 23_280)
    events = read_scoring(formats / "resmed/20000101_010203_EVE.edf").aligned(recording).events
    assert len(events) == 7

    def swing(onset_s, duration_s):
        return np.ptp(recording.values[round(onset_s * 25) :][: round(duration_s * 25)])

    # The flow itself shows that the apneas lie before their stamps.
    for each in (each for each in events if each.kind == "apnea"):
        assert swing(each.onset_s + 2, each.duration_s - 5) < swing(each.end_s, 10) / 2


def test_the_shared_nights(reference_data):
    nights = reference_data / "nights"
    recording = read_recording(nights / "sc4001.edf")
    scoring = read_scoring(nights / "sc4001.stages.csv").aligned(recording)
    assert (len(scoring.hypnogram), scoring.aasm.count(None), scoring.events) == (760, 0, None)
    assert len(read_scoring(nights / "cpap_vauto.events.csv").events) == 12
    severe = read_recording(nights / "a02.edf")
    belts = [read_channel(nights / "a02.edf", f"Resp {name}")[0] for name in ("chest", "abdomen")]
    assert_allclose([each.values for each in severe.signals[:2]], belts, atol=0.01)
    assert [each.kind for each in severe.signals] == ["chest", "abdomen", "airflow", "spo2"]
    assert read_signal(reference_data / "radar/breathing-sitting.h5").kind == "iq_bins"


@pytest.mark.slow
@pytest.mark.parametrize(("column", "suffix"), [("reference", "ref"), ("device", "device")])
def test_statistics_equal_the_sri_pipelines(formats, tmp_path, run_cli, column, suffix):
    source = formats / "hypnograms/sri_reference_vs_device.csv"
    expected = json.loads((formats / "hypnograms/sri_expected.json").read_text("utf-8"))
    epochs = list(csv.DictReader(source.read_text().splitlines()))
    subjects = sorted({row["subject"] for row in epochs})
    assert len(subjects) == 14
    for subject in subjects:
        codes = [int(row[column]) for row in epochs if row["subject"] == subject]
        rows = [(30 * i, ("W", "N2", "N3", "R")[code]) for i, code in enumerate(codes)]
        path = saved(tmp_path, table(("onset_s", "stage"), *rows))
        found = asdict(sleep_statistics(read_scoring(path).hypnogram))
        theirs = expected["per_subject_sleep_measures"][subject]
        assert found["tib_min"] == theirs["TIB"]
        for key, ours in SRI_KEYS.items():
            assert found[ours] == pytest.approx(theirs[f"{key}_{suffix}"], abs=0.011), subject
    flags = ("--subject", subject, "--column", column, "--scheme", "sri", "--json")
    assert json.loads(run_cli("stats", source, *flags).stdout) == json.loads(json.dumps(found))
