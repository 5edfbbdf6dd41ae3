"""NumPy and MATLAB files. Nothing in them is ever unpickled."""

import math
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.arrays.matlab import mat_arrays
from nightwave.formats.channels.names import distinct, fold, role_of
from nightwave.formats.channels.source import Floats, Source
from nightwave.formats.edf.header import text_of
from nightwave.formats.files import limits
from nightwave.formats.files.archive import open_zip
from nightwave.formats.files.messages import listed, parsing
from nightwave.formats.files.reading import Reading
from nightwave.formats.tables.columns import IQ_NAMES, RATE_NAMES, TIME_STEMS, columns_source
from nightwave.formats.tables.times import Times, find_column, name_and_unit, numeric_times

Arrays = dict[str, NDArray[Any]]

_LABEL_NAMES = ("labels", "label", "channels", "chnames", "channelnames", "names", "columns")


def numpy_source(path: Path, reading: Reading) -> Source:
    """The channels of a .npy or .npz file."""
    with parsing("NumPy file"), path.open("rb") as file:
        if file.read(2) != b"PK":
            return _source({"data": _npy(file, path.stat().st_size)}, reading)
        arrays = {}
        with open_zip(path, limits.MAX_ARRAY_BYTES) as archive:
            for member in archive.infolist():
                with archive.open(member) as packed:
                    arrays[member.filename.removesuffix(".npy")] = _npy(packed, member.file_size)
    return _source(arrays, reading)


def _npy(file: IO[bytes], size: int) -> NDArray[Any]:
    limits.check(size, limits.MAX_ARRAY_BYTES, "bytes of arrays")
    file.seek(0)
    first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are not read; save plain arrays")
    if math.prod(shape) * max(1, dtype.itemsize) > size:
        raise InputError(f"its header announces an array of {shape}, more than the file holds")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def mat_source(path: Path, reading: Reading) -> Source:
    """The channels of a MAT file."""
    with parsing("MAT file"):
        found = list(islice(mat_arrays(path), limits.MAX_CHANNELS + 1))
    limits.check(len(found), limits.MAX_CHANNELS, "variables")
    names = distinct([name for name, _ in found], "variable")
    return _source({name: array for name, (_, array) in zip(names, found, strict=True)}, reading)


def _source(arrays: Arrays, reading: Reading) -> Source:
    arrays = {name: np.squeeze(array) for name, array in arrays.items()}
    stated_hz, labels = None, []
    for name, array in arrays.items():
        if array.ndim == 0 and array.dtype.kind in "iuf" and fold(name) in (*RATE_NAMES, "rate"):
            stated_hz = float(array) if 0 < array < math.inf else None
        elif array.ndim == 1 and array.dtype.kind in "US" and fold(name) in _LABEL_NAMES:
            some = array[: limits.MAX_CHANNELS].tolist()
            labels = [(text_of(x) if isinstance(x, bytes) else x).strip() for x in some]
    pairs = [pair for name, array in arrays.items() for pair in _vectors(name, array, labels)]
    limits.check(len(pairs), limits.MAX_CHANNELS, "signals")
    names = distinct([name for name, _ in pairs], "column")
    vectors = {name: vector for name, (_, vector) in zip(names, pairs, strict=True)}

    times = None
    if clock := find_column(vectors, TIME_STEMS):
        stamps = vectors.pop(clock)
        if stamps.dtype.kind == "M":
            origin = stamps[0].astype("datetime64[us]").item()
            origin = origin if isinstance(origin, datetime) and 1890 < origin.year < 2200 else None
            times = Times((stamps - stamps[0]) / np.timedelta64(1, "s"), origin)
        else:
            times = numeric_times(_floats(stamps), name_and_unit(clock)[1], fast=True)
    vectors = {name: vector for name, vector in vectors.items() if vector.dtype.kind != "M"}
    longest = len(times.seconds) if times else max(map(len, vectors.values()), default=0)
    # One rate or one time axis cannot also describe arrays of another length.
    columns = {name: partial(_floats, v) for name, v in vectors.items() if len(v) == longest}
    if others := [name for name in vectors if name not in columns and role_of(name)]:
        reading.warnings.append(
            f"Left out {listed(others, 8)}: the length differs from that of the other arrays, "
            "so the rate is unknown."
        )
    if not columns:
        raise InputError("it holds no row of numbers that could be a breathing signal")
    return columns_source(columns, times, stated_hz or _biopac_rate_hz(arrays), reading)


def _biopac_rate_hz(arrays: Arrays) -> float | None:
    """AcqKnowledge's MAT files give the time between samples as `isi`, in `isi_units`."""
    step, unit = arrays.get("isi"), arrays.get("isi_units")
    if step is None or unit is None or step.ndim or step.dtype.kind not in "iuf":
        return None
    step_s = float(step) * (name_and_unit(str(unit))[1] or 0)
    return round(1 / step_s, 9) if 0 < step_s < math.inf else None


def _floats(vector: NDArray[Any]) -> Floats:
    limits.check(len(vector), limits.MAX_SAMPLES, "samples in a channel")
    return vector.astype(np.float64)


def _vectors(name: str, array: NDArray[Any], labels: list[str]) -> list[tuple[str, NDArray[Any]]]:
    if array.dtype.names:
        return [pair for field in array.dtype.names for pair in _vectors(field, array[field], [])]
    if array.dtype.kind == "c" and array.ndim == 1:
        return list(zip(IQ_NAMES, (array.real, array.imag), strict=True))
    if array.dtype.kind not in "iufM" or array.ndim not in (1, 2) or not array.size:
        return []
    if array.ndim == 1:
        return [(name, array)]
    rows = array if array.shape[0] < array.shape[1] else array.T
    limits.check(len(rows), limits.MAX_CHANNELS, "signals")
    names = labels if len(labels) == len(rows) else [""] * len(rows)
    return list(zip(names, rows, strict=True))
