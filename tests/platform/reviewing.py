"""Nights with given reports, and reading their exports."""

import csv
import io
import json
import zipfile
from datetime import date

import pypdf
from fhir.resources.R4B.bundle import Bundle
from sqlalchemy.orm import Session

from nightwave.clock import to_us
from nightwave_platform.store.nights.reports import add_model_report
from nightwave_platform.store.nights.samples import Part, Samples
from nightwave_platform.store.tables import Night


def add_analysis(clinic, night_id, report, part):
    """Reports with the same `part` count as made from the same samples, of which none is stored."""
    with Session(clinic.stack.engine) as db, db.begin():
        night = db.get_one(Night, night_id)
        start_us, end_us = map(to_us, night.period)
        read = Part(stream_id=night.stream_id, from_us=start_us, to_us=end_us, received_by_us=part)
        add_model_report(db, night, report, Samples(parts=[read]).model_dump(mode="json"))


def nights_with(clinic, patient, *makers):
    """The ids of consecutive nights, each with what its maker gives for its date as revision 2."""
    clinic.reported(patient, [{"latency_min": 1}] * len(makers))
    nights = clinic.nights(patient, len(makers))
    for night, make in zip(nights, makers, strict=True):
        add_analysis(clinic, night["id"], make(date.fromisoformat(night["date"])), part=1)
    return [night["id"] for night in nights]


def download(person, path):
    response = person.request("GET", path)
    assert response.status_code == 200, response.text
    return response.content


def pdf_text(content):
    pages = pypdf.PdfReader(io.BytesIO(content)).pages
    return " ".join(" ".join(page.extract_text() for page in pages).split())


def csv_rows(person, path):
    return list(csv.DictReader(io.StringIO(download(person, path).decode("utf-8-sig"))))


def zip_members(person, path):
    with zipfile.ZipFile(io.BytesIO(download(person, path))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def fhir_report(person, path):
    """A valid bundle's DiagnosticReport, and its results by their first code."""
    bundle = json.loads(download(person, path))
    Bundle.model_validate(bundle)
    resources = {entry["fullUrl"]: entry["resource"] for entry in bundle["entry"]}
    report = bundle["entry"][0]["resource"]
    results = [resources[each["reference"]] for each in report["result"]]
    return report, {each["code"]["coding"][0]["code"]: each for each in results}
