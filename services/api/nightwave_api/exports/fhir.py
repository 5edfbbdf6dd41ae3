"""A night or a study as a FHIR R4 bundle."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any
from uuid import UUID, uuid5

from nightwave import clock
from nightwave.display.figures import ahi_figure, method_lines
from nightwave_api.exports.measures import BASIC, INDICES, MEASURES, measure_values
from nightwave_api.exports.record import NightRecord, caveats
from nightwave_api.review.schemas import Signed, StudyView
from nightwave_api.review.study_figures import study_figures, study_notices
from nightwave_platform.store.tables import Patient

_Json = dict[str, Any]
_OWN_CODES = "urn:nightwave:codes"
_LOINC = "http://loinc.org"
_UCUM = "http://unitsofmeasure.org"
_TERMS = "http://terminology.hl7.org/CodeSystem"
_TEST_DATA = {"system": f"{_TERMS}/v3-ActReason", "code": "HTEST"}
_UNGRADED = {
    "coding": [{"system": f"{_TERMS}/v3-ObservationInterpretation", "code": "IND"}],
    "text": "ungraded",
}


def night_bundle(record: NightRecord) -> _Json:
    revision, report = record.revision, record.report
    signed = Signed.model_validate(revision)
    common = _common(record.patient, record.start, record.end, signed, revision.created_at)
    observations = dict(_night_observations(record, common))
    ahi = ahi_figure(report.ahi, report.severity, report.unsupported)
    diagnostic = _diagnostic_report(
        record.night.id,
        _concept("sleep_report", "Sleep and breathing of one night, estimated"),
        signed,
        observations,
        [_sentence(*ahi), *record.notices, *report.warnings, *caveats([record])],
    )
    resources = {revision.id: common | diagnostic, **_device(record), **observations}
    return _bundle(record.patient, resources)


def study_bundle(study: StudyView, records: list[NightRecord]) -> _Json:
    """The means over all nights, followed by the figures of each."""
    patient = records[0].patient
    key = uuid5(patient.id, f"{study.number} {[record.revision.id.hex for record in records]}")
    common = _common(patient, records[0].start, records[-1].end, study, clock.now())
    ahi, observations = study_figures(study)[0], {}
    for name, mean in {"ahi": study.ahi, **study.means}.items():
        if name in MEASURES and mean is not None:
            is_bound = name == "ahi" and study.ahi is not None and study.ahi.at_least
            observation = _observation(name, round(mean.value, 1), ahi.note if is_bound else None)
            text = f"{MEASURES[name].text}: mean over the nights of a study"
            observation["code"] = _concept(f"mean_{name}", text)
            if name == "ahi" and study.ahi is not None:
                observation |= _grade(study.ahi.grade) | {"note": [{"text": ahi.note}]}
            observations[uuid5(key, name)] = common | observation
    devices: dict[UUID, _Json] = {}
    for record in records:
        of_night = _common(patient, record.start, record.end, study, record.revision.created_at)
        observations |= dict(_night_observations(record, of_night))
        devices |= _device(record)
    warnings = [f"{r.night.date}: {words}" for r in records for words in r.report.warnings]
    diagnostic = _diagnostic_report(
        key,
        _concept("sleep_study", "Sleep and breathing over several nights, estimated"),
        study,
        observations,
        [_sentence(*ahi), *study_notices(study), *warnings, *caveats(records)],
    )
    return _bundle(patient, {key: common | diagnostic, **devices, **observations})


def _common(
    patient: Patient, start: datetime, end: datetime, signed: Signed, made_at: datetime
) -> _Json:
    return {
        "status": "preliminary" if signed.signed_at is None else "final",
        "subject": _reference(patient.id),
        "effectivePeriod": {"start": start.isoformat(), "end": end.isoformat()},
        "issued": (signed.signed_at or made_at).isoformat(),
    }


def _diagnostic_report(
    key: UUID, code: _Json, signed: Signed, results: Mapping[UUID, _Json], findings: list[str]
) -> _Json:
    conclusion = [
        signed.interpretation and f"Interpretation: {signed.interpretation}",
        signed.plan and f"Plan: {signed.plan}",
        signed.signature_caveat,
        *findings,
    ]
    return {
        "resourceType": "DiagnosticReport",
        "identifier": [{"system": "urn:ietf:rfc:3986", "value": key.urn}],
        "code": code,
        "resultsInterpreter": signed.signed_by_name and [{"display": signed.signed_by_name}],
        "result": [_reference(result) for result in results],
        "conclusion": "\n".join(filter(None, conclusion)),
    }


def _sentence(label: str, text: str, note: str) -> str:
    return f"{label}: {text}" + (f" ({note.rstrip('.')})." if note else ".")


def _night_observations(record: NightRecord, common: _Json) -> Iterator[tuple[UUID, _Json]]:
    report = record.report
    device = {"device": _reference(uuid5(record.revision.id, "device"))}
    method = " ".join(filter(None, [report.event_method, report.hypopnea_rule]))
    for name, value in measure_values(report).items():
        if value is None and name not in BASIC:
            continue
        reason = report.unsupported.get("ahi" if name in INDICES else name)
        observation = common | device | _observation(name, value, reason)
        if name == "ahi" and value is not None:
            note = ahi_figure(value, report.severity, report.unsupported).note
            observation |= _grade(report.severity) | {"note": note and [{"text": note}]}
            observation["method"] = method and {"text": method}
        elif name in INDICES and report.severity is None:
            observation |= _grade(None)
        elif name in ("odi3", "odi4", "hypoxic_burden") and report.oximetry is not None:
            observation["method"] = {"text": f"Per hour of {report.oximetry.per_hour_of}"}
        yield uuid5(record.revision.id, name), observation


def _observation(name: str, value: float | None, unsupported: str | None = None) -> _Json:
    """With the reason why it is `unsupported`, a value is only a lower bound."""
    measure = MEASURES[name]
    observation = {
        "resourceType": "Observation",
        "code": _concept(name, measure.text, measure.loinc),
        "note": unsupported and [{"text": unsupported}],
    }
    if value is None:
        unknown = {"system": f"{_TERMS}/data-absent-reason", "code": "unknown"}
        return observation | {"dataAbsentReason": {"coding": [unknown]}}
    quantity = {"value": value, "unit": measure.unit, "system": _UCUM, "code": measure.unit}
    return observation | {"valueQuantity": quantity | ({"comparator": ">="} if unsupported else {})}


def _grade(grade: str | None) -> _Json:
    return {"interpretation": [{"text": grade} if grade else _UNGRADED]}


def _device(record: NightRecord) -> dict[UUID, _Json]:
    model = record.report.model
    device = {
        "resourceType": "Device",
        "deviceName": [{"name": f"Nightwave model {model.name}", "type": "model-name"}],
        "version": [{"value": model.version}],
        "note": [{"text": f"{name}: {words}"} for name, words in method_lines(record.report)],
    }
    return {uuid5(record.revision.id, "device"): device}


def _bundle(patient: Patient, resources: Mapping[UUID, _Json]) -> _Json:
    subject = {
        "resourceType": "Patient",
        "identifier": patient.record_number and [{"value": patient.record_number}],
        "name": [{"text": patient.name}],
        "gender": patient.sex,
        "birthDate": patient.birth_date and patient.birth_date.isoformat(),
    }
    marks = {"meta": {"security": [_TEST_DATA]}} if patient.simulated else {}
    report, *others = resources.items()
    entries = [
        # FHIR has no null: what is unknown is left out.
        {
            "fullUrl": key.urn,
            "resource": {"id": str(key), **marks} | {k: v for k, v in resource.items() if v},
        }
        for key, resource in (report, (patient.id, subject), *others)
    ]
    return {"resourceType": "Bundle", "type": "collection", "entry": entries}


def _concept(code: str, text: str, loinc: str | None = None) -> _Json:
    codings = [{"system": _LOINC, "code": loinc}] if loinc else []
    return {"coding": [*codings, {"system": _OWN_CODES, "code": code}], "text": text}


def _reference(key: UUID) -> _Json:
    return {"reference": key.urn}
