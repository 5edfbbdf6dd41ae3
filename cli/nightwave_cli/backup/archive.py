"""Making a backup, and restoring one where there is nothing to overwrite."""

import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import IO, Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import psycopg
from pydantic import BaseModel, ValidationError
from sqlalchemy.exc import DBAPIError

from nightwave import clock
from nightwave.errors import InputError, NightwaveError
from nightwave.paths import data_dir, models_dir
from nightwave_cli.backup.tables import Layout, load_tables, save_tables
from nightwave_cli.output import progress
from nightwave_cli.site import database
from nightwave_cli.stack.state import State

_MANIFEST = "backup.json"
_KEY = "secret_key"
_MODELS = "models/"
_MOST_MANIFEST_BYTES = 2**20
# Devices and bookmarks know these.
_PUBLIC_PORTS = ("api", "mqtt")


class _Manifest(BaseModel, frozen=True):
    format_version: Literal[1] = 1
    made_at: datetime
    tables: Layout
    ports: dict[str, int]


def write_backup(file: IO[bytes]) -> None:
    """Write every table, the secret key and the installed models as one zip file."""
    with _database_errors(), database() as engine:
        state = State.load(data_dir()) if State.exists(data_dir()) else None
        key = os.environ.get("NIGHTWAVE_SECRET_KEY") or (state and state.secret_key)
        if not key:
            raise NightwaveError("set NIGHTWAVE_SECRET_KEY: without it no device could log in")
        ports = {k: v for k, v in state.ports.items() if k in _PUBLIC_PORTS} if state else {}
        with (
            ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive,
            progress("Backing up", 1) as advance,
        ):
            made_at = clock.now()
            tables = save_tables(engine, archive, advance)
            for folder, _, names in os.walk(models_dir(), followlinks=True):
                for path in (Path(folder, name) for name in names):
                    archive.write(path, _MODELS + path.relative_to(models_dir()).as_posix())
            archive.writestr(_KEY, key)
            manifest = _Manifest(made_at=made_at, tables=tables, ports=ports)
            archive.writestr(_MANIFEST, manifest.model_dump_json(indent=2))


def restore_backup(file: IO[bytes]) -> datetime:
    """Fill an empty database, which a failure leaves empty; returns when the backup was made."""
    try:
        with ZipFile(file) as archive:
            manifest = _Manifest.model_validate_json(_read_small(archive, _MANIFEST))
            key = _read_small(archive, _KEY).decode()
            _check_key(key)
            models = _missing_models(archive)
            with (
                _database_errors(),
                database(create=True) as engine,
                engine.begin() as connection,
                progress("Restoring", 1) as advance,
            ):
                load_tables(connection, archive, manifest.tables, advance)
                for member, path in models.items():
                    _unpack(archive, member, path)
                if not os.environ.get("NIGHTWAVE_SECRET_KEY"):
                    _keep_key(key, manifest.ports)
    except ValidationError:
        raise InputError("the backup is damaged, or from a newer Nightwave") from None
    except (BadZipFile, KeyError, EOFError, UnicodeError, zlib.error) as error:
        raise InputError(f"this is not a whole Nightwave backup: {error}") from error
    return manifest.made_at


def _read_small(archive: ZipFile, member: str) -> bytes:
    if archive.getinfo(member).file_size > _MOST_MANIFEST_BYTES:
        raise BadZipFile(f"{member} is too large")
    return archive.read(member)


def _check_key(key: str) -> None:
    if given := os.environ.get("NIGHTWAVE_SECRET_KEY"):
        if given != key:
            raise NightwaveError(
                "NIGHTWAVE_SECRET_KEY is not the backup's, so no device could log in; "
                f"`unzip -p BACKUP {_KEY}` prints the right one"
            )
    elif (
        os.environ.get("NIGHTWAVE_DATABASE_URL")
        and State.exists(data_dir())
        and State.load(data_dir()).secret_key != key
    ):
        raise NightwaveError(f"{data_dir()} holds another site's key; give a new data folder")


def _keep_key(key: str, ports: dict[str, int]) -> None:
    data_dir().mkdir(mode=0o700, parents=True, exist_ok=True)
    state = State.load(data_dir())
    state.secret_key = key
    state.ports |= {name: port for name, port in ports.items() if name in _PUBLIC_PORTS}
    state.save(data_dir())


def _missing_models(archive: ZipFile) -> dict[str, Path]:
    missing = {}
    for member in archive.infolist():
        if not member.filename.startswith(_MODELS) or member.is_dir():
            continue
        name = PurePosixPath(member.filename.removeprefix(_MODELS))
        if name.is_absolute() or ".." in name.parts:
            raise BadZipFile(f"{member.filename} leads out of the models' folder")
        path = models_dir() / name
        if not path.exists():
            missing[member.filename] = path
        elif path.stat().st_size != member.file_size or path.read_bytes() != archive.read(member):
            raise NightwaveError(f"{path} differs from the backup's, and would be overwritten")
    return missing


def _unpack(archive: ZipFile, member: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with archive.open(member) as packed, path.open("wb") as file:
            shutil.copyfileobj(packed, file)
    except BaseException:
        # Half a file would stand in the way of the next try.
        path.unlink(missing_ok=True)
        raise


@contextmanager
def _database_errors() -> Iterator[None]:
    try:
        yield
    except (psycopg.Error, DBAPIError) as error:
        # The lines after the first may quote a row.
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise NightwaveError(f"the database refused: {cause}") from error
