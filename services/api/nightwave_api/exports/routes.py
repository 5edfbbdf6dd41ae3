"""Routes that give files."""

import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from nightwave_api.access import SignedIn, Staff, ThePatient
from nightwave_api.context import Context, Ctx, Db
from nightwave_api.exports import service
from nightwave_api.exports.schemas import File
from nightwave_api.nights.dependencies import TheRevision
from nightwave_api.review.dependencies import TheStudy

router = APIRouter(tags=["exports"])

_Route = Callable[..., Response]
_TYPES = {
    "csv": "text/csv",
    "edf": "application/octet-stream",
    "json": "application/fhir+json",
    "pdf": "application/pdf",
    "zip": "application/zip",
}


def _download(path: str) -> Callable[[_Route], _Route]:
    content: dict[str, Any] = {_type_of(path): {}}
    return router.get(path, response_class=Response, responses={200: {"content": content}})


def _type_of(name: str) -> str:
    return _TYPES[name.rpartition(".")[2]]


@_download("/nights/{night_id}/report.pdf")
def night_pdf(caller: SignedIn, revision: TheRevision, db: Db) -> Response:
    """The report, with its comments and signature."""
    return _file(service.night_pdf(db, caller, revision))


@_download("/nights/{night_id}/epochs.csv")
def night_csv(caller: SignedIn, revision: TheRevision, db: Db) -> Response:
    """A row for each epoch."""
    return _file(service.night_csv(db, caller, revision))


@_download("/nights/{night_id}/recording.edf")
def night_edf(caller: SignedIn, revision: TheRevision, db: Db) -> Response:
    """EDF+: the signals that the revision was made from, with stages and events as annotations."""
    return _file(service.night_edf(db, caller, revision))


@_download("/nights/{night_id}/fhir.json")
def night_fhir(caller: SignedIn, revision: TheRevision, db: Db) -> Response:
    """The report as a FHIR R4 bundle."""
    return _file(service.night_fhir(db, caller, revision))


@_download("/patients/{patient_id}/study/report.pdf")
def study_pdf(caller: SignedIn, patient: ThePatient, study: TheStudy, db: Db) -> Response:
    """The report over several nights."""
    return _file(service.study_pdf(db, caller, patient, study))


@_download("/patients/{patient_id}/study/fhir.json")
def study_fhir(caller: SignedIn, patient: ThePatient, study: TheStudy, db: Db) -> Response:
    """The report over several nights as a FHIR R4 bundle."""
    return _file(service.study_fhir(db, caller, patient, study))


@_download("/patients/{patient_id}/nights.csv")
def patient_csv(caller: SignedIn, patient: ThePatient, db: Db) -> Response:
    """A row for each night and nap."""
    return _file(service.patient_csv(db, caller, patient))


@_download("/patients/{patient_id}/data.zip")
def patient_zip(caller: SignedIn, patient: ThePatient, context: Ctx, db: Db) -> Response:
    """All of a patient's data."""
    return _zip(context, "sleep-data.zip", service.patient_files(db, caller, patient))


@_download("/clinic/corrected-nights.zip")
def training_zip(caller: Staff, context: Ctx, db: Db) -> Response:
    """The clinic's corrected nights; unpacked, a folder for `nightwave train`."""
    return _zip(context, "corrected-nights.zip", service.training_files(db, caller))


def _file(file: File) -> Response:
    return Response(file.content, media_type=_type_of(file.name), headers=_attachment(file.name))


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _zip(context: Context, name: str, members: Iterable[File]) -> Response:
    """Send a ZIP file. It is written to disk first, so that a slow download holds no connection."""
    with context.heavy_work(), ExitStack() as unless_done:
        file = unless_done.enter_context(tempfile.TemporaryFile())
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for member, content in members:
                archive.writestr(member, content)
        unless_done.pop_all()

    def chunks() -> Iterator[bytes]:
        with file:
            file.seek(0)
            yield from iter(lambda: file.read(2**18), b"")

    headers = _attachment(name) | {"Content-Length": str(file.tell())}
    return StreamingResponse(chunks(), media_type=_type_of(name), headers=headers)
