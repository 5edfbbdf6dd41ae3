import re
import tempfile
from datetime import datetime
from http import HTTPStatus
from pathlib import Path
from typing import Annotated

import anyio
from fastapi import APIRouter, Query, Request
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from nightwave.errors import InputError
from nightwave.formats import read_signal
from nightwave_api.access import Staff, ThePatient
from nightwave_api.context import Ctx, Db
from nightwave_api.fields import ClockTime, Name
from nightwave_api.uploads.service import store_recording

router = APIRouter(tags=["nights"])

_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_STALLED_S = 60


class Uploaded(BaseModel):
    starts_at: datetime
    ends_at: datetime


@router.post(
    "/patients/{patient_id}/uploads",
    status_code=HTTPStatus.ACCEPTED,
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def upload(
    _: Staff,
    patient: ThePatient,
    request: Request,
    context: Ctx,
    db: Db,
    filename: Name,
    start: ClockTime | None = None,
    channel: Name | None = None,
    rate_hz: Annotated[float | None, Query(gt=0, le=100_000)] = None,
) -> Uploaded:
    """The body is the file itself. Its night appears among the patient's within seconds."""
    with context.heavy_work(), tempfile.TemporaryDirectory(prefix="nightwave-upload-") as folder:
        # The name tells the format and appears in messages, and must lead nowhere else.
        path = Path(folder) / (re.sub(r"[^\w. -]", "_", filename)[-50:].lstrip(". ") or "recording")
        await _receive(request, path)
        try:
            source = await run_in_threadpool(read_signal, path, channel=channel, rate_hz=rate_hz)
        except InputError as error:
            # The readers name the command line's flags.
            cause = str(error).replace("--channel", "channel").replace("--rate", "rate_hz")
            raise InputError(cause.replace(f"{folder}/", "")) from error
        period = await run_in_threadpool(store_recording, db, patient, source, start)
    return Uploaded(starts_at=period.start, ends_at=period.end)


async def _receive(request: Request, path: Path) -> None:
    chunks = request.stream()
    async with await anyio.open_file(path, "wb") as file:
        try:
            while True:
                with anyio.fail_after(_STALLED_S):
                    chunk = await anext(chunks, None)
                if chunk is None:
                    return
                await file.write(chunk)
        except (TimeoutError, ClientDisconnect) as error:
            raise InputError("the upload broke off") from error
