"""WFDB records, array files, ResMed cards and archives."""

import gzip
import subprocess
import sys
from datetime import datetime

import h5py
import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose
from scipy.io import savemat

from nightwave.formats import read_recording, read_scoring, read_signal
from nightwave.formats.arrays import wfdb_records
from nightwave.sleep.events import Cause, Event
from tests.formats.build import Signal, breathing, edf, refusal, saved, table, zipped

WAVE = breathing()
TIMES_S = np.arange(len(WAVE)) / 10


def wfdb_record(folder, fmt="16", name="rec"):
    wfdb.wrsamp(
        name,
        10,
        ["mV"] * 2,
        ["I", "RESP"],
        p_signal=np.c_[np.cos(TIMES_S), WAVE],
        fmt=[fmt] * 2,
        base_datetime=datetime(2001, 2, 3, 22, 0, 5),
        write_dir=str(folder),
    )
    return folder / f"{name}.hea"


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_a_wfdb_record_in_pieces(tmp_path, monkeypatch, fmt):
    monkeypatch.setattr(wfdb_records, "_PIECE_SAMPLES", 666)
    header = wfdb_record(tmp_path, fmt)
    for path in (header, header.with_suffix(".dat"), header.with_suffix("")):
        recording = read_recording(path)
        assert_allclose(recording.values, WAVE, atol=0.1)
    assert (recording.rate_hz, recording.start) == (10, datetime(2001, 2, 3, 22, 0, 5))


def test_a_cut_wfdb_record_gives_what_is_there(tmp_path):
    header = wfdb_record(tmp_path)
    saved(tmp_path, (tmp_path / "rec.dat").read_bytes()[:2001], "rec.dat")
    recording = read_recording(header)
    assert_allclose(recording.values, WAVE[:500], atol=0.01)
    assert "the 500 present" in recording.warnings[0]


def test_a_wfdb_record_in_segments(tmp_path):
    for name in ("all_1", "all_2"):
        wfdb_record(tmp_path, name=name)
    saved(tmp_path, "all/2 2 10 2400\nall_1 1200\nall_2 1200\n", "all.hea")
    assert_allclose(read_recording(tmp_path).values, np.tile(WAVE, 2), atol=0.01)


def test_a_wfdb_header_cannot_reach_outside_its_folder(tmp_path):
    text = wfdb_record(tmp_path).read_text()
    for name in ("../rec.dat", str(tmp_path / "rec.dat")):
        header = saved(tmp_path, text.replace("rec.dat", name), "upload/rec.hea")
        assert "outside its folder" in refusal(read_recording, header)
    assert "missing" in refusal(read_recording, saved(tmp_path, text, "upload/rec.hea"))
    (tmp_path / "upload/rec.dat").symlink_to(tmp_path / "rec.dat")
    assert "outside its folder" in refusal(read_recording, header)


ARRAYS = {
    "rate": {"resp": WAVE, "fs": 10},
    "time": {"t": TIMES_S, "breathing": WAVE[:, None], "spo2": WAVE * 0},
    "belts": {"chest": WAVE / 2, "abdomen": WAVE / 2, "sample_rate": [[10.0]]},
    "matrix": {"data": np.stack([WAVE * 0, WAVE]), "labels": ["ECG", "Flow"], "srate": 10},
    "integers": {"rsp": WAVE, "marks": np.arange(3, dtype="u1"), "fs": np.int16(10), "by": "me"},
    "time and value": {"x": np.c_[TIMES_S, WAVE]},
}


@pytest.mark.parametrize("layout", ARRAYS)
def test_npz_and_mat(tmp_path, layout):
    np.savez_compressed(tmp_path / "night.npz", **ARRAYS[layout])
    savemat(tmp_path / "night.mat", ARRAYS[layout], do_compression=True)
    savemat(tmp_path / "struct.mat", {"recording": ARRAYS[layout]})
    for name in ("night.npz", "night.mat", "struct.mat"):
        recording = read_recording(tmp_path / name)
        assert recording.rate_hz == 10
        assert_allclose(recording.values, WAVE, atol=1e-4)


def test_a_mat_with_labels_in_a_cell_array(tmp_path):
    labels = np.array(["Abdomen", "SpO2"], dtype=object)
    savemat(tmp_path / "night.mat", {"x": np.c_[WAVE, WAVE * 0], "channels": labels, "Fs": 10})
    recording = read_recording(tmp_path / "night.mat")
    assert recording.channels == ("Abdomen",)
    assert_allclose(recording.values, WAVE, atol=1e-4)


