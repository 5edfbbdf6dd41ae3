"""Giving an empty Mosquitto its devices: before it starts, and beside the API's health loop."""

import json
import socket
import threading
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import pytest
import uvicorn
from alembic import command
from fastapi import FastAPI

from benchmarks._faults import mosquitto as system
from nightwave_api import service
from nightwave_api.devices.brokers import mosquitto
from nightwave_api.devices.credentials import credentials_if_at_hand, credentials_of
from nightwave_migrations import alembic_config
from nightwave_platform.runtime.health import Health
from nightwave_platform.runtime.mqtt import BrokerAddress, accepts
from nightwave_platform.settings import load_settings
from tests.deploy.support import program, run
from tests.node.broker import wait_for


@pytest.fixture
def env():
    """Settings whose servers refuse every connection."""
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{dead.getsockname()[1]}"
        yield {
            "NIGHTWAVE_DATABASE_URL": f"postgresql://nightwave:secret@{address}/nightwave",
            "NIGHTWAVE_REDIS_URL": f"redis://{address}",
            "NIGHTWAVE_MQTT_URL": f"mqtt://nightwave:secret@{address}",
            "NIGHTWAVE_SECRET_KEY": "k" * 40,
        }


def publish(port, device, topic):
    """What Mosquitto says of the device's message; MQTT 5 reports a refusal."""
    login = ["-u", device.username, "-P", device.password, "-i", device.client_id]
    message = ["-V", "5", "-q", "1", "-t", topic, "-m", "x", "-d"]
    return run("mosquitto_pub", "-h", "127.0.0.1", "-p", port, *login, *message)


def test_devices_written_before_the_start_are_in_force_and_need_no_command(env, monkeypatch):
    program("mosquitto")
    rows = [SimpleNamespace(id=uuid4(), shard=index % 16) for index in range(310)]
    devices = credentials_of(load_settings(env), rows)
    under_old_key = credentials_of(load_settings(env | {"NIGHTWAVE_SECRET_KEY": "o" * 40}), rows)
    files, commands, ask = [], [], mosquitto._ask

    def write(path: Path, address):
        files.append(path)
        mosquitto.write_security_file(path, address, under_old_key[:5])
        mosquitto.write_security_file(path, address, devices[:300])

    def counting(client, sent):
        commands.extend(each["command"] for each in sent if not each["command"].startswith("list"))
        return ask(client, sent)

    monkeypatch.setattr(system, "write_security_file", write)
    monkeypatch.setattr(mosquitto, "_ask", counting)
    with system.run_mosquitto() as (url, _):
        address = BrokerAddress.parse(url)
        assert devices[0].password not in files[0].read_text()
        for device in (devices[0], devices[299]):
            assert "RC:135" not in publish(address.port, device, device.data_topic)
            assert "RC:135" in publish(address.port, device, devices[1].data_topic)
        old = under_old_key[0]
        assert not accepts(address._replace(username=old.username, password=old.password))

        broker = mosquitto.Mosquitto(load_settings(env | {"NIGHTWAVE_MQTT_URL": url}))
        broker.admit_only(devices[:300])
        assert commands == []
        broker.admit_only(devices[1:])
        assert commands == ["deleteClient", "deleteRole", *["createRole", "createClient"] * 10]
        assert "RC:135" not in publish(address.port, devices[-1], devices[-1].data_topic)
        names = {each["username"] for each in json.loads(files[0].read_text())["clients"]}
        assert names == {"nightwave", *(device.username for device in devices[1:])}


def test_without_settings_or_a_database_a_broker_starts_without_devices(env, monkeypatch):
    monkeypatch.delenv("NIGHTWAVE_DATABASE_URL", raising=False)
    assert credentials_if_at_hand() == []
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    assert credentials_if_at_hand() == []


def test_the_api_is_ready_during_a_refill_and_tries_a_failed_one_again(
    env, monkeypatch, empty_database
):
    health, servers, syncs, refilled = Health(), [], [], threading.Event()
    engine = empty_database[1]
    hub = SimpleNamespace(listen=lambda *_: None)

    def sync(*_):
        syncs.append(1)
        if len(syncs) == 1:
            raise ConnectionError
        refilled.wait()

    class Server(uvicorn.Server):
        def __init__(self, config):
            super().__init__(config)
            servers.append(self)

    def context(settings):
        return SimpleNamespace(settings=settings, engine=engine, hub=hub, broker=None)

    def is_ready():
        health.note_database_answer()
        return health.ready

    monkeypatch.setattr(uvicorn, "Server", Server)
    monkeypatch.setattr(service, "Context", context)
    monkeypatch.setattr(service, "create_app", lambda _: FastAPI())
    monkeypatch.setattr(service, "stop_on_signal", threading.Event)
    monkeypatch.setattr(service, "serve_health", lambda _: health)
    monkeypatch.setattr(service, "sync_broker", sync)
    monkeypatch.setattr(service, "_SYNC_EVERY_S", 0.01)
    settings = load_settings(env).model_copy(update={"port": 0})
    api = threading.Thread(target=service.run, args=(settings,))
    api.start()
    try:
        wait_for(lambda: len(syncs) == 2)
        health.note_turn(ready=False)
        wait_for(is_ready)
    finally:
        refilled.set()
        wait_for(lambda: servers)[0].should_exit = True
        api.join()
        wait_for(lambda: not health.ready)


def test_the_active_devices_are_read_from_tables_that_are_not_yet_upgraded(
    env, monkeypatch, empty_database
):
    (url, engine), clinic, active, revoked = empty_database, uuid4(), uuid4(), uuid4()
    with engine.begin() as connection:
        command.upgrade(alembic_config(connection), "0001")
        # Spares this test the clinic that the devices belong to.
        connection.exec_driver_sql("ALTER TABLE devices DROP CONSTRAINT fk_devices_clinic_id")
        connection.exec_driver_sql(
            "INSERT INTO devices (id, revoked_at, clinic_id, name, shard, refused_messages)"
            " VALUES (%s, %s, %s, 'Bedside', 3, 0)",
            [(active, None, clinic), (revoked, datetime(2026, 1, 1, tzinfo=UTC), clinic)],
        )
    for name, value in (env | {"NIGHTWAVE_DATABASE_URL": url}).items():
        monkeypatch.setenv(name, value)
    wanted = credentials_of(load_settings(env), [SimpleNamespace(id=active, shard=3)])
    assert credentials_if_at_hand() == wanted
