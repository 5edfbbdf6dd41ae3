"""The readers' front door: what kind of file this is, and who reads it.

A format's library is imported only when its turn comes: an EDF or a CSV needs numpy alone.
"""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from enum import Enum, auto
from itertools import islice
from pathlib import Path

import numpy as np

from nightwave.errors import InputError, Message, Option, ScoringFileError
from nightwave.formats.channels.selection import Selection
from nightwave.formats.channels.source import Source, in_file_units
from nightwave.formats.edf import resmed
from nightwave.formats.edf.header import EVENTS_MARK, is_edf, read_header
from nightwave.formats.edf.reader import edf_source, read_annotations, start_of
from nightwave.formats.files import limits
from nightwave.formats.files.archive import gunzipped, open_zip, unzipped
from nightwave.formats.files.messages import about, listed
from nightwave.formats.files.text import marked_encoding
from nightwave.formats.scoring.labels import scheme_named
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.scoring.tables import table_scoring
from nightwave.formats.tables.columns import IQ_NAMES
from nightwave.formats.tables.signals import table_source
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Recording, Samples

_SIGNAL_SUFFIXES = ({".hea"}, {".edf", ".bdf", ".rec"}, {".h5", ".npz", ".npy", ".mat"})
_RADAR_ARRAYS = {f"{kind}.npy" for kind in (Kind.IQ, Kind.IQ_BINS, Kind.FMCW)}
_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx"}


class _Format(Enum):
    FOLDER = auto()
    ZIP = auto()
    GZIP = auto()
    EDF = auto()
    WFDB = auto()
    NUMPY = auto()
    MAT = auto()
    RADAR = auto()
    XML = auto()
    TABLE = auto()


def read_signal(
    path: Path, *, channel: str | None = None, rate_hz: float | None = None
) -> Recording | Frames:
    """Breathing, or a radar's raw frames where the file holds those."""
    return _signal(Path(path), channel, rate_hz)[0]


def read_recording(
    path: Path, *, channel: str | None = None, rate_hz: float | None = None
) -> Recording:
    """Chest and abdomen summed where both exist, else one belt, else airflow; radar demodulated.

    `channel` names one channel, or two joined by a comma or a plus. `rate_hz` is for files that
    state no rate.
    """
    signal, warnings = _signal(Path(path), channel, rate_hz)
    if isinstance(signal, Recording):
        return signal
    from nightwave.signal.radar import demodulate

    with about(Path(path)):
        recording = demodulate(signal)
    return replace(recording, warnings=(*warnings, *recording.warnings))


def read_channel(path: Path, name: str) -> tuple[Samples, float]:
    """Any one channel in the file's own unit, and its rate in Hz."""
    with _opened(Path(path), scoring=False) as (file, kind):
        trace = _source(file, kind, name, None, thin=False).named(name).load()
    return in_file_units(trace), trace.rate_hz


def read_scoring(
    path: Path,
    *,
    scheme: str | None = None,
    epoch_s: float | None = None,
    column: str | None = None,
    subject: str | None = None,
) -> Scoring:
    """Stages and breathing events.

    `scheme` names the coding of bare integers, `epoch_s` is for lists without times, and `column`
    and `subject` choose where a table holds several scorers or nights.
    """
    if epoch_s is not None and not 0.1 <= epoch_s <= 3600:
        raise InputError(Option("epoch_s"), f" is from 0.1 to 3600 seconds, not {epoch_s:g}")
    if scheme is not None:
        scheme_named(scheme)
    with _opened(Path(path), scoring=True) as (file, kind):
        if kind is _Format.FOLDER:
            return resmed.resmed_scoring(resmed.night_files(_files_in(file), "EVE"))
        if kind is _Format.EDF:
            return _edf_scoring(file, scheme, epoch_s)
        if kind is _Format.XML:
            from nightwave.formats.scoring.xml_files import xml_scoring

            return xml_scoring(file, scheme, epoch_s)
        if kind is _Format.TABLE:
            return table_scoring(file, scheme, epoch_s, column, subject)
        raise InputError("it holds signals and no scoring; scorings are EDF+, XML or tables")


def _edf_scoring(path: Path, scheme: str | None, epoch_s: float | None) -> Scoring:
    if resmed.is_card_file(path, "BRP") or resmed.is_card_file(path, "EVE"):
        return resmed.resmed_scoring(resmed.same_night(path, "EVE"))
    header = read_header(path)
    if resmed.has_events_layout(header):
        return resmed.resmed_scoring([path])
    return scoring_of(
        read_annotations(header),
        start_of(header),
        list(header.warnings),
        scheme=scheme,
        epoch_s=epoch_s,
        events_scored=EVENTS_MARK in header.recording_words,
    )


def _signal(
    path: Path, channel: str | None, rate_hz: float | None
) -> tuple[Recording | Frames, list[str]]:
    """The warnings are those that raw frames have no place for."""
    if rate_hz is not None and not 0 < rate_hz <= limits.MAX_RATE_HZ:
        raise InputError(
            Option("rate_hz"), f" is from 1 to {limits.MAX_RATE_HZ:,} Hz, not {rate_hz:g}"
        )
    with _opened(path, scoring=False) as (file, kind):
        if kind is _Format.RADAR:
            from nightwave.formats.radar import read_radar

            if (frames := read_radar(file, rate_hz=rate_hz)) is not None:
                return frames, []
        source = _source(file, kind, channel, rate_hz)
        # In an EDF or a WFDB record, "I" is a lead of the ECG.
        if not channel and kind is not _Format.WFDB and all(map(source.find, IQ_NAMES)):
            return _iq_frames(source), source.warnings
        recording = Selection(source, channel).recording()
    if rate_hz and not math.isclose(rate_hz, recording.rate_hz, rel_tol=0.01):
        note = Message(
            f"The file's own rate of {recording.rate_hz:g} Hz was used, not ",
            Option("rate_hz", f"{rate_hz:g}"),
            ".",
        )
        recording = replace(recording, warnings=(*recording.warnings, note))
    return recording, []


