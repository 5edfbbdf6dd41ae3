"""A stored night holds all its signals, and a revision keeps those that it was made from."""

from dataclasses import replace
from datetime import date
from uuid import UUID

import numpy as np
import pytest
from sqlalchemy import delete, select, update

from nightwave.analysis import analyze
from nightwave.clock import to_us
from nightwave.formats import read_recording
from nightwave.signal.frames import Kind
from nightwave.signal.recording import SignalKind
from nightwave.wire.cutting import as_tracks, cut_tracks
from nightwave_platform.store.signal.blocks import Span
from nightwave_platform.store.signal.removal import erase_signal
from nightwave_platform.store.tables import Chunk, Night, Revision
from tests.platform.recordings import as_edf, later, oximetry, sign, study, uploaded
from tests.platform.support import EVENING, WAIT_S, blocks_of, steady
from tests.platform.waiting import wait_for


def send(clinic, patient, recording, start=EVENING, *, last=True):
    blocks = cut_tracks(as_tracks(recording), 1, to_us(start), 300, last=last)
    clinic.device(patient).send(list(blocks))


def has_oximetry(nights):
    return nights[0]["summary"]["oximetry"] is not None and nights[0]["summary"]["ahi"] is not None


def test_an_upload_keeps_every_signal_and_gets_the_report_of_its_file(clinic, tmp_path):
    file = tmp_path / "study.edf"
    file.write_bytes(as_edf(study()))
    patient = clinic.patient(birth_date="2019-01-11")
    (night,) = uploaded(clinic, patient, file.read_bytes())["nights"]
    path, read = f"/nights/{night['id']}", read_recording(file)
    age_years = (date(2025, 1, 11) - date(2019, 1, 11)).days / 365.2425
    expected = analyze(replace(read, start=EVENING, age_years=age_years))
    assert clinic.admin.get(f"{path}/report") == expected.model_dump(mode="json")

    served = clinic.admin.get(f"{path}/signals", from_s=60, to_s=120)["signals"]
    assert [each["label"] for each in served] == [each.label for each in read.signals]
    assert len(served) > 4
    for shown, signal in zip(served, read.signals, strict=True):
        first, stop = (round(at_s * signal.rate_hz) for at_s in (60, 120))
        np.testing.assert_array_equal(np.array(shown["low"], np.float32), signal.values[first:stop])
    spo2 = clinic.admin.get(f"{path}/waveform", signal="spo2", from_s=60, to_s=120)
    assert spo2["low"] == next(each["low"] for each in served if each["unit"] == "%")
    assert len(clinic.admin.get(f"{path}/signals", from_s=10**5)["signals"]) == len(served)
    assert clinic.admin.request("GET", f"{path}/waveform?signal=eeg").status_code == 404


def test_an_oximeters_file_is_a_night_until_a_device_night_takes_it_in(clinic):
    patient = clinic.patient()
    (alone,) = uploaded(clinic, patient, as_edf(oximetry(), later(1)))["nights"]
    assert alone["summary"]["ahi"] is None
    assert alone["summary"]["oximetry"]["odi3"] > 15

    send(clinic, patient, study(SignalKind.CHEST))
    (night,) = clinic.nights(patient, 1, has_oximetry)
    assert night["attached_ids"] == [alone["id"]]
    report = clinic.admin.get(f"/nights/{night['id']}/report")
    (spo2,) = (each for each in report["signals"] if each["kind"] == "spo2")
    assert spo2["clock_offset_s"] == pytest.approx(60, abs=20)
    served = clinic.admin.get(f"/nights/{night['id']}/signals", from_s=600, to_s=660)["signals"]
    assert [(each["kind"], each["source"]) for each in served] == [
        ("chest", None),
        ("spo2", "upload"),
        ("pulse", "upload"),
    ]
    assert served[1]["start_s"] == pytest.approx(600, abs=1)

    clinic.admin.post(f"/nights/{alone['id']}/withdrawal", reason="The partner wore it")
    clinic.nights(patient, 1, lambda nights: nights[0]["summary"]["oximetry"] is None)
    earlier = clinic.admin.get(f"/nights/{night['id']}/signals", revision=night["revision"])
    assert [each["kind"] for each in earlier["signals"]] == ["chest"]


