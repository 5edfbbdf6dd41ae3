"""What kind of file this is, and which file to read in an archive or a folder."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from itertools import islice
from pathlib import Path

from nightwave.errors import InputError
from nightwave.formats.edf import resmed
from nightwave.formats.edf.header import is_edf
from nightwave.formats.files import limits
from nightwave.formats.files.archive import gunzipped, open_zip, unzipped
from nightwave.formats.files.messages import about, listed
from nightwave.formats.files.text import marked_encoding
from nightwave.formats.vendors import export_of
from nightwave.formats.vendors.export import Export, TextFile
from nightwave.signal.frames import Kind

_SIGNAL_SUFFIXES = ({".hea"}, {".edf", ".bdf", ".rec"}, {".h5", ".npz", ".npy", ".mat"})
_RADAR_ARRAYS = {f"{kind}.npy" for kind in (Kind.IQ, Kind.IQ_BINS, Kind.FMCW)}
_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx"}
_JSON = re.compile(r'\{\s*["}]|\[\s*(\[\s*)*(\{|\]\s*$|("[^"]*"|-?\d[\d.eE+-]*)\s*,)')
_MOST_PROBED_FILES = 500


class Format(StrEnum):
    FOLDER = "folder"
    ZIP = "zip file"
    GZIP = "gzip file"
    CARD = "ResMed card"
    EDF = "EDF or BDF"
    WFDB = "WFDB record"
    NUMPY = "NumPy file"
    MAT = "MATLAB file"
    RADAR = "radar recording"
    XML = "XML"
    JSON = "JSON"
    TABLE = "table"


@dataclass(frozen=True)
class Opened:
    """A file that is ready for its reader."""

    file: TextFile
    format: Format
    # The exact reader that recognises it, if one does.
    export: Export | None = None

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def card_files(self) -> list[Path]:
        return files_in(self.path) if self.path.is_dir() else resmed.files_beside(self.path)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A zip file as a folder, and anything else as it is. Refusals get the file's name."""
    with about(path), ExitStack() as stack:
        yield stack.enter_context(unzipped(path)) if format_of(path) is Format.ZIP else path


@contextmanager
def opened(given: Path, *, scoring: bool) -> Iterator[Opened]:
    """The file to read, out of its archive or folder; a folder only if it is a ResMed card."""
    with unpacked(given) as path, ExitStack() as stack:
        if path.is_dir():
            files = files_in(path)
            if any(map(resmed.is_card_file, files)):
                yield Opened(TextFile(path, path), Format.CARD)
                return
            path = _only_file(files, scoring)
        original, kind = path, format_of(path)
        if kind is Format.GZIP:
            packed_bytes = (given if given.is_file() else path).stat().st_size
            path = stack.enter_context(gunzipped(path, packed_bytes))
            kind = format_of(path)
        if kind in (Format.ZIP, Format.GZIP):
            raise InputError("it holds another archive; unpack that first")
        file = TextFile(path, original)
        if kind is Format.EDF and resmed.is_card_file(path):
            kind = Format.CARD
        yield Opened(file, kind, _export(file) if kind in (Format.TABLE, Format.XML) else None)


def _export(file: TextFile) -> Export | None:
    # What makes a file unreadable is for the general readers to name.
    with suppress(InputError):
        return export_of(file)
    return None


def files_in(folder: Path) -> list[Path]:
    """The files under a folder, without hidden ones and links."""
    entries = list(islice(folder.rglob("*"), 10 * limits.MAX_ARCHIVE_MEMBERS + 1))
    limits.check(len(entries), 10 * limits.MAX_ARCHIVE_MEMBERS, "files in a folder")
    return sorted(
        each for each in entries if each.is_file() and not each.is_symlink() and each.name[0] != "."
    )


def _only_file(files: list[Path], scoring: bool) -> Path:
    # phyphox keeps its clock and the phone's details in "meta".
    files = [file for file in files if file.parent.name != "meta"] or files
    texts = [
        file
        for file in files
        if file.suffix.lower() in (".csv", ".tsv", ".txt", ".xml", ".annot", ".hyp")
    ]
    if len(files) > 1 and len(texts) <= _MOST_PROBED_FILES:
        exports = ((file, _export(TextFile(file, file))) for file in texts)
        known = [
            file for file, each in exports if each and (each.scoring if scoring else each.source)
        ]
        others = {file.suffix.lower() for file in files} & set().union(*_SIGNAL_SUFFIXES)
        files = known if known and (scoring or not others) else files
    groups = (
        ({".xml"}, _TABLE_SUFFIXES, {".edf"}) if scoring else (*_SIGNAL_SUFFIXES, _TABLE_SUFFIXES)
    )
    for suffixes in groups:
        if found := [
            file for file in files if Path(file.name.lower().removesuffix(".gz")).suffix in suffixes
        ]:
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


def format_of(path: Path) -> Format:
    """A file's format: by content where the format marks itself, since names lie."""
    if path.is_dir():
        return Format.FOLDER
    if not path.exists() and Path(f"{path}.hea").is_file():
        return Format.WFDB
    if path.exists() and not path.is_file():
        raise InputError("it is a pipe or a device; save it as a file first")
    with path.open("rb") as file:
        head = file.read(512)
    suffix = path.suffix.lower()
    if not head:
        raise InputError("it is empty")
    if suffix == ".hea" or (suffix in (".dat", ".mat") and path.with_suffix(".hea").is_file()):
        return Format.WFDB
    if is_edf(head):
        return Format.EDF
    if head.startswith(b"PK") and (zipfile.is_zipfile(path) or head[2:4] == b"\x03\x04"):
        with open_zip(path) as archive:
            names = archive.namelist()
        if "[Content_Types].xml" in names:
            return Format.TABLE
        arrays = suffix != ".zip" and names and all(name.endswith(".npy") for name in names)
        if arrays and _RADAR_ARRAYS.intersection(names):
            return Format.RADAR
        return Format.NUMPY if arrays else Format.ZIP
    for magic, kind in (
        (b"\x1f\x8b", Format.GZIP),
        (b"\x93NUMPY", Format.NUMPY),
        (b"MATLAB ", Format.MAT),
        (b"\x89HDF", Format.MAT if suffix == ".mat" else Format.RADAR),
    ):
        if head.startswith(magic):
            return kind
    text = head.decode(marked_encoding(head) or "latin-1", "ignore").lstrip()
    if text.startswith("<"):
        return Format.XML
    if _JSON.match(text):
        return Format.JSON
    if suffix in (".edf", ".bdf"):
        raise InputError("it does not begin with a whole EDF or BDF header")
    return Format.MAT if suffix == ".mat" else Format.TABLE
