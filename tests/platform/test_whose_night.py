"""Wrong clocks, handovers and erasures, as a bare MQTT client brings them about."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave import clock, wire
from nightwave_api.patients.erasure import erase_patient
from nightwave_platform.store.signal.blocks import count_frames
from nightwave_platform.store.tables import HeldBlock, LiveEpochRow, Patient, Stream
from tests.platform.support import EVENING, RATE_HZ, blocks_of, receive_epochs, steady
from tests.platform.waiting import wait_for

MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)


def recording(minutes, start, **options):
    return blocks_of(steady(minutes), start, **{"last": True} | options)


def say_time(clinic, device, offset, **status):
    """Send a status by a clock that is `offset` ahead, and wait until it has been read."""
    before = shown(clinic, device)["status_at"]
    said = wire.Status(online=True, clock_s=(clock.now() + offset).timestamp(), **status)
    device.report(said.model_dump_json())
    wait_for("the status", lambda: shown(clinic, device)["status_at"] != before)


def shown(clinic, device):
    return clinic.admin.get(f"/devices/{device.id}")


def held(clinic, device):
    return clinic.admin.get(f"/devices/{device.id}/held-signal")["items"]


def hand_over(clinic, device, **dates):
    patient = clinic.patient("Next")
    clinic.admin.post(f"/devices/{device.id}/assignments", patient_id=patient, **dates)
    return patient


def stream_of(db, device):
    return db.scalar(select(Stream.id).filter_by(device_id=device.id))


def stored_min(db, device):
    return count_frames(db, stream_of(db, device)) / RATE_HZ / 60


def nights_of(clinic, patient):
    nights = clinic.admin.get(f"/patients/{patient}/nights")["items"]
    return [night for night in nights if night["status"] != "withdrawn"]


def assert_near(text, moment):
    assert abs(datetime.fromisoformat(text) - moment) < MINUTE


@pytest.mark.whole_stack
def test_signal_dated_after_a_handover_but_sent_before_is_not_the_next_patients(clinic, db):
    first = clinic.patient("First")
    device, sent_at = clinic.device(first), clock.now()
    early = recording(60, sent_at)
    with clinic.admin.watch(patient_ids=[first], after=0) as live:
        device.send(early)
        receive_epochs(live, 120)
    (misdated,) = clinic.nights(first, 1)

    second = hand_over(clinic, device)
    (hold,) = held(clinic, device)
    assert (hold["reason"], hold["holder"]["id"], hold["duration_s"]) == ("handover", first, 3600)
    assert stored_min(db, device) == 0
    assert clinic.account("patient", first).request("GET", f"/nights/{misdated['id']}").is_error
    device.send(early[::5])

    # The next patient's own signal takes the same time, live and in the report.
    with clinic.admin.watch(patient_ids=[second], after=0) as live:
        device.send(recording(10, clock.now()))
        epochs, _ = receive_epochs(live, 19)
    assert len(epochs) <= 20
    assert clinic.nights(second, 1)[0]["summary"]["tib_min"] == 10

    clinic.admin.post(f"/devices/{device.id}/held-signal/{hold['id']}/placement")
    placed = wait_for("a night", lambda: [n for n in nights_of(clinic, first) if n["summary"]])
    assert [night["summary"]["tib_min"] for night in placed] == [60]
    assert_near(placed[0]["ends_at"], sent_at)
    device.send(early[::5])
    assert (stored_min(db, device), held(clinic, device)) == (70, [])


def test_a_clock_ahead_is_held_until_a_status_explains_it_and_then_corrected(clinic, db):
    patient = clinic.patient()
    device, began = clinic.device(patient), clock.now() - 20 * MINUTE
    blocks = recording(20, began + 8 * HOUR)
    device.send(blocks[:15])
    assert [hold["reason"] for hold in held(clinic, device)] == ["ahead"]
    assert (stored_min(db, device), shown(clinic, device)["held_s"]) == (0, 900)

    say_time(clinic, device, 8 * HOUR)
    device.send(blocks[15:])
    (night,) = clinic.nights(patient, 1, lambda nights: nights[0]["summary"]["tib_min"] >= 19.5)
    assert_near(night["starts_at"], began)
    device.send(blocks)
    assert (stored_min(db, device), held(clinic, device)) == (20, [])
    corrections = clinic.admin.get(f"/devices/{device.id}/clock-corrections")["items"]
    assert [each["shift_s"] for each in corrections] == [pytest.approx(-8 * 3600, abs=30)]


@pytest.mark.parametrize("status_first", [True, False])
@pytest.mark.whole_stack
def test_a_clock_three_days_behind_puts_no_night_on_the_previous_patient(clinic, db, status_first):
    first = clinic.patient("First")
    device = clinic.device(first)
    second = hand_over(clinic, device)
    if status_first:
        say_time(clinic, device, -3 * DAY, outbox_blocks=0)
    device.send(recording(30, clock.now() - 3 * DAY - 30 * MINUTE))
    if not status_first:
        clinic.nights(first, 1)
        say_time(clinic, device, -3 * DAY, outbox_blocks=0)

    (hold,) = wait_for("a hold", lambda: held(clinic, device))
    assert (hold["reason"], hold["holder"]["id"]) == ("wrong_clock", second)
    assert_near(hold["suggested_starts_at"], clock.now() - 30 * MINUTE)
    assert (stored_min(db, device), nights_of(clinic, first)) == (0, [])
    assert not db.scalar(select(func.count()).where(LiveEpochRow.patient_id == first))

    # What the same clock dates from now on is certainly the new patient's.
    device.send(recording(10, clock.now() - 3 * DAY))
    assert_near(clinic.nights(second, 1)[0]["ends_at"], clock.now() + 9.5 * MINUTE)
    clinic.admin.call("DELETE", f"/devices/{device.id}/held-signal/{hold['id']}")
    assert not db.scalar(select(func.count()).where(HeldBlock.stream_id == stream_of(db, device)))


def test_a_clock_that_steps_back_within_a_boot_loses_nothing(clinic):
    patient, values = clinic.patient(), steady(140)
    device, blocks = clinic.device(patient), blocks_of(values, EVENING, block_s=300, last=True)
    blocks[14:] = [replace(block, start_us=block.start_us - 3600 * 10**6) for block in blocks[14:]]
    device.send(blocks)
    (night,) = clinic.nights(patient, 1, lambda nights: nights[0]["summary"]["tib_min"] == 140)
    device.send(blocks)
    waveform = clinic.admin.get(f"/nights/{night['id']}/waveform", points=100_000)
    np.testing.assert_array_equal(np.float32(waveform["low"]), values)


def test_an_erased_patients_backlog_and_future_signal_go_to_nobody(clinic, db):
    erased = clinic.patient()
    device = clinic.device(erased)
    running_ahead = recording(40, clock.now())
    device.send(running_ahead[:20] + recording(5, clock.now() + 8 * HOUR))
    clinic.admin.call("DELETE", f"/patients/{erased}")

    for block in (*recording(2, EVENING), running_ahead[20], *recording(1, clock.now() + 9 * HOUR)):
        ack = device.ask(wire.encode(block))
        assert (ack.boot, ack.seqs) == (block.boot, [])
        assert [(each.seq, each.discard) for each in ack.refused] == [(block.seq, True)]
    refused = clinic.admin.get(f"/devices/{device.id}/refused-messages")["items"]
    assert {each["message_base64"] for each in refused} == {""}
    assert (stored_min(db, device), held(clinic, device)) == (0, [])

    following = hand_over(clinic, device, starts_at="2024-01-01T00:00:00Z")
    device.send(recording(10, clock.now()))
    assert clinic.nights(following, 1)[0]["summary"]["tib_min"] == 10


@pytest.mark.whole_stack
def test_an_erasure_holds_up_only_its_own_device(clinic, db):
    erased = clinic.patient()
    own, other = clinic.device(erased), clinic.device()
    (block,) = recording(1, EVENING)
    with Session(clinic.stack.engine) as erasing, erasing.begin():
        erase_patient(erasing, erasing.get_one(Patient, erased))
        own.client.publish(own.mqtt.data_topic, wire.encode(block), 1).wait_for_publish()
        for _ in range(2):
            other.send(recording(1, EVENING))
        assert own.inbox.empty()
    assert own.ask(wire.encode(block)).refused[0].discard
    assert stored_min(db, own) == 0


def test_correcting_a_handover_moves_the_night_to_the_right_patient(clinic):
    first = clinic.patient("First")
    device = clinic.device(first)
    device.send(recording(15, EVENING) + recording(20, EVENING + DAY))
    kept, moved = clinic.nights(first, 2)
    second = hand_over(clinic, device)
    path = f"/devices/{device.id}/assignments"
    new, old = (f"{path}/{each['id']}" for each in clinic.admin.get(path)["items"])
    noon = (EVENING + 14 * HOUR).isoformat()

    for change, status in (({"starts_at": noon}, 409), ({"ends_at": noon}, 422)):
        assert clinic.admin.request("PATCH", new, json=change).status_code == status
    clinic.admin.call("PATCH", old, json={"ends_at": noon})
    assert [night["id"] for night in nights_of(clinic, first)] == [kept["id"]]
    assert clinic.account("patient", first).request("GET", f"/nights/{moved['id']}").is_error
    clinic.admin.call("PATCH", new, json={"starts_at": noon})
    assert clinic.nights(second, 1)[0]["starts_at"] == moved["starts_at"]


def test_a_patient_sees_their_own_devices_and_nothing_of_the_other_bed(clinic):
    patient, partner = clinic.patient(), clinic.patient("The Partner")
    radar, oximeter = clinic.device(patient), clinic.device(patient)
    clinic.admin.post(f"/devices/{radar.id}/assignments", patient_id=partner, bed=1)
    say_time(clinic, radar, timedelta(), sensor_connected=False)

    answer = clinic.account("patient", patient).request("GET", f"/patients/{patient}/devices")
    devices = {each["id"]: each for each in answer.json()["items"]}
    assert (devices[radar.id]["state"], devices[oximeter.id]["state"]) == ("idle", "new")
    assert "cable" in devices[radar.id]["advice"]
    assert partner not in answer.text
    assert "The Partner" not in answer.text
