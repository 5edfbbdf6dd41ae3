"""Replicas, stuck clients, dying workers, probes and logs, on the shared stack."""

import json
import socket
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import urlsplit
from uuid import UUID

import psutil
import pytest
from sqlalchemy import func, insert, select, text, update
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from benchmarks._faults import ward
from nightwave import wire
from nightwave_cli.services import Service
from nightwave_platform.runtime.notices import connect_redis
from nightwave_platform.store.tables import Job, LiveEpochRow, Night
from tests.platform.support import (
    EVENING,
    PASSWORD,
    WAIT_S,
    Device,
    blocks_of,
    onsets_s,
    receive_epochs,
    steady,
    stranger,
    workers_suspended,
)
from tests.platform.waiting import wait_for

pytestmark = pytest.mark.whole_stack

WAITING = text(
    "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query LIKE 'SELECT%'"
)


def ops_port(stack, name):
    return stack.state.ports[f"{name}-ops"]


@contextmanager
def stuck_analysis(stack, clinic, db):
    """A night whose next analysis cannot end. Yields it, and a look at the backends that wait."""
    night = clinic.night(clinic.patient(), steady(15))
    with stack.engine.connect() as holder:
        own = select(Night.id).where(Night.id == UUID(night["id"]))
        holder.execute(own.with_for_update(key_share=True))
        clinic.admin.post(f"/nights/{night['id']}/analysis")
        yield night, lambda: set(db.scalars(WAITING))


def test_the_tally_notices_a_lost_a_changed_and_a_doubled_sample(clinic, stack):
    bed, values = ward.AssignedDevice.new(clinic.admin), steady(4)
    blocks = blocks_of(values, ward.EVENING)
    changed = blocks[1].values.copy()
    changed[7] += 1
    device = Device(bed.credentials)
    device.send([blocks[0], replace(blocks[1], values=changed), blocks[3]])
    device.send([replace(blocks[3], boot=1)])
    device.close()
    assert ward.tally(stack, bed, values) == (300 + 1, 300 + 1)


def test_two_replicas_share_the_work_and_the_survivor_leaves_no_gap(clinic, stack, db):
    beds = ward.beds_of_both_replicas(clinic.admin)
    devices = [Device(bed.credentials) for bed in beds]
    values = steady(20)
    blocks = blocks_of(values, EVENING, block_s=30, last=True)
    hello = {"token": clinic.admin.token, "patient_ids": [bed.patient_id for bed in beds]}
    with ward.replicas(stack, *Service) as second:
        for kind in ("ingest", "realtime"):
            for port in (second[kind].ops_port, ops_port(stack, kind)):
                ward.await_shards(port, wire.SHARDS // 2)
        with connect(f"ws{second['api'].url[4:]}/api/v1/live", proxy=None) as live:
            live.send(json.dumps(hello | {"after": 0}))
            for device in devices:
                device.send(blocks[:20])
            before, cursor = receive_epochs(live, 40)
        stored = ward.metrics(second["ingest"].ops_port)["nightwave_ingest_messages_total:stored"]
        assert stored == 20
        wait_for(
            "the second replica's share",
            lambda: ward.metrics(second["realtime"].ops_port)["nightwave_live_epochs_total"] >= 20,
        )
        with stuck_analysis(stack, clinic, db) as (_, waiting):
            wait_for("one worker to be busy", waiting)
            assert clinic.night(clinic.patient(), steady(15))["status"] == "ready"

        for device in devices:
            for block in blocks[20:30]:
                device.client.publish(device.mqtt.data_topic, wire.encode(block, "float32"), 1)
        for replica in second.values():
            ward.kill_family(replica.process.pid)
    with clinic.admin.watch(patient_ids=hello["patient_ids"], after=cursor) as live:
        for device in devices:
            device.send(blocks[20:])
            device.close()
        after, _ = receive_epochs(live, 40)
    for bed in beds:
        own = [each for each in before + after if each["patient_id"] == bed.patient_id]
        assert onsets_s(own) == list(range(0, 1200, 30))
        clinic.nights(bed.patient_id, 1, lambda nights: nights[0]["summary"]["tib_min"] == 20)


def test_an_analysis_that_kills_its_worker_every_time_fails_visibly(clinic, stack, db):
    service = psutil.Process(stack.supervisor.pid("inference"))
    with stuck_analysis(stack, clinic, db) as (night, waiting):
        path, killed = f"/nights/{night['id']}", set()

        def kill_until_failed():
            if new := waiting() - killed:
                killed.update(new)
                for worker in service.children():
                    worker.kill()
                # Without the growing pause before the next attempt.
                db.execute(update(Job).where(Job.subject == night["id"]).values(due_at=func.now()))
            return clinic.admin.get(path)["status"] == "failed"

        wait_for("the night to fail", kill_until_failed, 3 * WAIT_S)
        assert len(killed) == 5
        assert clinic.night(clinic.patient(), steady(15))["status"] == "ready"
    assert clinic.admin.get(path)["error"] == "the worker stopped during every attempt"
    # The queue is measured only every few seconds.
    port = ops_port(stack, "inference")
    wait_for("the metric", lambda: ward.metrics(port)["nightwave_jobs_failed"] >= 1, WAIT_S)


def test_viewers_that_stop_reading_hold_nobody_up(clinic, stack, db):
    slow, patient = clinic.patient(), clinic.patient()
    with clinic.admin.watch(patient_ids=[slow], after=0) as live:
        clinic.device(slow).send(blocks_of(steady(0.5), EVENING))
        receive_epochs(live, 1)
    # More than the kernel's buffers hold, so that the server's writes really stall.
    number = func.generate_series(1, 400)
    same = [
        each for each in LiveEpochRow.__table__.c if each.name not in ("id", "start_at", "trace")
    ]
    copies = select(
        *same,
        LiveEpochRow.start_at - number * text("interval '30 s'"),
        func.convert_to(func.repeat("x", 4000), "UTF8"),
    ).where(LiveEpochRow.patient_id == UUID(slow))
    db.execute(insert(LiveEpochRow).from_select([*same, "start_at", "trace"], copies))

    address, stalled = urlsplit(stack.url), []
    hello = json.dumps({"token": clinic.admin.token, "patient_ids": [slow], "after": 0}).encode()
    try:
        # More of them than the API has database sessions.
        for _ in range(14):
            stalled.append(viewer := socket.socket())
            viewer.settimeout(WAIT_S)
            viewer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            viewer.connect((address.hostname, address.port))
            viewer.sendall(
                b"GET /api/v1/live HTTP/1.1\r\nHost: here\r\nUpgrade: websocket\r\n"
                b"Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
                b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
            )
            assert b" 101 " in viewer.recv(4096)
            viewer.sendall(b"\x81\xfe" + len(hello).to_bytes(2) + bytes(4) + hello)
            assert viewer.recv(1) == b"\x81"
        with clinic.admin.watch(patient_ids=[patient], after=0) as live:
            clinic.device(patient).send(blocks_of(steady(5), EVENING))
            assert len(receive_epochs(live, 10)[0]) == 10
        # They were served while the others were still connected, not after those timed out.
        assert all(
            each.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] == 1 for each in stalled
        )
    finally:
        for viewer in stalled:
            viewer.close()


