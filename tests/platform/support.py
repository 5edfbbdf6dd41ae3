"""Clinics, people and devices that use a stack from outside."""

import atexit
import json
import os
import pkgutil
import queue
import secrets
import socket
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import cache, cached_property
from importlib import import_module

import httpx
import numpy as np
import psutil
from paho.mqtt.client import Client as MqttClient
from paho.mqtt.enums import CallbackAPIVersion
from sqlalchemy import select
from sqlalchemy.orm import Session
from websockets.sync.client import connect

from nightwave import wire
from nightwave.clock import to_us
from nightwave.signal.frames import Frames, Kind
from nightwave.wire.cutting import cut
from nightwave_api.access import Caller
from nightwave_api.clinics.schemas import NewClinic
from nightwave_api.clinics.service import create_clinic
from nightwave_api.users.schemas import NewUser
from nightwave_api.users.service import create_user
from nightwave_cli.client import Client
from nightwave_lab.simulator import simulate_night
from nightwave_platform.store import tables
from nightwave_platform.store.nights.reports import add_model_report
from nightwave_platform.store.tables import Assignment, Night, Stream, User
from tests.platform.in_process import DirectDevice, InProcess
from tests.platform.waiting import WAIT_S, wait_for
from tests.sleep.known import known_report

PASSWORD = "a long enough password"
AWKWARD_NAME = '=1+1 <b>"O\'Neil"</b> #strike[x] 王小明'
LONG_AGO = datetime(2020, 1, 1, tzinfo=UTC)
EVENING = datetime(2025, 1, 10, 22, 0, 7, tzinfo=UTC)
RATE_HZ = 5

# Held from the start, so that the stack can be told that webhooks may go there.
WEBHOOK_SOCKET = socket.create_server(("127.0.0.1", 0))
atexit.register(WEBHOOK_SOCKET.close)
WEBHOOK_ORIGIN = f"http://127.0.0.1:{WEBHOOK_SOCKET.getsockname()[1]}"


def declared_tables():
    """The metadata of every module of tables, whether or not anything has imported it yet."""
    for module in pkgutil.iter_modules(tables.__path__):
        import_module(f"{tables.__name__}.{module.name}")
    return tables.Base.metadata


def new_email():
    return f"{secrets.token_hex(6)}@example.org"


@cache
def _simulated():
    values = simulate_night(3, duration_s=9 * 3600, rate_hz=RATE_HZ).recording.values
    return np.nan_to_num(values, nan=float(np.nanmedian(values)))


def sleeping(minutes):
    return _simulated()[: round(minutes * 60 * RATE_HZ)]


def steady(minutes, rate_hz=RATE_HZ):
    """Calm breathing, with no sensor trouble. Its rate and depth wander as a person's do."""
    time_s = np.arange(round(minutes * 60 * rate_hz)) / rate_hz
    knots_s = np.arange(0, minutes * 60 + 12, 12)
    pace, depth = np.random.default_rng(1).normal(1, (0.08, 0.05), (len(knots_s), 2)).T
    breaths = np.cumsum(np.interp(time_s, knots_s, pace)) / (4 * rate_hz)
    noise = np.random.default_rng(0).normal(0, 0.02, len(time_s))
    wave = np.interp(time_s, knots_s, depth) * np.sin(2 * np.pi * breaths)
    return (wave + noise).astype(np.float32)


def as_csv(values):
    return "\n".join(
        ["time_s,chest", *(f"{at / RATE_HZ},{value}" for at, value in enumerate(values))]
    )


def blocks_of(values, start, *, block_s=60, last=False, kind=Kind.DISPLACEMENT, rate_hz=RATE_HZ):
    frames, size = Frames(kind, values, rate_hz), round(block_s * rate_hz)
    return list(cut(frames, secrets.randbits(48), to_us(start), size, last=last))


class Person(Client):
    def __init__(self, stack, email):
        super().__init__(stack.url, email, PASSWORD)
        self.email = email

    def request(self, method, path, **options):
        """The response, whatever its status."""
        headers = {"Authorization": f"Bearer {self.token}", **options.pop("headers", {})}
        return self._http.request(method, path, headers=headers, **options)

    @contextmanager
    def watch(self, **hello):
        with connect(self.live_url, proxy=None) as live:
            live.send(json.dumps({"token": self.token, **hello}))
            yield live


def stranger(stack):
    """A client that is not signed in. It keeps no connection, so it needs no closing."""
    limits = httpx.Limits(max_keepalive_connections=0)
    url = f"{stack.url}/api/v1"
    return httpx.Client(base_url=url, trust_env=False, timeout=WAIT_S, limits=limits)


def receive_epochs(live, count):
    """At least `count` epochs, and the cursor after them."""
    epochs = []

    def enough():
        message = json.loads(live.recv(WAIT_S))
        epochs.extend(message["epochs"])
        return len(epochs) >= count and message

    return epochs, wait_for(f"{count} live epochs", enough, WAIT_S)["cursor"]


def close_mqtt(client):
    """Stop a paho client's thread, and close the sockets that it leaves to the collector."""
    client.disconnect()
    client.loop_stop()
    client._reset_sockets()


def onsets_s(epochs):
    """Of live epochs, from EVENING."""
    return [(datetime.fromisoformat(each["start_at"]) - EVENING).total_seconds() for each in epochs]


