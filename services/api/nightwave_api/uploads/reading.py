"""Receiving a file and reading it, with no database in play."""

import re
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import anyio
from starlette.requests import ClientDisconnect, Request

from nightwave.errors import InputError
from nightwave.formats import Inspection, inspect_file, read_cpap_use, read_signal
from nightwave.signal.frames import Frames
from nightwave.signal.recording import Recording
from nightwave_api.uploads.schemas import FileOptions, UploadOptions
from nightwave_platform.store.tables import CpapDay

_STALLED_S = 60
# The files of one session are named for its start, and agree on it to the minute.
_SESSION = re.compile(r"(\d{8}_\d{4})\d\d_\w{3}\.edf", re.IGNORECASE)
_BROKE_OFF = "the upload broke off"


class Contents(NamedTuple):
    """What is to be stored of a file: a recording, hours of CPAP use, or both."""

    source: Recording | Frames | None
    cpap_days: list[CpapDay]


@asynccontextmanager
async def received_file(request: Request, filename: str) -> AsyncIterator[Path]:
    """Write the request's body to a temporary file."""
    with tempfile.TemporaryDirectory(prefix="nightwave-upload-") as folder:
        # The name tells the format and appears in messages, and must lead nowhere else.
        path = Path(folder) / (re.sub(r"[^\w. -]", "_", filename)[-50:].lstrip(". ") or "recording")
        chunks = request.stream()
        async with await anyio.open_file(path, "wb") as file:
            try:
                while True:
                    with anyio.fail_after(_STALLED_S):
                        chunk = await anext(chunks, None)
                    if chunk is None:
                        break
                    await file.write(chunk)
            except (TimeoutError, ClientDisconnect) as error:
                raise InputError(_BROKE_OFF) from error
        yield path


async def refuse_if_hung_up(request: Request) -> None:
    """Whoever hangs up has cancelled, and would never learn that the file was stored.

    Call it once the body is read, since the server only then listens again, and before the commit.
    """
    if await request.is_disconnected():
        raise InputError(_BROKE_OFF)


def read_contents(path: Path, options: UploadOptions) -> Contents:
    """Read a file for storing."""
    hours = _cpap_days(path)
    if options.cpap_use_only:
        if not hours:
            raise InputError(f"{path.name} lists no hours of CPAP use")
        return Contents(None, hours)
    try:
        source = read_signal(
            path, channel=options.channel, rate_hz=options.rate_hz, night=options.night
        )
    except InputError as error:
        # A card's daily summary has hours of use, and no recording that an option could bring out.
        if hours and not error.options and path.name.upper().endswith("STR.EDF"):
            return Contents(None, hours)
        raise
    return Contents(source, hours)


def inspect_contents(path: Path, options: FileOptions) -> tuple[Inspection, int]:
    """Inspect a file, and count the days for which it lists hours of CPAP use."""
    found = inspect_file(
        path, channel=options.channel, rate_hz=options.rate_hz, night=options.night
    )
    return found, len(_cpap_days(path))


def _cpap_days(path: Path) -> list[CpapDay]:
    session = _SESSION.search(path.name)
    # A machine's day runs from noon to noon, and bears the date on which it begins.
    return [
        CpapDay(date=day + timedelta(days=1), used_h=hours, session=session and session[1])
        for day, hours in ((each.day, each.hours) for each in read_cpap_use(path))
    ]
