import base64
import json
import re
import runpy
import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import func, select, text

from nightwave import clock, wire
from nightwave.signal.frames import Kind
from nightwave.wire.assembly import assemble_signals
from nightwave_ingest.intake import Message, take_in
from nightwave_node.outbox import Outbox
from nightwave_node.replay import replay
from nightwave_node.uplink import Uplink
from nightwave_platform.store.signal.blocks import Span, count_frames, load_blocks
from nightwave_platform.store.signal.chunk_format import decoded
from nightwave_platform.store.tables import BlockRow, Chunk, Stream
from tests.platform.support import EVENING, PASSWORD, WAIT_S, blocks_of, kill, sleeping, steady
from tests.platform.waiting import wait_for
from tests.wire.test_signals import study


def stream_id(db, device):
    return db.scalar(select(Stream.id).where(Stream.device_id == device.id))


def rows(db, table, stream):
    return db.scalar(select(func.count()).where(table.stream_id == stream))


@pytest.mark.whole_stack
def test_the_documented_paho_client_is_acknowledged(clinic, db, tmp_path, monkeypatch, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "devices.md").read_text()
    example = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    assert "nightwave" not in re.findall(r"(?:import|from) (\w+)", example)
    (tmp_path / "example.py").write_text(example)
    monkeypatch.setattr("sys.argv", ["example.py", clinic.stack.url, clinic.admin.email, PASSWORD])
    runpy.run_path(str(tmp_path / "example.py"))

    assert json.loads(capsys.readouterr().out)["seqs"] == [0]
    (device,) = clinic.admin.get("/devices")["items"]
    assert (
        count_frames(db, db.scalar(select(Stream.id).where(Stream.device_id == device["id"]))) == 50
    )


@pytest.mark.whole_stack
def test_an_acknowledged_block_is_committed_and_a_resend_is_harmless(clinic, db):
    device = clinic.device()
    blocks = blocks_of(steady(10), EVENING)
    device.send(blocks)
    assert count_frames(db, stream_id(db, device)) == 3000
    device.send(blocks[::-1])
    assert count_frames(db, stream_id(db, device)) == 3000


def test_a_closed_night_is_compacted_whole_and_a_resend_is_still_harmless(clinic, db):
    patient, values = clinic.patient(), sleeping(130)
    device = clinic.device(patient)
    blocks = blocks_of(values, EVENING, block_s=10, last=True)
    device.send(blocks)
    (night,) = clinic.nights(patient, 1)
    stream = stream_id(db, device)
    assert rows(db, BlockRow, stream) == 0
    assert rows(db, Chunk, stream) <= 8

    device.send(blocks[::7])
    assert count_frames(db, stream) == len(values)
    waveform = clinic.admin.get(f"/nights/{night['id']}/waveform", points=100_000)
    np.testing.assert_array_equal(np.float32(waveform["low"]), values)


@pytest.mark.whole_stack
def test_malformed_messages_are_kept_and_stop_nothing(clinic):
    device = clinic.device()
    good = {"v": 1, "boot": 1, "seq": 5, "start": 1.7e9, "rate_hz": 1, "kind": "iq"}
    for payload, cause, seq in [
        (b"\x00\xff rubbish", "neither", None),
        (json.dumps(good | {"values": [1, 2, 3]}).encode(), "frames x 2", 5),
        (json.dumps(good | {"values": [[1, 2]], "start": 12}).encode(), "clock", 5),
        (b" " * 600_000, "at most", None),
        (json.dumps(good | {"values": [[1, 2]] * 70_000}).encode(), "at most", 5),
    ]:
        ack = device.ask(payload)
        assert (ack.seqs, ack.refused[0].seq) == ([], seq)
        assert cause in ack.refused[0].reason
    assert device.ask(json.dumps(good | {"values": [[1, 2]]})).seqs == [5]

    assert clinic.admin.get(f"/devices/{device.id}")["refused_messages"] == 5
    kept = clinic.admin.get(f"/devices/{device.id}/refused-messages")["items"]
    assert base64.b64decode(kept[-1]["message_base64"]) == b"\x00\xff rubbish"


