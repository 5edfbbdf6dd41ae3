"""`nightwave backup` and `nightwave restore`."""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from nightwave.errors import InputError
from nightwave_cli import foreground
from nightwave_cli.output import out

_PIPE = Path("-")


def register(app: typer.Typer) -> None:
    app.command()(backup)
    app.command()(restore)


def backup(
    file: Annotated[Path, typer.Argument(help="A new zip file, or - for standard output.")],
    data_dir: foreground.DataDir = None,
) -> None:
    """Save the database, the secret key and the models, whether or not the platform is running."""
    from nightwave_cli.backup.archive import write_backup

    _work_on(data_dir)
    if file == _PIPE:
        if sys.stdout.isatty():
            raise InputError("standard output is a terminal; send it to a file")
        write_backup(sys.stdout.buffer)
        return
    if os.path.lexists(file):
        raise InputError(f"{file} exists, and a backup overwrites nothing")
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    # Under another name until it is whole, and readable by its owner alone.
    descriptor, draft = tempfile.mkstemp(dir=file.parent, prefix=f".{file.name}.")
    try:
        with os.fdopen(descriptor, "wb") as stream:
            write_backup(stream)
            stream.flush()
            os.fsync(descriptor)
        Path(draft).rename(file)
    finally:
        Path(draft).unlink(missing_ok=True)
    out.print(
        f"Saved {file} ({file.stat().st_size / 1e6:,.1f} MB). "
        "It holds patients' data and the secret key, unencrypted.",
        soft_wrap=True,
    )


def restore(
    file: Annotated[Path, typer.Argument(help="A backup, or - for standard input.")],
    data_dir: foreground.DataDir = None,
) -> None:
    """Put a backup into a new data folder or an empty database."""
    from nightwave_cli.backup.archive import restore_backup

    _work_on(data_dir)
    with tempfile.TemporaryFile() if file == _PIPE else file.open("rb") as stream:
        if file == _PIPE:
            # A zip file is read from its end.
            shutil.copyfileobj(sys.stdin.buffer, stream)
        made_at = restore_backup(stream)
    out.print(f"Restored the site as it was at {made_at:%Y-%m-%d %H:%M} UTC.")


def _work_on(data_dir: Path | None) -> None:
    foreground.interrupt_on_signals()
    os.environ.update(foreground.environment(data_dir=data_dir))
