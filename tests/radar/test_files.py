import io
import json
import zipfile
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave.errors import InputError
from nightwave.formats import read_recording
from nightwave.formats.radar import read_radar
from nightwave.signal.frames import Kind
from nightwave_lab.radar.agreement import still_correlation
from nightwave_lab.radar.echoes import Radar, simulate_radar
from tests.radar.scenes import breaths

RESULT = "sessions/session_0/group_0/entry_0/result"
SAMPLE = np.dtype([("real", "<i2"), ("imag", "<i2")])


def acconeer(path, *, ticks=None, session="sessions/session_0", frame_rate=None):
    """Frame n has a mean of n + 2i over its three sweeps of five points."""
    count = 40 if ticks is None else len(ticks)
    frames = np.zeros((count, 3, 5), SAMPLE)
    frames["real"] = np.arange(count)[:, None, None] + np.array([-1, 0, 1])[:, None]
    frames["imag"] = 2
    with h5py.File(path, "w") as file:
        file["server_info"] = json.dumps({"ticks_per_second": 1000})
        file["timestamp"] = "2024-03-01T22:15:00"
        file[f"{session}/session_config"] = json.dumps(
            {"groups": [{"1": {"frame_rate": frame_rate}}]}
        )
        file[f"{session}/group_0/entry_0/result/frame"] = frames
        if ticks is not None:
            file[f"{session}/group_0/entry_0/result/tick"] = ticks
    return path


@pytest.mark.parametrize("session", ["sessions/session_0", "session"])
def test_acconeer_sweeps_are_averaged_and_ticks_give_the_rate(tmp_path, session):
    frames = read_radar(acconeer(tmp_path / "a", ticks=np.arange(40) * 80, session=session))
    assert (frames.kind, frames.rate_hz) == (Kind.IQ_BINS, 12.5)
    assert frames.start == datetime(2024, 3, 1, 22, 15)
    assert frames.values.shape == (40, 1, 5, 2)
    assert frames.values[7, 0, 0].tolist() == [7, 2]


def test_dropped_frames_become_a_gap_even_as_the_tick_counter_wraps(tmp_path):
    ticks = (2**32 - 1000 + 100 * np.r_[0:20, 25:45]) % 2**32
    frames = read_radar(acconeer(tmp_path / "a.h5", ticks=ticks))
    assert frames.rate_hz == 10
    assert np.flatnonzero(np.isnan(frames.values[:, 0, 0, 0])).tolist() == [20, 21, 22, 23, 24]


def test_without_ticks_the_rate_is_the_configured_or_the_given_one(tmp_path):
    assert read_radar(acconeer(tmp_path / "a.h5", frame_rate=20)).rate_hz == 20
    assert read_radar(acconeer(tmp_path / "b.h5"), rate_hz=7).rate_hz == 7
    with pytest.raises(InputError, match="rate_hz"):
        read_radar(tmp_path / "b.h5")


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_hdf5_may_not_point_at_other_files(tmp_path, way):
    other = str(acconeer(tmp_path / "other.h5"))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if way == "link":
            file["sessions"] = h5py.ExternalLink(other, "sessions")
        elif way == "storage":
            file.create_dataset(f"{RESULT}/frame", (40, 3, 5), SAMPLE, external=[(other, 0, 2400)])
        else:
            layout = h5py.VirtualLayout((40, 3, 5), SAMPLE)
            layout[:] = h5py.VirtualSource(other, f"{RESULT}/frame", (40, 3, 5))
            file.create_virtual_dataset(f"{RESULT}/frame", layout)
    with pytest.raises(InputError, match="another file"):
        read_radar(tmp_path / "a.h5", rate_hz=10)


@pytest.mark.parametrize("shape", [(10**9, 1, 10), (10, 10**6, 10), (10, 1, 10**6)])
def test_a_small_file_that_claims_a_huge_size_is_refused(tmp_path, shape):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset(f"{RESULT}/frame", shape, SAMPLE, chunks=(1, 1, 10))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("fmcw.npy", header.getvalue())
    for name in ("a.h5", "a.npz"):
        with pytest.raises(InputError, match="limit"):
            read_radar(tmp_path / name, rate_hz=10)


def test_ticks_cannot_stretch_a_file_past_the_limit(tmp_path):
    with pytest.raises(InputError, match="limit"):
        read_radar(acconeer(tmp_path / "a.h5", ticks=np.r_[0:39, 10**12]))


def test_other_hdf5_is_named_as_such(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = [1, 2]
    with pytest.raises(InputError, match="not an Acconeer"):
        read_radar(tmp_path / "a.h5")


@pytest.mark.parametrize("kind", [Kind.IQ, Kind.IQ_BINS, Kind.FMCW])
def test_an_array_file_is_read_and_demodulated(tmp_path, kind):
    scene = simulate_radar(breaths(2), Radar(movements_per_hour=0), kind=kind)
    arrays = {kind: scene.frames.values, "rate_hz": 20, "start": "2024-03-01T22:15:00+00:00"}
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    found = read_recording(tmp_path / "a.npz")
    assert found.start == datetime(2024, 3, 1, 22, 15, tzinfo=UTC)
    assert still_correlation(scene, found) > 0.95


@pytest.mark.parametrize(
    ("name", "values", "shape"),
    [
        ("iq", np.full(9, 3 + 4j), (9, 2)),
        ("iq_bins", np.full((9, 5), 3 + 4j), (9, 1, 5, 2)),
        ("fmcw", np.full((9, 8), 3, ">i2"), (9, 1, 8)),
        ("fmcw", np.full((9, 2, 8), 3 + 4j), (9, 2, 8)),
    ],
)
def test_arrays_may_be_complex_or_of_one_antenna(tmp_path, name, values, shape):
    np.savez(tmp_path / "a.npz", **{name: values}, rate_hz=10.0)
    frames = read_radar(tmp_path / "a.npz")
    assert (frames.values.shape, frames.values.dtype, frames.values.flat[0]) == (shape, "f4", 3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"iq": np.array([{}, {}])}, "array of numbers"),
        ({"iq": np.zeros((9, 3))}, "frames x 2"),
        ({"iq": np.zeros((0, 2))}, "no frames"),
        ({"fmcw": np.zeros((9, 8))}, "one array named"),
        ({"rate_hz": np.nan}, "frame rate"),
        ({"rate_hz": [1, 2]}, "one number"),
        ({"start": "last night"}, "ISO 8601"),
        ({"version": 2}, "version 2"),
    ],
)
def test_a_faulty_array_file_names_its_fault(tmp_path, change, cause):
    np.savez(tmp_path / "a.npz", **{"iq": np.zeros((9, 2)), "rate_hz": 10, **change})
    with pytest.raises(InputError, match=cause):
        read_radar(tmp_path / "a.npz")


def test_other_files_are_left_to_other_readers(tmp_path):
    (tmp_path / "a.csv").write_text("time_s,I,Q\n")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("night.edf", "")
    assert read_radar(tmp_path / "a.csv") is read_radar(tmp_path / "a.zip") is None


@given(st.integers(2, 500), st.binary(max_size=4), st.booleans())
def test_a_damaged_array_file_gives_an_input_error_or_the_same_frames(
    tmp_path_factory, at, junk, cut
):
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    np.savez_compressed(path, iq=np.ones((50, 2)), rate_hz=10)
    whole = path.read_bytes()
    path.write_bytes(whole[:at] + junk + (b"" if cut else whole[at + len(junk) :]))
    try:
        frames = read_radar(path)
    except InputError:
        return
    assert frames is None or (frames.values == 1).all()
