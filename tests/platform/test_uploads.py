"""Previewing, cancelling and moving uploads, and what they cost."""

import io
import socket
import subprocess
import sys
import zipfile
from datetime import timedelta
from urllib.parse import urlsplit
from uuid import UUID, uuid4

import pytest
from sqlalchemy import func, select, text

from nightwave.formats import read_cpap_use
from nightwave_platform.store.clinic.uploads import cpap_hours
from nightwave_platform.store.tables import Night, Stream
from tests.platform.recordings import as_edf, later, sign, study, upload, uploaded
from tests.platform.support import EVENING, RATE_HZ, WAIT_S, as_csv, steady
from tests.platform.waiting import wait_for

NAP = {"content": as_csv(steady(15)), "filename": "nap.csv", "start": EVENING.isoformat()}


def nights_of(clinic, patient):
    return clinic.admin.get(f"/patients/{patient}/nights")["items"]


def test_a_preview_shows_channels_dates_and_overlaps_and_stores_nothing(clinic):
    patient = clinic.patient(time_zone="Asia/Tokyo")
    undated = upload(clinic, patient, NAP["content"], "nap.csv", "upload-previews").json()
    assert (undated["nights"], list(undated["choices"])) == ([], ["start"])
    assert "“Start”" in undated["problem"]

    preview = upload(clinic, patient, as_edf(study()), route="upload-previews").json()
    assert len([each for each in preview["channels"] if each["used_as"]]) == len(study().signals)
    assert preview["channels"][0]["label"] == "Resp chest"
    night = {"number": None, "starts_at": "2025-01-10T22:00:07+09:00", "duration_s": 5400}
    assert preview["nights"] == [night | {"overlap": None}]
    assert nights_of(clinic, patient) == []

    uploaded(clinic, patient, **NAP | {"start": "2025-01-10T23:00:00"})
    preview = upload(clinic, patient, as_edf(study()), route="upload-previews").json()
    assert "the night of 11 Jan 2025" in preview["nights"][0]["overlap"]


def test_an_oximeter_read_every_ten_minutes_is_stored_and_gives_no_odi(reference_data, clinic):
    content = (reference_data / "cases/oximeters/spo2-every-10-min.csv").read_bytes()
    (night,) = uploaded(clinic, clinic.patient(), content, "ring.csv")["nights"]
    oximetry = night["summary"]["oximetry"]
    assert (oximetry["odi3"], night["summary"]["reason_codes"]["odi3"]) == (None, "slow_spo2")
    assert oximetry["mean_percent"] > 90


def test_the_nights_of_one_file_are_offered_and_stored_one_by_one(clinic):
    rows = (
        f"{(EVENING + timedelta(days=day, seconds=at / RATE_HZ)).isoformat()},{value}"
        for day in (0, 1)
        for at, value in enumerate(steady(65))
    )
    patient, content = clinic.patient(), "\n".join(["time,chest", *rows])
    preview = upload(clinic, patient, content, "two.csv", "upload-previews").json()
    assert ([each["number"] for each in preview["nights"]], preview["problem"]) == ([1, 2], None)
    assert upload(clinic, patient, content, "two.csv").status_code == 422
    (night,) = uploaded(clinic, patient, content, "two.csv", night=2)["nights"]
    assert night["date"] == "2025-01-12"


def test_an_overlapping_upload_asks_first_only_those_who_want_to_be_asked(clinic):
    patient = clinic.patient()
    uploaded(clinic, patient, **NAP)
    again, asking = NAP | {"start": later(5).isoformat()}, {"X-Ask-First": "yes"}
    asked = upload(clinic, patient, **again, headers=asking)
    assert (asked.status_code, asked.json()["question"]) == (409, "overlap")
    assert upload(clinic, patient, **again).status_code == 202


def test_an_upload_can_be_cancelled_before_and_after_it_arrives(clinic):
    patient, early, late = clinic.patient(), uuid4(), uuid4()
    clinic.clinician.call("DELETE", f"/patients/{patient}/uploads/{early}")
    assert upload(clinic, patient, **NAP, upload_id=early).status_code == 409

    assert upload(clinic, patient, **NAP, upload_id=late).status_code == 202
    clinic.clinician.call("DELETE", f"/patients/{patient}/uploads/{late}")
    assert clinic.admin.get(f"/patients/{patient}/uploads/{late}")["status"] == "cancelled"

    kept = uploaded(clinic, patient, **NAP)
    assert clinic.nights(patient, 1) == kept["nights"]
    sign(clinic, kept["nights"][0])
    refused = clinic.admin.request("DELETE", f"/patients/{patient}/uploads/{kept['id']}")
    assert refused.status_code == 409


def test_no_transaction_waits_for_a_file_and_a_sender_who_hangs_up_stores_nothing(clinic, db):
    patient, url, body = clinic.patient(), urlsplit(clinic.stack.url), NAP["content"].encode()
    head = (
        f"POST /api/v1/patients/{patient}/uploads?filename=a.csv&start=2025-01-10 HTTP/1.1\r\n"
        f"Host: {url.netloc}\r\nAuthorization: Bearer {clinic.clinician.token}\r\n"
        f"Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n"
    )
    began = db.scalar(select(func.now()))
    with socket.create_connection((url.hostname, url.port), WAIT_S) as connection:
        connection.sendall(head.encode())
        # The server says so when it begins to read the body.
        assert b"100 Continue" in connection.recv(100)
        waiting = text(
            "SELECT count(*) FROM pg_stat_activity WHERE state = 'idle in transaction'"
            " AND xact_start BETWEEN :began AND :now"
        ).bindparams(began=began, now=db.scalar(select(func.now())))
        wait_for("no transaction", lambda: db.scalar(waiting) == 0, 30)
        connection.sendall(body)
    # The same file would now be refused as a duplicate, or add a second night.
    kept = uploaded(clinic, patient, body, "a.csv", start="2025-01-10")
    assert clinic.nights(patient, 1) == kept["nights"]


