"""Thousands of MQTT connections on one thread, each resending until it is acknowledged."""

import resource
import selectors
import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from nightwave import wire

_KEEPALIVE_S = 600


def allow_many_sockets() -> None:
    """Before the stack starts, so that its broker inherits the limit."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536) if most > 0 else 10240, most))


class Radars:
    def __init__(self, credentials: Sequence[wire.Credentials], resend_s: float = 10) -> None:
        self._credentials, self._resend_s = credentials, resend_s
        self._selector = selectors.DefaultSelector()
        self._clients: list[Client] = []
        self._subscribed = 0
        # By radar and seq, oldest first: when it was sent, and the message.
        self.unacknowledged: dict[tuple[int, int], tuple[float, bytes]] = {}
        # Those that the broker itself has not confirmed.
        self.unpublished = 0
        self.resent = 0
        for index, own in enumerate(credentials):
            client = Client(CallbackAPIVersion.VERSION2, own.client_id, userdata=index)
            client.username_pw_set(own.username, own.password)
            client.max_inflight_messages_set(0)
            client.on_message, client.on_subscribe = self._on_ack, self._on_subscribe
            client.on_publish = self._on_publish
            client.connect(own.host, own.port, _KEEPALIVE_S)
            client.subscribe(own.ack_topic)
            self._selector.register(client.socket(), selectors.EVENT_READ, client)  # type: ignore[arg-type]
            self._clients.append(client)
            if index % 50 == 49 or index == len(credentials) - 1:
                self.run_until(lambda: self._subscribed == len(self._clients))

    def __len__(self) -> int:
        return len(self._clients)

    def send(self, radar: int, seq: int, message: bytes) -> None:
        self.unpublished += 1
        self._clients[radar].publish(self._credentials[radar].data_topic, message, 1)
        self.unacknowledged[radar, seq] = time.monotonic(), message

    def report(self, radar: int) -> None:
        """Send a status, as a healthy node does."""
        status = wire.Status(
            online=True, clock_s=time.time(), uptime_s=1, sensor_connected=True, outbox_blocks=0
        )
        self.unpublished += 1
        topic = self._credentials[radar].status_topic
        self._clients[radar].publish(topic, status.model_dump_json(exclude_none=True), 1)

    def listen(self, wait_s: float) -> None:
        for key, _ in self._selector.select(wait_s):
            if key.data.loop_read() or (key.data.want_write() and key.data.loop_write()):
                raise ConnectionError("the broker dropped a radar")
        while self.unacknowledged:
            (radar, seq), (sent_s, message) = next(iter(self.unacknowledged.items()))
            if time.monotonic() - sent_s < self._resend_s:
                break
            del self.unacknowledged[radar, seq]
            self.send(radar, seq, message)
            self.resent += 1

    def run_until(self, done: Callable[[], bool], timeout_s: float = 300) -> None:
        deadline_s = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() > deadline_s:
                raise TimeoutError("the platform did not answer the radars")
            self.listen(0.05)

    def close(self) -> None:
        for client in self._clients:
            client.disconnect()

    def _on_subscribe(self, *_: Any) -> None:
        self._subscribed += 1

    def _on_publish(self, *_: Any) -> None:
        self.unpublished -= 1

    def _on_ack(self, _: Client, radar: int, message: MQTTMessage) -> None:
        for seq in wire.Ack.model_validate_json(message.payload).seqs:
            self.unacknowledged.pop((radar, seq), None)