def test_metrics_tell_of_lag_latency_and_the_queue(clinic, stack):
    before = {name: ward.metrics(ops_port(stack, name)) for name in Service}
    clinic.night(clinic.patient(), steady(15))
    for name, metric in (
        ("ingest", "nightwave_ingest_lag_seconds_count"),
        ("realtime", "nightwave_live_latency_seconds_count"),
    ):
        port, earlier = ops_port(stack, name), before[name][metric]
        wait_for(metric, lambda p=port, m=metric, e=earlier: ward.metrics(p)[m] > e)

    with workers_suspended(stack):
        clinic.device(clinic.patient()).send(blocks_of(steady(2), EVENING, last=True))
        port = ops_port(stack, "inference")
        wait_for("an old job", lambda: ward.metrics(port)["nightwave_queue_age_seconds"] > 1)


def test_logs_are_json_and_hold_no_patient_data_or_secret(clinic, stack):
    name = "Zebulon Quillfeather"
    patient = clinic.patient(name)
    device = clinic.device(patient)
    clinic.night(clinic.patient(name), steady(15))
    assert device.ask(json.dumps({"v": 1, "kind": name})).refused
    clinic.admin.request("GET", "/patients", params={"q": name})
    clinic.admin.request("POST", "/patients", json={"name": name, "time_zone": name})
    stranger(stack).post("/auth/login", json={"email": clinic.admin.email, "password": name})
    with connect_redis(stack.settings.redis_url.get_secret_value()) as redis:
        redis.client_kill_filter(skipme=True)

    secrets = [name.split()[1], clinic.admin.email, clinic.admin.token, PASSWORD]
    secrets += [
        device.mqtt.password,
        *(v for v in vars(stack.state).values() if isinstance(v, str)),
    ]
    logs = stack.settings.embedded_broker_dir.parent / "logs"
    wait_for("a complaint", lambda: "ConnectionError" in (logs / "inference.log").read_text())
    for path in logs.iterdir():
        assert [each for each in secrets if each in path.read_text()] == [], path
    for service in Service:
        for line in (logs / f"{service}.log").read_text().splitlines():
            assert line.startswith("{"), (service, line)
            assert json.loads(line)["service"] == service


def test_a_service_that_is_told_to_stop_finishes_its_work_and_exits_cleanly(clinic, stack, db):
    with ward.replicas(stack, *Service) as second, stack.supervisor.suspended("inference"):
        with (
            stuck_analysis(stack, clinic, db) as (night, waiting),
            connect(f"ws{second['api'].url[4:]}/api/v1/live", proxy=None) as live,
        ):
            wait_for("the second worker to be busy", waiting)
            live.send(json.dumps({"token": clinic.admin.token}))
            live.recv(WAIT_S)
            for replica in second.values():
                replica.process.terminate()
            for kind in ("api", "ingest", "realtime"):
                assert second[kind].process.wait(WAIT_S) == 0
            with pytest.raises(ConnectionClosed, match="1012"):
                while True:
                    live.recv(WAIT_S)
            assert second["inference"].process.poll() is None
        assert second["inference"].process.wait(WAIT_S) == 0
        assert clinic.admin.get(f"/nights/{night['id']}")["status"] == "ready"
    for kind in ("ingest", "realtime"):
        ward.await_shards(ops_port(stack, kind), wire.SHARDS)