def test_a_moved_upload_leaves_its_signed_night_behind_as_withdrawn(clinic, db):
    wrong, right = clinic.patient("Wrong"), clinic.patient("Right", time_zone="Asia/Tokyo")
    first = uploaded(clinic, wrong, **NAP)
    (night,) = first["nights"]
    sign(clinic, night)
    path, move = f"/patients/{wrong}/uploads/{first['id']}/move", {"reason": "Mixed up"}
    assert clinic.admin.request("POST", path, json=move).status_code == 422
    clinic.admin.post(path, patient_id=right, start="2025-02-01T23:00:00", **move)

    (moved,) = clinic.nights(right, 1)
    assert (moved["starts_at"], moved["signed_at"]) == ("2025-02-01T14:00:00Z", None)
    waveforms = [clinic.admin.get(f"/nights/{each['id']}/waveform") for each in (night, moved)]
    assert waveforms[0] == waveforms[1]
    assert nights_of(clinic, wrong) == []
    left = clinic.admin.get(f"/nights/{night['id']}")
    assert (left["status"], left["can_be_restored"]) == ("withdrawn", False)
    assert left["signed_at"]
    assert clinic.admin.request("POST", path, json=move | {"patient_id": right}).status_code == 409

    left_stream = db.scalar(select(Night.stream_id).filter_by(id=UUID(night["id"])))
    clinic.admin.call("DELETE", f"/patients/{right}")
    exists = select(Stream.id).filter_by(id=left_stream)
    wait_for("the erasure of what was left", lambda: db.scalar(exists) is None, WAIT_S)


def test_a_cpap_cards_hours_are_kept_until_its_upload_is_cancelled(
    clinic, db, reference_data, tmp_path
):
    card = io.BytesIO()
    with zipfile.ZipFile(card, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in (reference_data / "formats" / "resmed").rglob("*.edf"):
            archive.write(file, file.name)
    (tmp_path / "card.zip").write_bytes(card.getvalue())
    days = read_cpap_use(tmp_path / "card.zip")
    assert days

    patient = clinic.patient()
    stored = uploaded(clinic, patient, card.getvalue(), "card.zip", cpap_use_only=True)
    assert (stored["cpap_days"], stored["nights"]) == (len(days), [])
    by_morning = {each.day + timedelta(days=1): each.hours for each in days}
    assert cpap_hours(db, UUID(patient)) == by_morning
    clinic.admin.call("DELETE", f"/patients/{patient}/uploads/{stored['id']}")
    assert cpap_hours(db, UUID(patient)) == {}


_UNDER_A_CAP = """
import resource, sys
from pathlib import Path
from uuid import UUID

import numpy as np, psutil
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.analysis import analyze
from nightwave.clock import HOUR_US, to_us
from nightwave.formats import read_signal
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Recording
from nightwave.sleep.periods import Period
from nightwave.wire.binary import verify
from nightwave_api.uploads.storing import store_recording
from nightwave_platform.store.signal.blocks import Arrival, store_blocks
from nightwave_platform.store.database import connect
from nightwave_platform.store.signal.recordings import load_recording
from nightwave_platform.store.tables import Patient, Stream
from tests.platform.recordings import later
from tests.platform.support import EVENING, steady

url, patient, file = sys.argv[1:]
analyze(Recording(steady(20), 5))
cap = psutil.Process().memory_info().data + 600 * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))

with Session(connect(url)) as db:
    source = read_signal(Path(file))
    upload = store_recording(db, db.get_one(Patient, UUID(patient)), source, EVENING)
    streams = [db.get_one(Stream, upload.stream_id)]
    wave = steady(0.2, 1000)
    for kind, values in ((Kind.DISPLACEMENT, wave), (Kind.IQ, np.c_[np.cos(wave), np.sin(wave)])):
        streams.append(Stream())
        db.add(streams[-1])
        db.flush()
        for seq in (0, 1):
            block = wire.Block(1, seq, to_us(EVENING) + seq * 13 * HOUR_US, 1000, kind, values)
            store_blocks(db, [Arrival(streams[-1].id, verify(wire.encode(block)), 0)], 0)
    for stream in streams:
        recording = load_recording(db, stream, Period(EVENING, later(14 * 60)))
        print(round(analyze(recording).duration_s / 3600))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps a process's data")
def test_memory_follows_the_samples_and_not_the_span(clinic, tmp_path):
    """Twelve seconds at 1 kHz, twice and 13 hours apart: as a file, as blocks, and as raw radar."""
    rows = [
        f"{first_s + at / 1000:.3f},{value:.3f}"
        for first_s in (0, 13 * 3600)
        for at, value in enumerate(steady(0.2, 1000))
    ]
    file = tmp_path / "gap.csv"
    file.write_text("\n".join(["time_s,chest", *rows]))
    url = clinic.stack.settings.database_url.get_secret_value()
    command = [sys.executable, "-c", _UNDER_A_CAP, url, clinic.patient(), file]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.stdout.split() == ["13"] * 3, result.stderr[-3000:]
