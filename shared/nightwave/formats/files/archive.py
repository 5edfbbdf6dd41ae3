"""Zip and gzip files, unpacked within limits into a folder that is removed afterwards."""

import gzip
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from nightwave.errors import InputError
from nightwave.formats.files import limits
from nightwave.formats.files.messages import parsing, quoted


@contextmanager
def open_zip(path: Path, limit: int = limits.MAX_UNPACKED_BYTES) -> Iterator[zipfile.ZipFile]:
    """Open a zip file whose declared sizes are within limits; zipfile never yields more."""
    with parsing("zip file"):
        archive = zipfile.ZipFile(path)
    with archive:
        members = archive.infolist()
        limits.check(len(members), limits.MAX_ARCHIVE_MEMBERS, "files in an archive")
        limits.check_unpacked(sum(each.file_size for each in members), path.stat().st_size, limit)
        # The other methods unpack a whole block before its size can be checked.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise InputError("it is packed with a method other than zip's usual deflate")
        yield archive


@contextmanager
def unzipped(path: Path) -> Iterator[Path]:
    """Unpack a zip file into a temporary folder."""
    with TemporaryDirectory(prefix="nightwave-") as folder:
        with open_zip(path) as archive, parsing("zip file"):
            for member in archive.infolist():
                name = PurePosixPath(member.filename.replace("\\", "/"))
                if name.is_absolute() or ".." in name.parts or ":" in member.filename:
                    raise InputError(f"its member {quoted(name)} points outside the archive")
                limits.check(len(name.parts), 20, "levels of folders")
                if member.is_dir() or "__MACOSX" in name.parts:
                    continue
                target = Path(folder, name)
                target.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as packed, target.open("wb") as file:
                    shutil.copyfileobj(packed, file)
        yield Path(folder)


@contextmanager
def gunzipped(path: Path, packed_bytes: int) -> Iterator[Path]:
    """Unpack a gzip file. The limit follows `packed_bytes`, the outermost archive's size."""
    with TemporaryDirectory(prefix="nightwave-") as folder:
        target = Path(folder, path.stem.strip(".") or "unpacked")
        with parsing("gzip file"), gzip.open(path) as packed, target.open("wb") as file:
            while block := packed.read(1 << 20):
                limits.check_unpacked(file.tell() + len(block), packed_bytes)
                file.write(block)
        yield target
