"""The embedded broker, nats-server: its users are in a file that it reads again on SIGHUP."""

import hashlib
import json
import os
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nightwave.paths import write_private
from nightwave.wire import Credentials
from nightwave_platform.runtime.mqtt import BrokerAddress, accepts
from nightwave_platform.settings import Settings

USERS_FILE = "users.conf"
PID_FILE = "nats.pid"

_RELOAD_S = 10
_SIGNAL_AGAIN_S = 1
# The broker never says that it has read the file. This user, who may do nothing, has a password
# that depends on all the others: once it can log in, the file is in force.
_WITNESS = "nightwave-witness"


class EmbeddedBroker:
    def __init__(self, settings: Settings, folder: Path) -> None:
        self._address = BrokerAddress.parse(settings.mqtt_url.get_secret_value())
        self._ca_file = settings.mqtt_ca_file
        self._folder = folder
        # The latest list of devices, with the witness's password and the file for it.
        self._latest: tuple[list[Credentials], str, str] | None = None

    def admit_only(self, devices: Sequence[Credentials]) -> None:
        witness = self._address._replace(username=_WITNESS, password=self._file_for(devices)[0])
        changed = self.write_users(devices)
        began_s = time.monotonic()
        # An unchanged file may still be unread: a broker that was just starting misses the signal.
        signal_at_s = began_s + (0 if changed else _SIGNAL_AGAIN_S)
        while time.monotonic() < began_s + _RELOAD_S:
            if time.monotonic() >= signal_at_s:
                signal_at_s = time.monotonic() + _SIGNAL_AGAIN_S
                with suppress(FileNotFoundError, ProcessLookupError, ValueError):
                    os.kill(int((self._folder / PID_FILE).read_text()), signal.SIGHUP)
            time.sleep(0.02)
            if accepts(witness, self._ca_file):
                return
        raise ConnectionError("the broker did not take the list of devices")

    def write_users(self, devices: Sequence[Credentials]) -> bool:
        """Write the broker's file of users; returns False if it already said the same."""
        _, content = self._file_for(devices)
        path = self._folder / USERS_FILE
        if path.exists() and path.read_text() == content:
            return False
        write_private(path, content)
        return True

    def _file_for(self, devices: Sequence[Credentials]) -> tuple[str, str]:
        """The witness's password, and the file of users."""
        if (latest := self._latest) is None or latest[0] != list(devices):
            users = self._users(devices)
            digest = hashlib.sha256("".join(users).encode()).hexdigest()
            users.append(_user(_WITNESS, digest, [], []))
            content = "authorization { users = [\n" + ",\n".join(users) + "\n] }\n"
            self._latest = latest = list(devices), digest, content
        return latest[1:]

    def _users(self, devices: Sequence[Credentials]) -> list[str]:
        users = [
            _user(self._address.username, self._address.password, ["nightwave/>"], ["nightwave/>"])
        ]
        users += [
            _user(
                each.username, each.password, [each.data_topic, each.status_topic], [each.ack_topic]
            )
            for each in devices
        ]
        return users


def _user(name: str, password: str, publish: list[str], subscribe: list[str]) -> str:
    def subjects(topics: list[str]) -> object:
        # An empty list would allow everything.
        return [topic.replace("/", ".") for topic in topics] or {"deny": ">"}

    return json.dumps(
        {
            "user": name,
            "password": password,
            "allowed_connection_types": ["MQTT"],
            "permissions": {"publish": subjects(publish), "subscribe": subjects(subscribe)},
        }
    )