def _iq_frames(source: Source) -> Frames:
    i, q = (source.named(name).load() for name in IQ_NAMES)
    if i.rate_hz != q.rate_hz:
        raise InputError("I and Q have different sampling rates")
    values = np.stack([each.values + np.float32(each.level) for each in (i, q)], axis=1)
    values[np.isnan(values).any(axis=1)] = np.nan
    if np.isnan(values).all():
        raise InputError("no row has a number for both I and Q")
    return Frames(Kind.IQ, values, i.rate_hz, source.start)


def _source(
    path: Path, kind: _Format, channel: str | None, rate_hz: float | None, *, thin: bool = True
) -> Source:
    if kind is _Format.FOLDER:
        return resmed.resmed_source(resmed.night_files(_files_in(path), "BRP"))
    if kind is _Format.EDF:
        if resmed.is_card_file(path, "BRP"):
            return resmed.resmed_source(resmed.same_night(path, "BRP"), path)
        return edf_source(path, thin=thin)
    if kind is _Format.WFDB:
        from nightwave.formats.arrays.wfdb_records import wfdb_source

        return wfdb_source(path.with_suffix(".hea"))
    if kind is _Format.TABLE:
        return table_source(path, channel, rate_hz)
    if kind is _Format.XML:
        raise ScoringFileError("XML holds no breathing signal")
    if kind is _Format.RADAR:
        raise InputError("it holds a radar's frames, which have no named channels")
    from nightwave.formats.arrays.numpy_files import mat_source, numpy_source

    return (numpy_source if kind is _Format.NUMPY else mat_source)(path, rate_hz)


@contextmanager
def _opened(path: Path, *, scoring: bool) -> Iterator[tuple[Path, _Format]]:
    """The file to read, out of its archive or folder; a folder only if it is a ResMed night."""
    with about(path), ExitStack() as stack:
        kind = _format_of(path)
        if kind in (_Format.ZIP, _Format.GZIP):
            path = stack.enter_context((unzipped if kind is _Format.ZIP else gunzipped)(path))
            kind = _format_of(path)
        if kind is _Format.FOLDER:
            files = _files_in(path)
            if not any(resmed.is_card_file(file, "EVE" if scoring else "BRP") for file in files):
                path = _only_file(files, scoring)
                kind = _format_of(path)
        if kind in (_Format.ZIP, _Format.GZIP):
            raise InputError("it holds another archive; unpack that first")
        yield path, kind


def _files_in(folder: Path) -> list[Path]:
    entries = list(islice(folder.rglob("*"), 10 * limits.MAX_ARCHIVE_MEMBERS + 1))
    limits.check(len(entries), 10 * limits.MAX_ARCHIVE_MEMBERS, "files in a folder")
    return sorted(
        each for each in entries if each.is_file() and not each.is_symlink() and each.name[0] != "."
    )


def _only_file(files: list[Path], scoring: bool) -> Path:
    groups = (
        ({".xml"}, _TABLE_SUFFIXES, {".edf"}) if scoring else (*_SIGNAL_SUFFIXES, _TABLE_SUFFIXES)
    )
    for suffixes in groups:
        if found := [file for file in files if file.suffix.lower() in suffixes]:
            files = found
            break
    # The segments of a WFDB record are named after it.
    if files and all(
        f.suffix == ".hea" and f.stem.startswith(files[0].stem + "_") for f in files[1:]
    ):
        return files[0]
    if not files:
        raise InputError("it holds no files")
    raise InputError(f"it holds {listed((file.name for file in files), 12)}; give one of them")


def _format_of(path: Path) -> _Format:
    """By content where the format marks itself, since names lie."""
    if path.is_dir():
        return _Format.FOLDER
    if not path.exists() and Path(f"{path}.hea").is_file():
        return _Format.WFDB
    if path.exists() and not path.is_file():
        raise InputError("it is a pipe or a device; save it as a file first")
    with path.open("rb") as file:
        head = file.read(512)
    suffix = path.suffix.lower()
    if not head:
        raise InputError("it is empty")
    if suffix == ".hea" or (suffix in (".dat", ".mat") and path.with_suffix(".hea").is_file()):
        return _Format.WFDB
    if is_edf(head):
        return _Format.EDF
    if head.startswith(b"PK") and (zipfile.is_zipfile(path) or head[2:4] == b"\x03\x04"):
        with open_zip(path) as archive:
            names = archive.namelist()
        if "[Content_Types].xml" in names:
            return _Format.TABLE
        arrays = suffix != ".zip" and names and all(name.endswith(".npy") for name in names)
        if arrays and _RADAR_ARRAYS.intersection(names):
            return _Format.RADAR
        return _Format.NUMPY if arrays else _Format.ZIP
    for magic, kind in (
        (b"\x1f\x8b", _Format.GZIP),
        (b"\x93NUMPY", _Format.NUMPY),
        (b"MATLAB ", _Format.MAT),
        (b"\x89HDF", _Format.MAT if suffix == ".mat" else _Format.RADAR),
    ):
        if head.startswith(magic):
            return kind
    if head.decode(marked_encoding(head) or "latin-1", "ignore").lstrip().startswith("<"):
        return _Format.XML
    if suffix in (".edf", ".bdf"):
        raise InputError("it does not begin with a whole EDF or BDF header")
    return _Format.MAT if suffix == ".mat" else _Format.TABLE