def test_a_streaming_oximeter_joins_a_night_that_came_first_and_is_withdrawn_with_it(clinic):
    patient = clinic.patient()
    (night,) = uploaded(clinic, patient, as_edf(study(SignalKind.CHEST)))["nights"]
    send(clinic, patient, oximetry(), last=False)
    assert clinic.nights(patient, 1, has_oximetry)[0]["id"] == night["id"]

    clinic.admin.post(f"/nights/{night['id']}/withdrawal", reason="Wrong patient")
    assert clinic.admin.get(f"/patients/{patient}/nights")["items"] == []
    clinic.admin.call("DELETE", f"/nights/{night['id']}/withdrawal")
    assert len(clinic.nights(patient, 1, has_oximetry)[0]["attached_ids"]) == 1


@pytest.mark.parametrize("kind", [Kind.DISPLACEMENT, Kind.IQ])
def test_blocks_dated_into_a_signed_night_change_neither_waveform_nor_edf(clinic, db, kind):
    def blocks(values, start):
        if kind is Kind.IQ:
            values = np.column_stack([np.cos(values), np.sin(values)])
        return blocks_of(values, start, kind=kind, last=True)

    patient = clinic.patient()
    device = clinic.device(patient)
    device.send(blocks(steady(20), EVENING))
    (night,) = clinic.nights(patient, 1)
    sign(clinic, night)
    path = f"/nights/{night['id']}"

    def shown(**query):
        return [
            clinic.admin.request("GET", f"{path}/{what}", params=query).raise_for_status().content
            for what in ("waveform", "recording.edf")
        ]

    signed = shown()
    device.send(blocks(steady(10)[::-1] / 2, later(5)))
    wait_for("an analysis", lambda: clinic.admin.get(f"{path}/revisions")["total"] > 1, WAIT_S)
    assert shown() == signed
    assert shown(revision=2)[0] != signed[0]

    # As the first release stored it.
    first = update(Revision).filter_by(night_id=UUID(night["id"]), number=1)
    db.execute(first.values(samples=None))
    assert shown()[0] == signed[0]


def test_late_data_that_joins_two_signed_halves_keeps_both_reviews_in_view(clinic):
    patient = clinic.patient()
    device, blocks = clinic.device(patient), blocks_of(steady(410), EVENING, block_s=300)
    device.send(blocks[:4] + blocks[78:])
    halves = clinic.nights(patient, 2)
    for half, text in zip(halves, ("Early", "Late"), strict=True):
        sign(clinic, half)
        clinic.clinician.post(f"/nights/{half['id']}/comments", text=text)

    device.send(blocks[4:78])
    (night,) = clinic.nights(patient, 1, lambda nights: nights[0]["needs_new_review"])
    path = f"/nights/{night['id']}"
    revisions = clinic.admin.get(f"{path}/revisions")["items"]
    signed = [each["number"] for each in revisions if each["signed_at"]]
    assert [each["text"] for each in clinic.admin.get(f"{path}/comments")["items"]] == [
        "Early",
        "Late",
    ]
    waveforms = [clinic.admin.get(f"{path}/waveform", revision=number) for number in signed[::-1]]
    assert waveforms == [
        clinic.admin.get(f"/nights/{h['id']}/waveform", revision=1) for h in halves
    ]
    assert clinic.admin.get(f"/nights/{halves[1]['id']}")["superseded_by_id"] == night["id"]


@pytest.mark.parametrize("kinds", [(SignalKind.CHEST,), ()])
def test_a_whole_night_is_drawn_from_its_overview_as_it_would_be_from_its_blocks(clinic, db, kinds):
    patient, recording = clinic.patient(), study(*kinds)
    send(clinic, patient, recording)
    (night,) = clinic.nights(patient, 1)
    stream_id = db.get_one(Night, UUID(night["id"])).stream_id
    own = update(Night).filter_by(id=UUID(night["id"]))

    def shown():
        return [
            clinic.admin.get(f"/nights/{night['id']}/{what}", points=points)
            for what in ("waveform", "signals")
            for points in (180, 2000, 2777)
        ]

    kept, overview = shown(), db.scalar(select(Night.overview).filter_by(id=UUID(night["id"])))
    for served, signal in zip(kept[-1]["signals"], recording.signals, strict=True):
        assert 2777 / 2 < len(served["low"]) <= 2777
        firsts = np.arange(0, len(signal.values), round(served["step_s"] * signal.rate_hz))
        highs = np.fmax.reduceat(signal.values, firsts)
        np.testing.assert_allclose(np.array(served["high"], float), highs, atol=1e-5)
    db.execute(own.values(overview=None))
    assert shown() == kept

    db.execute(own.values(overview=overview))
    db.execute(delete(Chunk).filter_by(stream_id=stream_id))
    assert shown() == kept
    erase_signal(db, Span(stream_id, to_us(EVENING), to_us(later(1))))
    assert shown()[0]["low"] == []
