"""Live epochs from beds with several signals or devices, and after corrections."""

import json
from dataclasses import replace
from datetime import timedelta
from uuid import UUID

import numpy as np
import pytest
from sqlalchemy import select, text, update
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.clock import SECOND_US, to_us
from nightwave.signal.frames import Kind
from nightwave_platform.store.signal.chunk_format import Stored
from nightwave_platform.store.signal.live import Progress, store_live_epochs
from nightwave_platform.store.tables import Assignment, LiveCursor, Stream
from nightwave_realtime.cursor import BedCursor
from tests.platform.support import (
    EVENING,
    RATE_HZ,
    WAIT_S,
    blocks_of,
    onsets_s,
    receive_epochs,
    steady,
)
from tests.platform.waiting import wait_for

START_US = to_us(EVENING)


def one_boot(*signals):
    """The blocks of several signals, in the order and with the numbers that a device gives them."""
    blocks = sorted((block for blocks in signals for block in blocks), key=lambda b: b.end_us)
    return [replace(block, boot=blocks[0].boot, seq=seq) for seq, block in enumerate(blocks)]


def oximetry(minutes, start=EVENING):
    def readings(kind, value):
        values = np.full(minutes * 60, value, np.float32)
        return blocks_of(values, start, block_s=10, kind=kind, rate_hz=1)

    return readings(Kind.SPO2, 96) + readings(Kind.PULSE, 60) + readings(Kind.POSITION, 1)


def falling_off(values, at_min):
    """Only the amplifier's noise is left from then on."""
    after = np.arange(len(values)) >= at_min * 60 * RATE_HZ
    noise = np.random.default_rng(2).normal(0, 0.002, len(values))
    return np.where(after, noise, values).astype(np.float32)


def staged(clinic, patient, count):
    with clinic.admin.watch(patient_ids=[patient], after=0) as live:
        return receive_epochs(live, count)[0]


def epochs_taken(cursor, blocks, now_s):
    """Of each signal, when the blocks that have ended by `now_s` arrived as they ended."""
    now_us = START_US + now_s * SECOND_US
    stored = [Stored(b.start_us, b.end_us, b.end_us, wire.encode(b)) for b in blocks]
    in_span = sorted(b for b in stored if cursor.span.from_us < b.end_us <= now_us)
    cursor.note_blocks(now_us)
    return [round(each.duration_s / 30) for _, each in cursor.take(in_span, now_us, lambda _: None)]


def test_an_epoch_waits_for_a_signal_in_longer_blocks_but_not_for_one_that_stopped():
    chest = blocks_of(steady(5), EVENING, block_s=5, kind=Kind.CHEST)
    abdomen = blocks_of(steady(4 / 3), EVENING, block_s=20, kind=Kind.ABDOMEN)
    blocks, cursor = one_boot(chest, abdomen, oximetry(5)), BedCursor(1, 1, 0, START_US)
    taken = [epochs_taken(cursor, blocks, now_s) for now_s in (30, 40, 60, 90, 105, 120)]
    assert taken == [[], [1, 1], [1, 1], [], [1, 1], [1]]


def test_a_pause_in_one_signal_is_no_missing_block_but_a_lost_block_is_waited_for():
    chest = blocks_of(steady(2), EVENING, block_s=10, kind=Kind.CHEST)
    paused = one_boot(chest[:4], chest[5:], oximetry(2))
    assert epochs_taken(BedCursor(1, 1, 0, START_US), paused, 90) == [3]
    whole = one_boot(chest, oximetry(2))
    lost = [b for b in whole if (b.kind, b.start_us) != (Kind.CHEST, chest[4].start_us)]
    assert epochs_taken(BedCursor(1, 1, 0, START_US), lost, 90) == [1]


@pytest.mark.parametrize("offset_s", [0, 7, 29])
def test_epochs_fall_into_step_with_a_device_that_sends_whole_ones(offset_s):
    blocks = blocks_of(steady(3), EVENING + timedelta(seconds=offset_s), block_s=30)
    cursor = BedCursor(1, 1, 0, START_US)
    assert [epochs_taken(cursor, blocks, offset_s + 30 * n) for n in range(1, 6)] == [[1]] * 5
    assert cursor.read_us == blocks[4].end_us


def test_an_oximeter_alone_is_not_looked_at_again_until_it_sends_more():
    cursor, blocks = BedCursor(1, 1, 0, START_US), oximetry(2)
    assert [epochs_taken(cursor, blocks, 120) for _ in range(6)] == [[]] * 6
    tomorrow_us = START_US + 86_400 * SECOND_US
    assert not cursor.is_due(tomorrow_us)
    cursor.note_blocks(START_US + 130 * SECOND_US)
    assert cursor.is_due(tomorrow_us)


