"""Radar streams through the running platform."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from uuid import UUID

import numpy as np
import pytest
from sqlalchemy.orm import Session

from nightwave.analysis.evidence.breathing import judge_breathing
from nightwave.beds import Site
from nightwave.signal.frames import Kind
from nightwave.sleep.room import BedArea
from nightwave_api.devices.assignments import assign, stream_of
from nightwave_lab.radar.homes import simulate_home
from nightwave_platform.store.signal.demodulation import RadarBreathing
from nightwave_platform.store.tables import Device, Patient
from tests.platform.support import EVENING, RATE_HZ, blocks_of, receive_epochs, steady
from tests.platform.waiting import wait_for

NOON = datetime(2025, 2, 3, 12, tzinfo=UTC)


@pytest.mark.whole_stack
def test_raw_iq_gives_presence_time_in_bed_and_live_stages(clinic):
    rng, empty = np.random.default_rng(0), 40 * 60 * RATE_HZ
    echo = np.concatenate([np.zeros(empty), np.exp(1j * 1.2 * steady(100)), np.zeros(empty)])
    iq = np.column_stack([echo.real + 3, echo.imag - 2]) + rng.normal(0, 0.02, (len(echo), 2))
    patient = clinic.patient()
    clinic.device(patient).send(blocks_of(iq.astype(np.float32), EVENING, kind=Kind.IQ))

    (night,) = clinic.nights(patient, 1, lambda nights: nights[0]["summary"]["tib_min"] > 95)
    assert night["summary"]["tib_min"] == pytest.approx(100, abs=3)
    assert night["summary"]["breathing_rate_per_min"] == pytest.approx(15, abs=1)
    with clinic.admin.watch(after=0) as live:
        epochs, _ = receive_epochs(live, 360)
    assert {(each["present"], each["stage"]) for each in epochs[10:70] + epochs[-60:]} == {
        (False, "unscored")
    }
    assert all(each["present"] and each["stage"] != "unscored" for each in epochs[100:270])


@pytest.mark.timeout(900)
def test_two_beds_under_one_radar_are_discovered_and_become_two_patients_nights(clinic):
    home = simulate_home(1001, days=7, beds=2, rate_hz=2)
    device = clinic.device()
    device.send(blocks_of(home.frames.values, NOON, block_s=300, kind=Kind.LOCATION, rate_hz=2))

    path = f"/devices/{device.id}"
    room = wait_for(
        "two beds",
        lambda: len((room := clinic.admin.get(f"{path}/room"))["beds"]) == 2 and room,
        300,
    )
    page = clinic.admin.request("GET", clinic.stack.url + path).text
    assert page.count("<polygon") == 2
    truths = [home.bed_under(BedArea(**bed["area"])) for bed in room["beds"]]
    assert sorted(truths) == [0, 1]

    last_nights = {}
    # In one transaction, so that the room's last night is gone through once and not twice.
    with Session(clinic.stack.engine) as db, db.begin():
        for bed, truth in zip(room["beds"], truths, strict=True):
            stays_s = [stay for stay in home.beds[truth].stays_s if stay[0] > (6 * 24 + 7) * 3600]
            entry, leaving = (NOON + timedelta(seconds=s) for s in (stays_s[0][0], stays_s[-1][1]))
            patient = clinic.patient()
            stream = stream_of(db, db.get_one(Device, UUID(device.id)), bed["bed"])
            assign(db, stream, db.get_one(Patient, UUID(patient)), entry - timedelta(minutes=30))
            last_nights[patient] = entry, leaving
    for patient, (entry, leaving) in last_nights.items():
        (night,) = clinic.nights(patient, 1, timeout_s=300)
        assert abs(datetime.fromisoformat(night["starts_at"]) - entry) < timedelta(minutes=3)
        assert night["summary"]["tib_min"] == pytest.approx(
            (leaving - entry).total_seconds() / 60, abs=4
        )


def test_frames_that_a_locating_radar_never_sent_are_no_data_and_not_an_empty_bed():
    home = simulate_home(1001, days=1, beds=1, rate_hz=2)
    stays = pairwise([(0, 0), *home.beds[0].stays_s])
    entry_s = next(
        entry_s
        for (_, left_s), (entry_s, exit_s) in stays
        if entry_s - left_s > 900 and exit_s - entry_s > 3600
    )
    frames = home.between(entry_s - 600, entry_s + 3000)
    blocks = blocks_of(frames.values, NOON, kind=Kind.LOCATION, rate_hz=2)
    corners_m = home.beds[0].centre_m + 0.5 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    site = Site(BedArea(outline_m=corners_m.tolist()), ())
    bed = RadarBreathing(blocks[0].start_us, blocks[-1].end_us, site)
    # Five minutes are lost, and later twenty.
    bed.add(blocks[:20] + blocks[25:35] + blocks[55:])
    states = list(judge_breathing(bed.result()).states)
    assert set(states[:15]) == {"empty"}
    assert set(states[41:49] + states[71:109]) == {"no_data"}
