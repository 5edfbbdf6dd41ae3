"""The routes of uploads."""

from http import HTTPStatus
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Request
from starlette.concurrency import run_in_threadpool

from nightwave_api.access import Staff, ThePatient
from nightwave_api.context import Ctx, Db
from nightwave_api.uploads import service
from nightwave_api.uploads.reading import (
    inspect_contents,
    read_contents,
    received_file,
    refuse_if_hung_up,
)
from nightwave_api.uploads.schemas import (
    FileOptions,
    Move,
    Preview,
    Uploaded,
    UploadOptions,
    UploadView,
)

router = APIRouter(prefix="/patients/{patient_id}", tags=["nights"])

_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_FILE_BODY = {"requestBody": {"required": True, "content": _FILE}}


@router.post("/uploads", status_code=HTTPStatus.ACCEPTED, openapi_extra=_FILE_BODY)
async def upload(
    caller: Staff,
    patient: ThePatient,
    request: Request,
    context: Ctx,
    db: Db,
    options: Annotated[UploadOptions, Query()],
) -> Uploaded:
    """Store a file, which is the body. Its night appears among the patient's within seconds."""
    with context.heavy_work():
        # The file may take an hour to arrive, and no transaction is to wait for it.
        await run_in_threadpool(db.commit)
        async with received_file(request, options.filename) as path:
            await refuse_if_hung_up(request)
            contents = await run_in_threadpool(read_contents, path, options)
        uploaded = await run_in_threadpool(
            service.store_upload, db, caller, patient, contents, options.start, options.upload_id
        )
    await refuse_if_hung_up(request)
    return uploaded


@router.post("/upload-previews", openapi_extra=_FILE_BODY)
async def preview_upload(
    caller: Staff,
    patient: ThePatient,
    request: Request,
    context: Ctx,
    db: Db,
    options: Annotated[FileOptions, Query()],
) -> Preview:
    """Show the channels and dates of a file, which is the body, and store nothing."""
    with context.heavy_work():
        await run_in_threadpool(db.commit)
        async with received_file(request, options.filename) as path:
            found, cpap_days = await run_in_threadpool(inspect_contents, path, options)
    return await run_in_threadpool(
        service.preview, db, caller, patient, found, cpap_days, options.start
    )


@router.get("/uploads/{upload_id}")
def get_upload(caller: Staff, patient: ThePatient, upload_id: UUID, db: Db) -> UploadView:
    """How far an upload has come, with its nights."""
    return service.get_upload(db, caller, service.find_upload(db, caller, patient, upload_id))


@router.delete("/uploads/{upload_id}", status_code=HTTPStatus.NO_CONTENT)
def cancel_upload(caller: Staff, patient: ThePatient, upload_id: UUID, db: Db) -> None:
    """Cancel an upload that is stored or still on its way, unless a clinician has reviewed it."""
    service.cancel_upload(db, caller, patient, upload_id)


@router.post("/uploads/{upload_id}/move", status_code=HTTPStatus.ACCEPTED)
def move_upload(
    caller: Staff, patient: ThePatient, upload_id: UUID, body: Move, db: Db
) -> Uploaded:
    """Give an upload to another patient or another start. The answer is the new upload."""
    upload = service.find_upload(db, caller, patient, upload_id)
    return service.move_upload(db, caller, upload, body)