@pytest.mark.parametrize("where", ["loose", "compacted", "held"])
def test_a_known_boot_and_seq_with_other_content_is_refused_every_time(clinic, db, where):
    device = clinic.device()
    start = clock.now() + timedelta(hours=8) if where == "held" else EVENING
    blocks = blocks_of(steady(3), start, last=where == "compacted")
    device.send(blocks)
    if where == "compacted":
        wait_for("compaction", lambda: rows(db, BlockRow, stream_id(db, device)) == 0)
    known = blocks[1]
    others = [
        replace(known, values=known.values + 1),
        replace(known, start_us=blocks[0].start_us),
        replace(known, start_us=known.start_us + 10**9),
        replace(known, kind=Kind.AIRFLOW),
    ]
    for other in others + others:
        ack = device.ask(wire.encode(other, "float32"))
        assert (ack.boot, ack.seqs, ack.refused[0].seq) == (known.boot, [], 1)
        assert "new boot" in ack.refused[0].reason
    assert device.ask(wire.encode(known, "float32")).seqs == [1]


def test_a_block_refused_for_its_date_stays_refused_when_that_date_comes(clinic, stack):
    device = clinic.device()
    (block,) = blocks_of(steady(1), clock.now() + timedelta(days=2))
    assert "a day ahead" in device.ask(wire.encode(block)).refused[0].reason
    later = Message(device.id, "data", wire.encode(block), block.end_us)
    ((_, ack),) = take_in(stack.engine, [later], 1).acks
    assert (ack.seqs, ack.refused[0].seq) == ([], 0)


@pytest.mark.whole_stack
def test_the_node_stops_resending_what_is_refused(clinic, tmp_path):
    credentials = clinic.admin.new_bed(clinic.patient(), "Node", EVENING)
    (block,) = blocks_of(steady(1), EVENING)
    with Outbox(tmp_path / "outbox") as outbox, Uplink(credentials, outbox) as uplink:
        for each in (block, replace(block, values=-block.values)):
            uplink.send(each)
            assert uplink.drain(WAIT_S)
        assert [refusal.seq for refusal in outbox.refusals(block.boot)] == [0]


@pytest.mark.whole_stack
def test_all_kinds_of_a_replay_come_back_from_their_chunks(clinic, db, tmp_path):
    credentials = clinic.admin.new_bed(clinic.patient(), "Node", EVENING)
    with Outbox(tmp_path / "outbox") as outbox, Uplink(credentials, outbox) as uplink:
        sent = replay(study(), uplink, start=EVENING)
    stream = db.scalar(select(Stream.id).filter_by(device_id=credentials.device_id))
    wait_for("compaction", lambda: rows(db, BlockRow, stream) == 0)
    assert sent == count_frames(db, stream) == sum(len(each.values) for each in study().signals)

    span = Span(stream, clock.to_us(EVENING), clock.to_us(EVENING) + clock.HOUR_US)
    signals = assemble_signals(decoded(load_blocks(db, [span])[0], join=True), *span[1:])
    for original, stored in zip(study().signals, signals, strict=True):
        assert (stored.kind, stored.onset_s) == (original.kind, original.onset_s)
        np.testing.assert_array_equal(stored.values, original.values)


@pytest.mark.whole_stack
def test_status_gives_health_and_the_clock_offset(clinic):
    device = clinic.device()
    assert clinic.admin.get(f"/devices/{device.id}")["state"] == "new"

    def after(status, state):
        device.client.publish(device.mqtt.status_topic, status.model_dump_json(), 1)
        return wait_for(
            state, lambda: (d := clinic.admin.get(f"/devices/{device.id}"))["state"] == state and d
        )

    seen = after(wire.Status(online=True, clock_s=time.time() + 600, outbox_blocks=7), "idle")
    assert 500 < seen["clock_offset_s"] <= 600
    assert seen["status"]["outbox_blocks"] == 7
    after(wire.Status(online=False), "offline")


@pytest.mark.whole_stack
def test_nothing_is_acknowledged_while_the_database_cannot_commit(clinic, db, stack):
    device = clinic.device()
    (block,) = blocks_of(steady(1), clock.now() - timedelta(hours=1))
    with stack.engine.begin() as holder:
        holder.execute(text("LOCK TABLE blocks IN SHARE MODE"))
        device.client.publish(device.mqtt.data_topic, wire.encode(block), 1)
        blocked = "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = 'blocks'::regclass"
        wait_for("ingest to block", lambda: db.connection().exec_driver_sql(blocked).scalar())
        assert device.inbox.empty()
        kill(stack, "ingest")
    assert count_frames(db, stream_id(db, device)) == 0
    device.send([block])
    assert count_frames(db, stream_id(db, device)) == 300
