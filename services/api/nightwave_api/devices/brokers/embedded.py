"""The embedded broker, nats-server: its users are in a file that it reads again on SIGHUP."""

import json
import os
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nightwave.paths import write_private
from nightwave.runtime.mqtt import BrokerAddress, accepts
from nightwave.settings import Settings
from nightwave.wire import Credentials

USERS_FILE = "users.conf"
PID_FILE = "nats.pid"

_RELOAD_S = 10


class EmbeddedBroker:
    def __init__(self, settings: Settings, folder: Path) -> None:
        self._address = BrokerAddress.parse(settings.mqtt_url.get_secret_value())
        self._ca_file = settings.mqtt_ca_file
        self._folder = folder

    def admit_only(self, devices: Sequence[Credentials]) -> None:
        if not self.write_users(devices):
            return
        # A broker that is down reads the file when it starts.
        with suppress(FileNotFoundError, ProcessLookupError, ValueError):
            os.kill(int((self._folder / PID_FILE).read_text()), signal.SIGHUP)
        if devices:
            self._await_login(devices[-1])

    def write_users(self, devices: Sequence[Credentials]) -> bool:
        """False if the file already said the same."""
        users = [
            _user(self._address.username, self._address.password, ["nightwave/>"], ["nightwave/>"])
        ]
        users += [
            _user(
                each.username, each.password, [each.data_topic, each.status_topic], [each.ack_topic]
            )
            for each in devices
        ]
        content = "authorization { users = [\n" + ",\n".join(users) + "\n] }\n"
        path = self._folder / USERS_FILE
        if path.exists() and path.read_text() == content:
            return False
        write_private(path, content)
        return True

    def _await_login(self, newest: Credentials) -> None:
        login = self._address._replace(username=newest.username, password=newest.password)
        deadline_s = time.monotonic() + _RELOAD_S
        while not accepts(login, self._ca_file):
            if time.monotonic() > deadline_s:
                raise ConnectionError("the broker did not take the new device")
            time.sleep(0.01)


def _user(name: str, password: str, publish: list[str], subscribe: list[str]) -> str:
    def subjects(topics: list[str]) -> list[str]:
        return [topic.replace("/", ".") for topic in topics]

    return json.dumps(
        {
            "user": name,
            "password": password,
            "allowed_connection_types": ["MQTT"],
            "permissions": {"publish": subjects(publish), "subscribe": subjects(subscribe)},
        }
    )
