"""A night as a FHIR R4 bundle."""

from typing import Any, NamedTuple
from uuid import UUID, uuid5

from nightwave.display.figures import AHI_CAVEAT
from nightwave.report import NOT_A_MEDICAL_DEVICE
from nightwave_api.exports.record import NightRecord

_Json = dict[str, Any]
_OWN_CODES = "urn:nightwave:codes"
_LOINC = "http://loinc.org"
_UCUM = "http://unitsofmeasure.org"
_ABSENT = "http://terminology.hl7.org/CodeSystem/data-absent-reason"
_TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}


class _Measure(NamedTuple):
    text: str
    unit: str
    # Only where a LOINC code is known to mean this. That of the AHI is for 24 hours.
    loinc: str | None = None


_MEASURES = {
    "ahi": _Measure("Apnea-hypopnea index, estimated from breathing alone", "/h"),
    "breathing_rate_per_min": _Measure("Median breathing rate in bed", "/min"),
    "tib_min": _Measure("Time in bed", "min"),
    "tst_min": _Measure("Total sleep time", "min", "93832-4"),
    "se_percent": _Measure("Sleep efficiency", "%"),
    "sol_min": _Measure("Sleep latency", "min"),
    "waso_min": _Measure("Wake after sleep onset", "min", "103215-0"),
    "light_min": _Measure("Light sleep", "min", "93830-8"),
    "deep_min": _Measure("Deep sleep", "min", "93831-6"),
    "rem_min": _Measure("REM sleep", "min", "93829-0"),
}


def night_bundle(record: NightRecord) -> _Json:
    patient, revision, model = record.patient, record.revision, record.report.model
    device_id = uuid5(revision.id, "device")
    common = {
        "status": "preliminary" if revision.signed_at is None else "final",
        "subject": _reference(patient.id),
        "effectivePeriod": {"start": record.start.isoformat(), "end": record.end.isoformat()},
        "issued": (revision.signed_at or revision.created_at).isoformat(),
    }
    observations = {
        uuid5(revision.id, name): common
        | {"device": _reference(device_id)}
        | _observation(name, measure, revision.summary[name])
        for name, measure in _MEASURES.items()
    }
    conclusion = [model.verdict, AHI_CAVEAT, *record.report.warnings, NOT_A_MEDICAL_DEVICE]
    resources: dict[UUID, _Json] = {
        revision.id: common
        | {
            "resourceType": "DiagnosticReport",
            "identifier": [{"system": "urn:ietf:rfc:3986", "value": record.night.id.urn}],
            "code": _concept(
                "sleep_report", "Sleep and breathing, estimated from a breathing signal"
            ),
            "resultsInterpreter": revision.signed_by_name
            and [{"display": revision.signed_by_name}],
            "result": [_reference(key) for key in observations],
            "conclusion": " ".join(conclusion),
        },
        patient.id: {
            "resourceType": "Patient",
            "identifier": patient.record_number and [{"value": patient.record_number}],
            "name": [{"text": patient.name}],
            "gender": patient.sex,
            "birthDate": patient.birth_date and patient.birth_date.isoformat(),
        },
        device_id: {
            "resourceType": "Device",
            "deviceName": [{"name": f"Nightwave model {model.name}", "type": "model-name"}],
            "version": [{"value": model.version}],
        },
        **observations,
    }
    marks = {"meta": {"security": [_TEST_DATA]}} if patient.simulated else {}
    entries = [
        # FHIR has no null: what is unknown is left out.
        {
            "fullUrl": key.urn,
            "resource": {"id": str(key), **marks} | {k: v for k, v in resource.items() if v},
        }
        for key, resource in resources.items()
    ]
    return {"resourceType": "Bundle", "type": "collection", "entry": entries}


def _observation(name: str, measure: _Measure, value: float | None) -> _Json:
    observation = {
        "resourceType": "Observation",
        "code": _concept(name, measure.text, measure.loinc),
    }
    if value is None:
        return observation | {
            "dataAbsentReason": {"coding": [{"system": _ABSENT, "code": "unknown"}]}
        }
    quantity = {"value": value, "unit": measure.unit, "system": _UCUM, "code": measure.unit}
    return observation | {"valueQuantity": quantity}


def _concept(code: str, text: str, loinc: str | None = None) -> _Json:
    codings = [{"system": _LOINC, "code": loinc}] if loinc else []
    return {"coding": [*codings, {"system": _OWN_CODES, "code": code}], "text": text}


def _reference(key: UUID) -> _Json:
    return {"reference": key.urn}
