"""Nights from streams with outages, hum and other records beside them."""

from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from nightwave_platform.store.signal.tiles import prune_tiles, signal_trouble
from nightwave_platform.store.tables import Stream, Tile
from tests.platform.recordings import empty_bed, fan, later, minutes_of, severe, uploaded
from tests.platform.support import EVENING, LONG_AGO, WAIT_S, as_csv, blocks_of, steady
from tests.platform.waiting import wait_for


def blocks(*parts, start=EVENING):
    """Of five minutes each."""
    return blocks_of(np.concatenate(parts), start, block_s=300)


def stream_id(db, device):
    return db.scalar(select(Stream.id).filter_by(device_id=device.id))


def spans(start_min, end_min):
    return lambda nights: minutes_of(nights[0]) == pytest.approx((start_min, end_min), abs=5)


def test_a_gap_of_100_minutes_leaves_one_severe_night(clinic):
    patient, whole = clinic.patient(), blocks(severe(280))
    clinic.device(patient).send(whole[:18] + whole[38:])
    (night,) = clinic.nights(patient, 1, spans(0, 280))
    report = clinic.admin.get(f"/nights/{night['id']}/report")
    assert (night["is_main"], report["severity"]) == (True, "severe")
    assert set(report["epoch_evidence"][182:378]) == {"no_data"}
    assert report["statistics"]["se_percent"] is None


def test_an_empty_bed_for_as_long_makes_two_nights(clinic):
    patient = clinic.patient()
    clinic.device(patient).send(blocks(steady(20), empty_bed(110), steady(20)))
    first, second = clinic.nights(patient, 2)
    assert minutes_of(first) + minutes_of(second) == pytest.approx((0, 20, 130, 150), abs=5)


def test_no_data_before_the_first_breath_leaves_latency_unknown_until_it_arrives(clinic):
    patient, whole = clinic.patient(), blocks(empty_bed(60), steady(70), empty_bed(15))
    device = clinic.device(patient)
    device.send(whole[:3] + whole[12:])
    (night,) = clinic.nights(patient, 1, spans(60, 130))
    assert night["summary"]["sol_min"] is None
    assert "sol_min" in night["summary"]["unsupported"]

    device.send(whole[3:12])
    clinic.nights(patient, 1, lambda nights: nights[0]["summary"]["sol_min"] is not None)


def test_a_fan_makes_no_night_and_prolongs_none(clinic, db):
    patient = clinic.patient()
    device, whole = clinic.device(patient), blocks(fan(200), steady(40), fan(60))
    device.send(whole[:40])
    stream = stream_id(db, device)
    wait_for("the verdict", lambda: signal_trouble(db, stream, LONG_AGO), WAIT_S)
    assert clinic.admin.get(f"/patients/{patient}/nights")["items"] == []

    device.send(whole[40:])
    clinic.nights(patient, 1, spans(200, 240))
    assert not signal_trouble(db, stream, LONG_AGO)


def test_a_severe_upload_inside_a_longer_device_night_counts_in_its_place(clinic):
    patient = clinic.patient()
    clinic.night(patient, steady(200))
    content = as_csv(severe(170))
    uploaded(clinic, patient, content, "night.csv", start=later(10).isoformat())
    streamed, severe_night = clinic.nights(patient, 2)
    assert (severe_night["counts"], severe_night["is_main"]) == (True, True)
    assert (streamed["counts"], streamed["outranked_by_id"]) == (False, severe_night["id"])
    assert "(severe)" in streamed["disagreement"] == severe_night["disagreement"]

    clinic.admin.post(f"/nights/{severe_night['id']}/withdrawal", reason="Somebody else's file")
    (streamed,) = clinic.nights(patient, 1)
    assert (streamed["counts"], streamed["is_main"], streamed["disagreement"]) == (True, True, None)


def test_a_whole_days_file_is_trimmed_to_its_night(clinic, reference_data):
    content = (reference_data / "cases" / "c01_in_24h.edf").read_bytes()
    (night,) = uploaded(clinic, clinic.patient(), content, start=EVENING.isoformat())["nights"]
    start_min, end_min = minutes_of(night)
    assert end_min - start_min == pytest.approx(466, abs=10)
    assert night["summary"]["severity"] == "normal"


def test_late_data_finds_its_night_after_the_tiles_were_pruned(clinic, db):
    patient = clinic.patient()
    device, whole = clinic.device(patient), blocks(steady(90))
    device.send(whole[:16] + blocks(steady(15), start=EVENING + timedelta(days=20)))
    first, _ = clinic.nights(patient, 2, spans(0, 80))
    old = select(func.count()).where(
        Tile.stream_id == stream_id(db, device), Tile.start_us < later(600).timestamp() * 1e6
    )

    def pruned():
        with Session(clinic.stack.engine) as session, session.begin():
            prune_tiles(session, 1000)
        return db.scalar(old) == 0

    wait_for("pruning", pruned, WAIT_S)
    device.send(whole[16:])
    assert clinic.nights(patient, 2, spans(0, 90))[0]["id"] == first["id"]


def test_tiles_that_hold_only_presence_still_give_their_night(clinic, db):
    patient = clinic.patient()
    device, whole = clinic.device(patient), blocks(steady(90))
    device.send(whole[:16])
    (night,) = clinic.nights(patient, 1, spans(0, 80))
    own = Tile.stream_id == stream_id(db, device)
    db.execute(update(Tile).where(own).values(empty=None, unusable=None))
    device.send(whole[16:])
    (longer,) = clinic.nights(patient, 1, spans(0, 90))
    assert (longer["id"], longer["starts_at"]) == (night["id"], night["starts_at"])
