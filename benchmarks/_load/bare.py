"""The fleet's baseline: the same broker, with a subscriber that only acknowledges."""

import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from pydantic import SecretStr

from nightwave import wire
from nightwave.wire.binary import name_of
from nightwave_api.devices.brokers.embedded import EmbeddedBroker
from nightwave_cli.stack import servers
from nightwave_cli.stack.state import State
from nightwave_cli.stack.supervisor import Child, Supervisor
from nightwave_platform.runtime.mqtt import BrokerAddress, connected
from nightwave_platform.settings import Settings

CHILDREN = ("broker", "subscriber")


@contextmanager
def bare_broker(
    settings: Settings, devices: Sequence[wire.Credentials]
) -> Iterator[tuple[Supervisor, list[wire.Credentials]]]:
    """Run a second broker and its subscriber; yields them, and the devices' way in."""
    state = State()
    port = state.take_port("mqtt", "127.0.0.1")
    url = f"mqtt://nightwave:{state.mqtt_password}@127.0.0.1:{port}"
    settings = settings.model_copy(update={"mqtt_url": SecretStr(url)})
    with TemporaryDirectory() as name:
        folder, ready = Path(name), Path(name) / "subscribed"
        EmbeddedBroker(settings, folder).write_users(devices)
        supervisor = Supervisor(folder, lambda _: None)
        try:
            supervisor.start(servers.broker(folder, settings, state.take_port("nats", "127.0.0.1")))
            supervisor.await_ready()
            command = [sys.executable, "-m", __spec__.name, str(ready)]
            supervisor.start(Child("subscriber", command, ready.exists, os.environ | {"URL": url}))
            supervisor.await_ready()
            yield supervisor, [each.model_copy(update={"port": port}) for each in devices]
        finally:
            supervisor.stop()


def _acknowledge(client: Client, _: Any, message: MQTTMessage) -> None:
    stem, _, channel = message.topic.rpartition("/")
    if channel == "data" and (name := name_of(bytes(message.payload))):
        client.publish(f"{stem}/ack", json.dumps({"boot": name[0], "seqs": [name[1]]}))


def _subscribe(url: str, ready: Path) -> None:
    channels: tuple[wire.Channel, ...] = ("data", "status")
    with connected(BrokerAddress.parse(url)) as client:
        client.on_message, client.on_subscribe = _acknowledge, lambda *_: ready.touch()
        client.subscribe(
            [(wire.shard_filter(n, c), 0) for n in range(wire.SHARDS) for c in channels]
        )
        client.loop_forever()


if __name__ == "__main__":
    _subscribe(os.environ["URL"], Path(sys.argv[1]))