def test_mat_version_7_3(tmp_path):
    path = tmp_path / "night.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["night/flusso"], file["night/Fs"] = WAVE[None], [[10.0]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    recording = read_recording(path)
    assert (recording.rate_hz, recording.sensor) == (10, "airflow")
    assert_allclose(recording.values, WAVE, atol=1e-4)


def test_npy_needs_its_rate_and_is_never_unpickled(tmp_path):
    path = tmp_path / "night.npy"
    np.save(path, WAVE.astype(">i2"))
    assert "--rate" in refusal(read_recording, path)
    assert_allclose(read_recording(path, rate_hz=10).values, WAVE, atol=1)
    np.save(path, np.exp(1j * WAVE / 50))
    assert read_signal(path, rate_hz=10).kind == "iq"
    np.save(path, np.array([{"resp": 1}]))
    assert "pickled" in refusal(read_recording, path, rate_hz=10)


def card_night():
    def flow(date, time):
        return edf(Signal("Flow.40ms", WAVE), Signal("Press.40ms", WAVE), date=date, time=time)

    def events(date, time, end_s):
        notes = [(0, 0, "Recording starts"), (end_s, 14, "Obstructive Apnea")]
        return edf(record_s=0, notes=notes, kind="EDF+D", date=date, time=time)

    return {
        "DATALOG/20200115/20200115_140000_BRP.edf": flow("15.01.20", "14.00.00"),
        "DATALOG/20200115/20200115_235853_EVE.edf": events("15.01.20", "23.58.53", 57),
        "DATALOG/20200115/20200115_235900_BRP.edf": flow("15.01.20", "23.59.00"),
        "DATALOG/20200115/20200116_000200_BRP.edf": flow("16.01.20", "00.02.00")[:768],
        "DATALOG/20200115/20200116_000355_EVE.edf": events("16.01.20", "00.03.55", 25),
        "DATALOG/20200115/20200116_000400_BRP.edf": flow("16.01.20", "00.04.00"),
        "STR.edf": edf(Signal("MaskOn", WAVE)),
    }


def test_a_resmed_night_joins_its_sessions_and_times_events_from_their_start(tmp_path):
    files = [saved(tmp_path / "card", content, name) for name, content in card_night().items()]
    archive = zipped(tmp_path / "card.zip", card_night())
    for path in (tmp_path / "card", files[0].parent, files[2], files[5], archive):
        recording = read_recording(path)
        assert (recording.start, recording.sensor) == (datetime(2020, 1, 15, 23, 59), "airflow")
        assert_allclose(recording.values, [*WAVE, *[np.nan] * 1800, *WAVE], atol=0.01)
        assert read_scoring(path).aligned(recording).events == tuple(
            Event(onset_s, 14, cause=Cause.OBSTRUCTIVE) for onset_s in (36, 306)
        )
    assert read_recording(files[0]).start == datetime(2020, 1, 15, 14)

    saved(tmp_path / "card", files[2].read_bytes(), "DATALOG/20200117/20200117_230000_BRP.edf")
    assert "2 nights" in refusal(read_recording, tmp_path / "card")


def test_archives(tmp_path):
    wfdb_record(tmp_path)
    record = {f"night/{name}": (tmp_path / name).read_bytes() for name in ("rec.hea", "rec.dat")}
    night = edf(Signal("Chest", WAVE))
    for path in (
        zipped(tmp_path / "wfdb.zip", {**record, "__MACOSX/night/._rec.hea": "x", "README": "x"}),
        zipped(tmp_path / "edf.zip", {"night.EDF": night, "stages.csv": "W"}),
        saved(tmp_path, gzip.compress(night), "night.edf.gz"),
        saved(tmp_path, night, "edf-named.csv"),
    ):
        assert_allclose(read_recording(path).values, WAVE, atol=0.01)
    for members, cause in (
        ({"a.edf": night, "b.edf": night}, "'a.edf', 'b.edf'"),
        ({"../a.edf": night}, "outside the archive"),
        ({"inner.zip": (tmp_path / "edf.zip").read_bytes()}, "another archive"),
        ({}, "no files"),
    ):
        assert cause in refusal(read_recording, zipped(tmp_path / "bad.zip", members))


def test_edf_and_csv_need_no_library_but_numpy(tmp_path):
    paths = (
        saved(tmp_path, edf(Signal("Chest", WAVE)), "night.edf"),
        saved(tmp_path, table(("time_s", "resp"), *zip(TIMES_S, WAVE, strict=True))),
    )
    script = (
        "import sys; from nightwave.formats import read_signal; "
        "[read_signal(path) for path in sys.argv[1:]]; print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, *paths], text=True).split()
    assert not {"pandas", "scipy", "torch", "wfdb", "h5py", "openpyxl"} & set(modules)
