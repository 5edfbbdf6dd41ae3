"""WFDB records, as PhysioNet keeps them."""

import re
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from nightwave.errors import InputError
from nightwave.formats.channels.names import distinct
from nightwave.formats.channels.source import Channel, Source, Trace, trace_of
from nightwave.formats.files import limits
from nightwave.formats.files.messages import parsing, quoted
from nightwave.formats.files.reading import UNKNOWN_DATE, Reading

_MOST_HEADER_BYTES = 10**6
_SAMPLE_BYTES = {"8": 1, "80": 1, "212": 1.5, "310": 4 / 3, "311": 4 / 3, "24": 3, "32": 4}
_FLAC = ("508", "516", "524")
# wfdb decodes every signal of a file to give one, so a long record is read in pieces.
_PIECE_SAMPLES = 2_000_000


def wfdb_source(path: Path, reading: Reading) -> Source:
    """The channels of the record that a .hea file describes."""
    header = _header(path)
    if isinstance(header, wfdb.MultiRecord):
        names, frames = _segments(path, header)
    else:
        names, frames = header.sig_name or [], _frames_present(path, header, reading.warnings)
    if not names or not frames or not header.fs > 0:
        raise InputError("the WFDB record holds no samples")
    limits.check_duration(frames / header.fs)
    start = None
    if header.base_time is not None:
        start = datetime.combine(header.base_date or UNKNOWN_DATE, header.base_time)
    channels = [
        Channel(label, partial(_load, path, header, index, frames))
        for index, label in enumerate(distinct([name or "" for name in names], "signal"))
    ]
    return Source(channels, start)


def _record_name(path: Path) -> str:
    # Absolute, so that wfdb cannot take it for a cloud address.
    name = str(path.absolute().with_suffix(""))
    if "::" in name:
        raise InputError('a WFDB record cannot be read from a path that holds "::"')
    return name


def _beside(path: Path, name: str) -> Path:
    """A file that a header names, which must lie in the header's own folder."""
    file = path.parent / name
    if not re.fullmatch(r"[\w.-]+", name) or file.resolve().parent != path.parent.resolve():
        raise InputError(f"the header names {quoted(name)}, which is outside its folder")
    if not file.is_file():
        raise InputError(
            f"its file {quoted(name)} is missing; keep or zip a record's files together"
        )
    return file


def _header(path: Path) -> Any:
    limits.check(path.stat().st_size, _MOST_HEADER_BYTES, "bytes in a WFDB header")
    lines = [x.split() for x in path.read_text("latin-1").splitlines() if x.strip()[:1] not in "#"]
    limits.check(len(lines), limits.MAX_CHANNELS, "signals or segments")
    segmented = bool(lines) and "/" in lines[0][0]
    for name in {line[0] for line in lines[1:]} - {"~"}:
        _beside(path, name + ".hea" * segmented)
    with parsing("WFDB header"):
        return wfdb.rdheader(_record_name(path))


def _frames_present(path: Path, header: Any, warnings: list[str]) -> int:
    if not header.file_name:
        return 0
    claimed = header.sig_len or None
    limits.check_duration((claimed or 0) / (header.fs or 1))
    present = []
    for name in set(header.file_name) - {"~"}:
        own = [index for index, each in enumerate(header.file_name) if each == name]
        size = _beside(path, name).stat().st_size - (header.byte_offset[own[0]] or 0)
        per_frame = sum(header.samps_per_frame[index] or 1 for index in own)
        if header.fmt[own[0]] in _FLAC:
            limits.check_unpacked(2 * per_frame * (claimed or 0), size)
        else:
            present.append(int(size / (per_frame * _SAMPLE_BYTES.get(header.fmt[own[0]], 2))))
    frames = max(0, min([*present, *([claimed] if claimed else [])], default=0))
    if claimed and frames < claimed:
        warnings.append(f"The header announces {claimed} frames; the {frames} present were read.")
    return int(frames)


def _segments(path: Path, header: Any) -> tuple[list[str], int]:
    names: list[str] = []
    present = 0
    for name in dict.fromkeys(header.seg_name):
        if name != "~":
            part = _header(_beside(path, f"{name}.hea"))
            if isinstance(part, wfdb.MultiRecord):
                raise InputError("a segment of the WFDB record has segments of its own")
            present += _frames_present(path, part, [])
            names = names or part.sig_name
    limits.check_spanned(sum(header.seg_len), present)
    return names, sum(header.seg_len)


def _load(path: Path, header: Any, index: int, frames: int) -> Trace:
    per_frame = [count or 1 for count in getattr(header, "samps_per_frame", None) or [1]]
    limits.check(frames * max(per_frame), limits.MAX_SAMPLES, "samples in a channel")
    limits.check(header.fs * max(per_frame), limits.MAX_RATE_HZ, "samples a second")
    step = max(1, _PIECE_SAMPLES // max(sum(per_frame), header.n_sig))
    # Format 8 stores differences, and without a stated length wfdb reads only to the end.
    if "8" in (getattr(header, "fmt", None) or ()) or not header.sig_len:
        step = frames
    pieces = []
    with parsing("WFDB record"):
        for begin in range(0, frames, step):
            end = min(frames, begin + step)
            record = wfdb.rdrecord(
                _record_name(path),
                sampfrom=begin,
                sampto=end if header.sig_len else None,
                channels=[index],
                smooth_frames=False,
            )
            pieces.append(trace_of(record.e_p_signal[0], header.fs))
    level = pieces[len(pieces) // 2].level
    for piece in pieces:
        piece.values[:] += np.float32(piece.level - level)
    values = np.concatenate([piece.values for piece in pieces])
    return Trace(values, level, float(header.fs) * max(1, round(len(values) / frames)))
