"""Uploading, correcting, signing and exporting a night."""

import io
import json
import zipfile
from datetime import timedelta

import numpy as np
import pyedflib
import pytest
from fhir.resources.R4B.bundle import Bundle

from nightwave.formats import read_recording, read_scoring
from nightwave_lab.dataset import find_nights
from tests.platform.reviewing import csv_rows, download, pdf_text
from tests.platform.support import (
    AWKWARD_NAME,
    EVENING,
    as_csv,
    blocks_of,
    sleeping,
    steady,
)


def upload(clinic, patient, content, **query):
    return clinic.clinician.request(
        "POST", f"/patients/{patient}/uploads", params=query, content=content
    )


def test_an_upload_becomes_a_night_like_any_other(clinic):
    patient, content = clinic.patient(time_zone="Asia/Tokyo"), as_csv(sleeping(190))
    assert (
        "give its start" in upload(clinic, patient, content, filename="night.csv").json()["detail"]
    )
    query = {"filename": "../../night 1.csv", "start": "2025-03-01T23:00:00"}
    assert upload(clinic, patient, content, **query).status_code == 202
    (night,) = clinic.nights(patient, 1)
    assert (night["date"], night["starts_at"], night["is_main"]) == (
        "2025-03-02",
        "2025-03-01T14:00:00Z",
        True,
    )
    report = clinic.clinician.get(f"/nights/{night['id']}/report")
    assert (len(report["stages"]), report["channels"]) == (380, ["chest"])
    assert upload(clinic, patient, content, **query).status_code == 409


def test_a_bad_upload_says_why_and_stores_nothing(clinic):
    patient = clinic.patient()
    refused = upload(clinic, patient, "time_s,humidity,voltage\n0,60,9\n1,61,9\n", filename="x.csv")
    assert refused.status_code == 422
    assert "humidity" in refused.json()["detail"]
    assert upload(clinic, patient, b"0" * (8 * 2**20 + 1), filename="x.edf").status_code == 413
    assert clinic.admin.get(f"/patients/{patient}/nights")["total"] == 0


def test_a_real_radar_clip_is_uploaded(clinic, reference_data):
    patient, clip = clinic.patient(), reference_data / "radar" / "breathing-sitting.h5"
    assert (
        upload(
            clinic, patient, clip.read_bytes(), filename=clip.name, start=EVENING.isoformat()
        ).status_code
        == 202
    )
    (night,) = clinic.nights(patient, 1)
    assert night["summary"]["breathing_rate_per_min"] == pytest.approx(18.4, abs=1)
    assert len(
        clinic.admin.get(f"/nights/{night['id']}/waveform", from_s=10, to_s=20)["low"]
    ) == pytest.approx(200, abs=5)


def test_a_correction_keeps_the_models_version_and_recomputes_the_figures(clinic):
    path = f"/nights/{clinic.night(clinic.patient(), steady(200))['id']}"
    original = clinic.clinician.get(f"{path}/report")
    correction = {
        "revision": 1,
        "stages": [
            {"first_epoch": 0, "last_epoch": 399, "stage": "wake"},
            {"first_epoch": 40, "last_epoch": 279, "stage": "light"},
        ],
        "remove_event_onsets_s": [event["onset_s"] for event in original["events"]],
        "add_events": [
            {"onset_s": at, "duration_s": 20, "kind": "apnea"} for at in (2000, 3000, 4000)
        ],
    }
    awake = {"add_events": [{"onset_s": 10, "duration_s": 20, "kind": "apnea"}]}
    assert (
        clinic.clinician.request("POST", f"{path}/corrections", json=correction | awake).status_code
        == 422
    )
    assert clinic.clinician.post(f"{path}/corrections", **correction)["corrects"] == 1

    report = clinic.clinician.get(f"{path}/report")
    assert (report["ahi"], report["statistics"]["sol_min"], report["statistics"]["tst_min"]) == (
        1.5,
        20,
        120,
    )
    assert clinic.clinician.get(f"{path}/report", revision=1) == original
    assert (
        clinic.clinician.request("POST", f"{path}/corrections", json=correction).status_code == 409
    )