class Device:
    """A bare MQTT client with a device's credentials."""

    def __init__(self, credentials, **override):
        self.mqtt = credentials.model_copy(update=override)
        self.id = credentials.device_id
        self.inbox = queue.Queue()
        self.granted = queue.Queue()
        self.client = MqttClient(
            CallbackAPIVersion.VERSION2, self.mqtt.client_id, reconnect_on_failure=False
        )
        self.client.username_pw_set(self.mqtt.username, self.mqtt.password)
        self.client.on_message = lambda _, __, message: self.inbox.put(message)
        self.client.on_subscribe = lambda _, __, ___, codes, ____: self.granted.put(codes[0])
        self.client.connect(self.mqtt.host, self.mqtt.port)
        self.client.loop_start()
        assert not self.subscribe(self.mqtt.ack_topic).is_failure

    def subscribe(self, topic):
        self.client.subscribe(topic, 1)
        return self.granted.get(timeout=WAIT_S)

    def report(self, status):
        self.client.publish(self.mqtt.status_topic, status, 1)

    def ask(self, payload):
        self.client.publish(self.mqtt.data_topic, payload, 1)
        return wire.Ack.model_validate_json(self.inbox.get(timeout=WAIT_S).payload)

    def send(self, blocks):
        """Until each is acknowledged."""
        waiting = {(block.boot, block.seq): block for block in blocks}
        for _ in range(WAIT_S // 3):
            for block in waiting.values():
                self.client.publish(self.mqtt.data_topic, wire.encode(block, "float32"), 1)
            with suppress(queue.Empty):
                while waiting:
                    ack = wire.Ack.model_validate_json(self.inbox.get(timeout=3).payload)
                    assert not ack.refused
                    for seq in ack.seqs:
                        waiting.pop((ack.boot, seq), None)
                return
        raise AssertionError(f"{len(waiting)} blocks were never acknowledged")

    def close(self):
        close_mqtt(self.client)


class Clinic:
    """Its accounts are made in this process, where hashing a password is cheap."""

    def __init__(self, stack):
        self.stack, self._devices = stack, []
        admin = {"email": new_email(), "name": "Admin", "password": PASSWORD}
        with self._as(User.is_operator, "POST /api/v1/clinics") as (db, operator):
            self.id = str(
                create_clinic(db, operator, NewClinic(name="Test clinic", admin=admin)).id
            )
        self.admin = Person(stack, admin["email"])

    @contextmanager
    def _as(self, who, action):
        with Session(self.stack.engine) as db, db.begin():
            yield db, Caller(db.scalars(select(User).where(who)).one(), None, action)

    @cached_property
    def clinician(self):
        return self.account("clinician")

    def account(self, role, patient_id=None):
        new = NewUser(
            email=new_email(),
            name=role.title(),
            password=PASSWORD,
            role=role,
            patient_id=patient_id,
        )
        with self._as(User.email == self.admin.email, "POST /api/v1/users") as (db, admin):
            create_user(db, admin, new)
        return Person(self.stack, new.email)

    def patient(self, name="Test patient", **details):
        return self.admin.post("/patients", name=name, **details)["id"]

    def device(self, patient_id=None, since=LONG_AGO):
        if patient_id is None:
            credentials = wire.Credentials(**self.admin.post("/devices", name="Spare")["mqtt"])
        else:
            credentials = self.admin.new_bed(patient_id, "Bedside", since)
        is_direct = isinstance(self.stack, InProcess)
        self._devices.append(
            DirectDevice(self.stack, credentials) if is_direct else Device(credentials)
        )
        return self._devices[-1]

    def nights(self, patient_id, count, when=lambda nights: True, timeout_s=WAIT_S):
        """Oldest first, once there are `count` of them and all are reported."""

        def look():
            nights = self.admin.get(f"/patients/{patient_id}/nights", limit=500)["items"][::-1]
            ready = all(night["status"] == "ready" for night in nights)
            return len(nights) == count and ready and when(nights) and nights

        try:
            return wait_for(f"{count} nights", look, timeout_s)
        except TimeoutError:
            raise AssertionError(self.admin.get(f"/patients/{patient_id}/nights")) from None

    def night(self, patient_id, values=None, start=EVENING):
        """One reported night of a patient who had none."""
        self.stream(patient_id, sleeping(200) if values is None else values, start)
        return self.nights(patient_id, 1)[0]

    def stream(self, patient_id, values, start=EVENING):
        """Send a whole recording from a new device."""
        self.device(patient_id).send(blocks_of(values, start, block_s=300, last=True))

    def reported(self, patient_id, nights, last_days_ago=0):
        """Consecutive nights whose reports have known content, for what is built on reports."""
        with Session(self.stack.engine) as db, db.begin():
            stream = Stream()
            db.add(stream)
            db.flush()
            period = Assignment(
                stream_id=stream.id, patient_id=patient_id, starts_at=LONG_AGO, ends_at=LONG_AGO
            )
            db.add(period)
            db.flush()
            for days_ago, known in enumerate(reversed(nights), last_days_ago):
                day = datetime.now(UTC).date() - timedelta(days=days_ago)
                report = known_report(day, **known)
                night = Night(
                    patient_id=patient_id,
                    stream_id=stream.id,
                    assignment_id=period.id,
                    starts_at=report.start,
                    ends_at=report.start + timedelta(seconds=report.duration_s),
                    date=day,
                    is_main=True,
                    closed=True,
                )
                db.add(night)
                add_model_report(db, night, report)

    def close(self):
        for device in self._devices:
            device.close()


def kill(stack, name):
    """SIGKILL one of the stack's own children, and wait until its successor is ready."""
    pid = stack.supervisor.pid(name)
    os.kill(pid, 9)
    wait_for(f"a new {name}", lambda: stack.supervisor.pid(name) not in (None, pid))
    stack.supervisor.await_ready()


@contextmanager
def workers_suspended(stack):
    """No job runs meanwhile, and the inference service goes on measuring its queue."""
    workers = psutil.Process(stack.supervisor.pid("inference")).children()
    for worker in workers:
        worker.suspend()
    try:
        yield
    finally:
        for worker in workers:
            worker.resume()
