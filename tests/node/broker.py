"""A real Mosquitto on loopback, and a peer that answers as ingest does."""

import getpass
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from nightwave import wire
from nightwave.signal.frames import Kind


def wait_for(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "the condition never held"
        time.sleep(0.01)
    return result


def program(name):
    return (
        shutil.which(name) or shutil.which(name, path="/usr/sbin") or pytest.skip(f"needs {name}")
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Broker:
    def __init__(self, folder, certificate=None):
        self.port, self.tls_port = free_port(), free_port()
        passwords = folder / "passwords"
        passwords.write_text("device:secret\nplatform:secret\n")
        subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
        lines = [
            f"user {getpass.getuser()}",
            f"password_file {passwords}",
            "set_tcp_nodelay true",
            "log_dest none",
        ]
        if certificate:
            lines += [f"listener {self.tls_port} 127.0.0.1"]
            lines += [f"certfile {certificate}", f"keyfile {certificate.with_suffix('.key')}"]
        self._config = folder / "mosquitto.conf"
        self._config.write_text("\n".join([*lines, f"listener {self.port} 127.0.0.1", ""]))
        self.start()

    def start(self):
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._config])
        wait_for(self._listens)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def credentials(self, **changes):
        return wire.Credentials(
            device_id="d1",
            host="127.0.0.1",
            port=self.port,
            username="device",
            password="secret",
            client_id="client-of-d1",
            data_topic=wire.topic(0, "d1", "data"),
            ack_topic=wire.topic(0, "d1", "ack"),
            status_topic=wire.topic(0, "d1", "status"),
        ).model_copy(update=changes)

    def _listens(self):
        assert self._process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


def block(seq, n_samples=50, *, boot=1):
    values = np.full(n_samples, seq, np.float32)
    return wire.Block(boot, seq, seq * 5_000_000, n_samples / 50, Kind.DISPLACEMENT, values)


def accept(block):
    return wire.Ack(boot=block.boot, seqs=[block.seq])


class Peer:
    """Keeps every copy that arrives; `answer` turns a block into an Ack, or None for silence."""

    def __init__(self, broker):
        self.answer = accept
        self.copies = []
        self.statuses = []
        self.subscriptions = 0
        self._topics = broker.credentials()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set("platform", "secret")
        client.reconnect_delay_set(0.05, 0.05)
        client.on_connect = lambda *_: client.subscribe(
            [(self._topics.data_topic, 1), (self._topics.status_topic, 1)]
        )
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        wait_for(lambda: self.subscriptions)

    @property
    def blocks(self):
        """What a platform would store: one of each (boot, seq), in time order."""
        unique = {(block.boot, block.seq): block for block in list(self.copies)}
        return sorted(unique.values(), key=lambda block: block.start_us)

    @property
    def values(self):
        return np.concatenate([block.values for block in self.blocks] or [[]])

    def say(self, payload):
        self._client.publish(self._topics.ack_topic, payload)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def _on_subscribe(self, *_):
        self.subscriptions += 1

    def _on_message(self, _client, _userdata, message):
        if message.topic == self._topics.status_topic:
            self.statuses.append(wire.Status.model_validate_json(message.payload))
            return
        block = wire.decode(message.payload)
        ack = self.answer(block)
        self.copies.append(block)
        if ack:
            self.say(ack.model_dump_json())