@pytest.mark.whole_stack
def test_when_a_belt_falls_off_the_other_carries_on_whatever_else_the_bed_sends(clinic):
    patient, values = clinic.patient(), steady(20)
    chest = blocks_of(falling_off(values, 8), EVENING, block_s=30, kind=Kind.CHEST)
    abdomen = blocks_of(-0.3 * values, EVENING, block_s=20, kind=Kind.ABDOMEN)
    clinic.device(patient).send(one_boot(chest, abdomen, oximetry(20)))
    epochs = staged(clinic, patient, 40)
    assert onsets_s(epochs) == list(range(0, 1200, 30))
    assert {each["evidence"] for each in epochs} == {"body"}
    assert all(12 < each["breathing_rate_per_min"] < 18 for each in epochs[2:])


@pytest.mark.whole_stack
def test_of_two_devices_the_one_that_sees_breathing_is_shown_and_an_oximeter_adds_nothing(clinic):
    patient, values = clinic.patient(), steady(20)
    clinic.device(patient).send(one_boot(oximetry(25)))
    clinic.device(patient).send(blocks_of(falling_off(values, 10), EVENING))
    first = staged(clinic, patient, 40)
    assert [each["evidence"] == "body" for each in first[2:19] + first[24:]] == [True] * 17 + [
        False
    ] * 16
    clinic.device(patient).send(blocks_of(values, EVENING - timedelta(seconds=7)))

    def bed_once_complete():
        bed = clinic.admin.get(f"/patients/{patient}/live")
        return bed["latest"][-1]["evidence"] == "body" and bed

    bed = wait_for("the second device's last epoch", bed_once_complete)
    assert bed["stages"][2:].count("unscored") <= 1
    second = onsets_s(staged(clinic, patient, 41)[40:])
    assert min(second) > 540


@pytest.mark.whole_stack
def test_live_history_follows_a_corrected_assignment_and_a_withdrawn_night(clinic, db):
    patient = clinic.patient()
    night = clinic.night(patient, steady(15))
    assert len(staged(clinic, patient, 30)) == 30

    def history():
        with clinic.admin.watch(patient_ids=[patient], after=0) as live:
            epochs = json.loads(live.recv(WAIT_S))["epochs"]
        return len(epochs), len(clinic.admin.get(f"/patients/{patient}/live")["latest"])

    own = update(Assignment).where(Assignment.patient_id == UUID(patient))
    db.execute(own.values(ends_at=EVENING + timedelta(seconds=310)))
    assert history() == (10, 2)
    db.execute(own.values(ends_at=None))
    clinic.admin.post(f"/nights/{night['id']}/withdrawal", reason="Somebody else slept there.")
    assert history() == (0, 0)


@pytest.mark.whole_stack
def test_what_was_staged_before_signal_was_taken_out_of_a_stream_is_not_stored(clinic, stack, db):
    device = clinic.device()
    stream_id = db.scalar(select(Stream.id).where(Stream.device_id == UUID(device.id)))
    db.execute(update(Stream).where(Stream.id == stream_id).values(rewinds=1))
    for rewinds, expected in ((0, None), (1, START_US)):
        with Session(stack.engine) as session, session.begin():
            store_live_epochs(session, [], [Progress(stream_id, stream_id, rewinds, START_US)])
        assert db.scalar(select(LiveCursor.next_us).filter_by(stream_id=stream_id)) == expected


@pytest.mark.whole_stack
def test_epochs_that_the_database_refuses_stop_neither_the_service_nor_the_bed(clinic, stack, db):
    patient, other = clinic.patient(), clinic.patient()
    devices, pid = [clinic.device(patient), clinic.device(other)], stack.supervisor.pid("realtime")
    blocks = blocks_of(steady(4), EVENING)
    refusal = f"CHECK (patient_id <> '{patient}') NOT VALID"
    db.execute(text(f"ALTER TABLE live_epochs ADD CONSTRAINT refusal {refusal}"))
    try:
        for device in devices:
            device.send(blocks[:2])
        assert len(staged(clinic, other, 4)) == 4
        cursor = (
            select(LiveCursor.next_us).join(Stream).where(Stream.device_id == UUID(devices[0].id))
        )
        wait_for("the cursor to pass them", lambda: db.scalar(cursor) == blocks[1].end_us)
    finally:
        db.execute(text("ALTER TABLE live_epochs DROP CONSTRAINT refusal"))
    devices[0].send(blocks[2:])
    assert onsets_s(staged(clinic, patient, 4)) == [120, 150, 180, 210]
    assert stack.supervisor.pid("realtime") == pid
