import json
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response
from fastapi.responses import StreamingResponse

from nightwave_api.access import Staff, TheNight, ThePatient
from nightwave_api.context import Context, Ctx, Db
from nightwave_api.exports.archives import (
    Member,
    corrected_nights,
    patient_archive,
    training_archive,
)
from nightwave_api.exports.fhir import fhir_bundle
from nightwave_api.exports.pdf import report_pdf
from nightwave_api.exports.record import NightRecord
from nightwave_api.exports.tables import epochs_csv, nights_csv
from nightwave_api.nights.routes import TheRevision
from nightwave_api.nights.views import nights_query, show_nights
from nightwave_api.problems import or_404
from nightwave_platform.store.tables import Night

router = APIRouter(tags=["exports"])

_Route = Callable[..., Response]
_TYPES = {
    "csv": "text/csv",
    "edf": "application/octet-stream",
    "json": "application/fhir+json",
    "pdf": "application/pdf",
    "zip": "application/zip",
}


def _record(night: TheNight, revision: TheRevision, db: Db) -> NightRecord:
    return NightRecord.load(db, night, revision)


_TheRecord = Annotated[NightRecord, Depends(_record)]


def _download(path: str) -> Callable[[_Route], _Route]:
    content: dict[str, Any] = {_type_of(path): {}}
    return router.get(path, response_class=Response, responses={200: {"content": content}})


def _type_of(name: str) -> str:
    return _TYPES[name.rpartition(".")[2]]


@_download("/nights/{night_id}/report.pdf")
def night_pdf(record: _TheRecord) -> Response:
    return _file(f"{record.file_stem}.pdf", report_pdf(record))


@_download("/nights/{night_id}/epochs.csv")
def night_csv(record: _TheRecord) -> Response:
    """A row for each epoch."""
    return _file(f"{record.file_stem}.csv", epochs_csv(record))


@_download("/nights/{night_id}/recording.edf")
def night_edf(record: _TheRecord, db: Db) -> Response:
    """EDF+: the breathing, with stages and events as annotations."""
    return _file(f"{record.file_stem}.edf", or_404(record.edf(db), "signal any more"))


@_download("/nights/{night_id}/fhir.json")
def night_fhir(record: _TheRecord) -> Response:
    return _file(f"{record.file_stem}.json", json.dumps(fhir_bundle(record)).encode())


@_download("/patients/{patient_id}/nights.csv")
def patient_csv(patient: ThePatient, db: Db) -> Response:
    """A row for each night and nap."""
    own = nights_query().where(Night.patient_id == patient.id, Night.superseded_at.is_(None))
    return _file(
        "nights.csv",
        nights_csv(patient, show_nights(db.execute(own.order_by(Night.starts_at)).all())),
    )


@_download("/patients/{patient_id}/data.zip")
def patient_zip(patient: ThePatient, context: Ctx, db: Db) -> Response:
    """All of a patient's data."""
    return _zip(context, "sleep-data.zip", patient_archive(db, patient))


@_download("/clinic/corrected-nights.zip")
def training_zip(caller: Staff, context: Ctx, db: Db) -> Response:
    """The clinic's corrected nights; unpacked, a folder for `nightwave train`."""
    nights = corrected_nights(db, caller.patients)
    caller.touch(db, (night.patient_id for night, _ in nights))
    return _zip(context, "corrected-nights.zip", training_archive(db, nights))


def _file(name: str, content: bytes) -> Response:
    return Response(content, media_type=_type_of(name), headers=_attachment(name))


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _zip(context: Context, name: str, members: Iterable[Member]) -> Response:
    """Made whole on disk first, so that a slow download holds no database connection."""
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
