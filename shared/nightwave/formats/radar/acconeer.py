"""Recordings of the Acconeer Exploration Tool: an A121's I/Q per sweep and range point."""

import json
import math
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.files.limits import ALWAYS_SPANNED_SAMPLES
from nightwave.formats.radar.limits import MAX_NUMBERS, check_size, checked_rate
from nightwave.signal.frames import Frames, Kind

# Before version 7 of the tool a file had one session, under the second name.
_SESSIONS = ("sessions/session_0", "session")
_RESULT = "group_0/entry_0/result"
_BYTES_PER_READ = 2**26
# Sweeps are averaged as they are read, so a file may hold this many times what is kept.
_MOST_SWEEPS_AT_FULL_SIZE = 8
# Between frames further apart than this many usual intervals, frames are missing.
_GAP_INTERVALS = 1.75


def read_acconeer(path: Path, rate_hz: float | None) -> Frames:
    """Read an A121 recording, with the sweeps of each frame averaged."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _read(file, path.name, rate_hz)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path.name} is not a readable Acconeer recording: {cause}") from error


def _read(file: h5py.File, name: str, rate_hz: float | None) -> Frames:
    for session in _SESSIONS:
        if (frames := _dataset(file, f"{session}/{_RESULT}/frame")) is not None:
            break
    else:
        sweeps_111 = _dataset(file, "data")
        if sweeps_111 is not None and sweeps_111.shape and _text(file, "sensor_config_dump"):
            raise InputError(
                f"{name} is an Acconeer A111 recording of {sweeps_111.shape[0]:,} frames; "
                "only the A121's recordings are read"
            )
        raise InputError(f"{name} is HDF5, but not an Acconeer A121 recording: it has no frames")
    if frames.ndim != 3 or frames.dtype.names != ("real", "imag") or frames.dtype.itemsize > 16:
        raise ValueError("its frames are not sweeps x points of real and imag")
    count, sweeps, points = frames.shape
    check_size(name, count, 2 * points)
    if sweeps < 1 or 2 * frames.size > _MOST_SWEEPS_AT_FULL_SIZE * MAX_NUMBERS or sweeps > 4096:
        raise InputError(f"{name}: {count:,} frames of {sweeps:,} sweeps are outside the limits")

    values = np.empty((count, 1, points, 2), dtype=np.float32)
    step = max(1, _BYTES_PER_READ // (sweeps * points * frames.dtype.itemsize))
    for first in range(0, count, step):
        chunk = frames[first : first + step]
        for axis, part in enumerate(("real", "imag")):
            values[first : first + step, 0, :, axis] = chunk[part].mean(axis=1)

    if rate_hz is None:
        times_s = _times_s(file, session, count)
        if times_s is None:
            rate_hz = _configured_rate(_json(file, f"{session}/session_config"))
        else:
            values, rate_hz = _evenly_spaced(name, values, times_s)
    return Frames(Kind.IQ_BINS, values, checked_rate(name, rate_hz), _start(file))


def _dataset(file: h5py.File, path: str) -> h5py.Dataset | None:
    """Only what is stored in the file itself: HDF5 can point at other files in three ways."""
    node = file
    for part in path.split("/"):
        if not isinstance(node, h5py.Group):
            return None
        link = node.get(part, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            raise ValueError(f"{path} points to another file")
        if not isinstance(link, h5py.HardLink):
            return None
        node = node[part]
    if not isinstance(node, h5py.Dataset):
        return None
    if node.external or node.is_virtual:
        raise ValueError(f"{path} points to another file")
    if math.prod(node.chunks or ()) * node.dtype.itemsize > _BYTES_PER_READ:
        raise ValueError(f"{path} is stored in pieces of over {_BYTES_PER_READ:,} bytes")
    return node


def _text(file: h5py.File, path: str) -> str:
    dataset = _dataset(file, path)
    if dataset is None or dataset.shape != () or h5py.check_string_dtype(dataset.dtype) is None:
        return ""
    return str(dataset.asstr(errors="replace")[()])


def _json(file: h5py.File, path: str) -> dict[str, Any]:
    return dict(json.loads(_text(file, path) or "{}"))


def _start(file: h5py.File) -> datetime | None:
    try:
        return datetime.fromisoformat(_text(file, "timestamp"))
    except ValueError:
        return None


def _times_s(file: h5py.File, session: str, count: int) -> NDArray[np.float64] | None:
    ticks = _dataset(file, f"{session}/{_RESULT}/tick")
    per_second = _json(file, "server_info").get("ticks_per_second")
    if ticks is None or ticks.shape != (count,) or ticks.dtype.kind not in "iuf" or not per_second:
        return None
    steps = np.diff(ticks[()].astype(np.float64))
    # The sensor's counter has 32 bits, and not every client unwraps it.
    steps[steps < -(2**31)] += 2**32
    steps /= float(per_second)
    if count < 2 or not np.isfinite(steps).all() or steps.min() < 0 or np.median(steps) <= 0:
        return None
    return np.concatenate([[0.0], np.cumsum(steps)])


def _configured_rate(config: dict[str, Any]) -> float | None:
    try:
        sensor = next(iter(dict(config["groups"][0]).values()))
        return float(config.get("update_rate") or sensor["frame_rate"])
    except (LookupError, StopIteration, TypeError):
        return None


def _evenly_spaced(
    name: str, values: NDArray[np.float32], times_s: NDArray[np.float64]
) -> tuple[NDArray[np.float32], float]:
    """Each slot takes its nearest frame: between two frames, I/Q would cut across the arc."""
    steps_s = np.diff(times_s)
    usual_s = steps_s[steps_s < _GAP_INTERVALS * np.median(steps_s)].mean()
    rate_hz = checked_rate(name, round(float(1 / max(usual_s, 1e-9)), 3))
    slots = round(times_s[-1] * rate_hz) + 1
    check_size(name, slots, values[0].size)
    if slots * values[0].size > max(ALWAYS_SPANNED_SAMPLES, 4 * values.size):
        raise InputError(
            f"{name}: over three quarters of its time is gaps; save each part on its own"
        )
    grid_s = np.arange(slots) / rate_hz
    nearest = np.searchsorted((times_s[:-1] + times_s[1:]) / 2, grid_s)
    values = values[nearest]
    values[np.abs(times_s[nearest] - grid_s) * rate_hz > _GAP_INTERVALS / 2] = np.nan
    return values, rate_hz