def test_a_signed_report_does_not_change_when_late_data_arrives(clinic):
    patient = clinic.patient()
    device, blocks = clinic.device(patient), blocks_of(steady(200), EVENING, block_s=300)
    device.send(blocks[:30])
    (night,) = clinic.nights(patient, 1, lambda nights: nights[0]["summary"]["duration_s"] > 8970)
    path = f"/nights/{night['id']}"
    clinic.clinician.post(f"{path}/signature", revision=night["revision"])
    signed = clinic.clinician.get(f"{path}/report")

    device.send(blocks[30:])
    clinic.nights(
        patient,
        1,
        lambda nights: nights[0]["ends_at"] >= (EVENING + timedelta(minutes=199)).isoformat(),
    )
    newest = clinic.clinician.get(f"{path}/revisions")["items"][0]["number"]
    assert newest > night["revision"]
    assert clinic.clinician.get(f"{path}/report") == signed
    clinic.clinician.post(f"{path}/signature", revision=newest)
    assert clinic.clinician.get(f"{path}/report")["duration_s"] > 11970
    assert "not the night's current report" in pdf_text(
        download(clinic.admin, f"{path}/report.pdf?revision={night['revision']}")
    )


def test_every_export_says_what_the_report_says_and_keeps_text_as_text(clinic, tmp_path):
    patient, values = (
        clinic.patient(AWKWARD_NAME, birth_date="1970-05-04", sex="female"),
        sleeping(200),
    )
    path = f"/nights/{clinic.night(patient, values)['id']}"
    clinic.clinician.post(f"{path}/comments", text="*not bold* $x$ // no comment")
    clinic.clinician.post(f"{path}/signature", revision=1)
    report = clinic.clinician.get(f"{path}/report")

    text = pdf_text(download(clinic.clinician, f"{path}/report.pdf"))
    for expected in (
        AWKWARD_NAME,
        "*not bold* $x$ // no comment",
        "Signed by Clinician",
        f"{report['ahi']:.1f} /h",
    ):
        assert expected in text

    (row,) = csv_rows(clinic.clinician, f"/patients/{patient}/nights.csv")
    assert (row["patient"], float(row["ahi"])) == (f"'{AWKWARD_NAME}", report["ahi"])
    assert [row["stage"] for row in csv_rows(clinic.clinician, f"{path}/epochs.csv")] == report[
        "stages"
    ]

    edf = tmp_path / "night.edf"
    edf.write_bytes(download(clinic.clinician, f"{path}/recording.edf"))
    with pyedflib.EdfReader(str(edf)) as reader:
        np.testing.assert_allclose(reader.readSignal(0), values, atol=np.ptp(values) / 60_000)
        assert reader.getStartdatetime() == EVENING.replace(tzinfo=None)
    scoring = read_scoring(edf).aligned(read_recording(edf))
    assert (list(scoring.hypnogram.stages), len(scoring.events)) == (
        report["stages"],
        len(report["events"]),
    )

    bundle = json.loads(download(clinic.clinician, f"{path}/fhir.json"))
    Bundle.model_validate(bundle)
    resources = {entry["fullUrl"]: entry["resource"] for entry in bundle["entry"]}
    diagnostic = bundle["entry"][0]["resource"]
    assert diagnostic["status"] == "final"
    assert resources[diagnostic["subject"]["reference"]]["name"] == [{"text": AWKWARD_NAME}]
    results = [resources[each["reference"]] for each in diagnostic["result"]]
    by_code = {
        each["code"]["coding"][0]["code"]: each["valueQuantity"]["value"] for each in results
    }
    assert (by_code["93832-4"], by_code["ahi"]) == (report["statistics"]["tst_min"], report["ahi"])

    me = clinic.account("patient", patient)
    with zipfile.ZipFile(io.BytesIO(download(me, f"/patients/{patient}/data.zip"))) as archive:
        assert json.loads(archive.read("patient.json"))["name"] == AWKWARD_NAME
        assert "no comment" in archive.read("comments.json").decode()
        (name,) = (name for name in archive.namelist() if name.endswith("revision-1.json"))
        assert json.loads(archive.read(name)) == report
        assert sum(name.endswith(".edf") for name in archive.namelist()) == 1


def test_corrected_nights_export_as_a_folder_to_train_on(clinic, tmp_path):
    patient = clinic.patient("Not In Training Data")
    clinic.night(clinic.patient(), steady(20))
    path = f"/nights/{clinic.night(patient, steady(20))['id']}"
    stages = [
        {"first_epoch": 0, "last_epoch": 39, "stage": "deep"},
        {"first_epoch": 5, "last_epoch": 5, "stage": "rem"},
    ]
    clinic.clinician.post(f"{path}/corrections", revision=1, stages=stages)
    content = download(clinic.clinician, "/clinic/corrected-nights.zip")
    zipfile.ZipFile(io.BytesIO(content)).extractall(tmp_path)
    assert not any(b"Not In Training" in file.read_bytes() for file in tmp_path.iterdir())
    (night,) = find_nights(tmp_path)
    assert night.patient == patient
    assert (
        list(read_scoring(night.scorings[0]).hypnogram.stages)
        == ["deep"] * 5 + ["rem"] + ["deep"] * 34
    )
