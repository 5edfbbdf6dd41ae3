"""Nightwave's array file: what `numpy.savez` writes, with agreed names."""

import math
import zipfile
import zlib
from datetime import datetime
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.radar.limits import check_size, checked_rate
from nightwave.signal.frames import Frames, Kind

_VERSION = 1
_KINDS = (Kind.IQ, Kind.IQ_BINS, Kind.FMCW)
_LONGEST_SETTING_BYTES = 256
# RuntimeError is how zipfile reports a password or an unknown compression.
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError, TokenError)


def is_array_file(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    except _DAMAGE as error:
        if path.suffix.lower() == ".npz":
            raise InputError(f"{path.name} is cut short or damaged: {error}") from error
        return False


def read_arrays(path: Path, rate_hz: float | None) -> Frames:
    """Read the frames of an array file."""
    try:
        with zipfile.ZipFile(path) as archive:
            version = _setting(archive, "version", "iuf")
            if version not in (None, _VERSION):
                raise InputError(f"{path.name} is version {version}; this release reads {_VERSION}")
            kinds = [kind for kind in _KINDS if f"{kind}.npy" in archive.namelist()]
            if len(kinds) != 1:
                raise InputError(f"{path.name} must hold one array named iq, iq_bins or fmcw")
            if rate_hz is None:
                rate_hz = _setting(archive, "rate_hz", "iuf")
            rate_hz = float(checked_rate(path.name, rate_hz))
            start = _setting(archive, "start", "U")
            values = _values(archive, kinds[0], path.name)
    except _DAMAGE as error:
        raise InputError(f"{path.name} is not a readable array file: {error}") from error
    try:
        return Frames(kinds[0], values, rate_hz, datetime.fromisoformat(start) if start else None)
    except ValueError as error:
        raise InputError(f"{path.name}: start is not an ISO 8601 time: {start!r}") from error


def _header(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with archive.open(f"{name}.npy") as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return shape, dtype


def _load(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as file:
        return npy.read_array(file, allow_pickle=False)


def _setting(archive: zipfile.ZipFile, name: str, dtype_kinds: str) -> Any:
    if f"{name}.npy" not in archive.namelist():
        return None
    shape, dtype = _header(archive, name)
    small = math.prod(shape) == 1 and dtype.itemsize <= _LONGEST_SETTING_BYTES
    if not small or dtype.kind not in dtype_kinds:
        raise ValueError(f"{name} must be one {'short text' if dtype_kinds == 'U' else 'number'}")
    return _load(archive, name).item()


def _values(archive: zipfile.ZipFile, kind: Kind, name: str) -> NDArray[np.float32]:
    shape, dtype = _header(archive, kind)
    is_complex = dtype.kind == "c"
    if dtype.kind not in "iufc" or not shape:
        raise ValueError(f"{kind} must be an array of numbers")
    check_size(name, shape[0], math.prod(shape[1:]) * (1 + is_complex))
    values = _load(archive, kind)
    if is_complex and kind is Kind.FMCW:
        # Echoes lie at positive beat frequencies, so one part of a complex chirp has them all.
        values = values.real
    elif is_complex:
        values = np.stack([values.real, values.imag], axis=-1)
    # One antenna may go without its axis.
    if (kind, values.ndim) in ((Kind.IQ_BINS, 3), (Kind.FMCW, 2)):
        values = values[:, None]
    with np.errstate(over="ignore"):
        return values.astype(np.float32, copy=False)
