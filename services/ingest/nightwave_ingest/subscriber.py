"""Ingest's connection to the broker.

It runs on the caller's thread and reads only while a batch is being gathered, so memory is
bounded by one batch however much the nodes resend.

It subscribes at QoS 0. A block is safe only once committed, so the broker's own acknowledgements
would add nothing; and past 1,024 of them outstanding, the embedded broker stalls for 30 s.
"""

import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from nightwave import wire
from nightwave.errors import NightwaveError
from nightwave_ingest import metrics
from nightwave_ingest.intake import Message
from nightwave_platform.runtime.mqtt import (
    BrokerAddress,
    ReadAheadClient,
    exchange,
    hang_up,
    is_ready,
    open_client,
)
from nightwave_platform.runtime.rate_limit import RateLimit
from nightwave_platform.settings import Settings

_BATCH_MESSAGES = 2000
_BATCH_BYTES = 16 * 2**20
# A batch costs as much as a hundred messages, so the more devices it has, the longer it waits.
_LEAST_LINGER_S = 0.1
_MOST_LINGER_S = 0.25
_LINGER_PER_DEVICE_S = 0.01
_MOST_LIVE_MESSAGES = 4
_IDLE_S = 0.25
# A device's share, in bytes a second. Every message counts for at least _LEAST_BYTES.
_DEVICE_BYTES_PER_S = 4 * 2**20
_LEAST_BYTES = 1024
_BURST_S = 4
_CHANNELS: tuple[wire.Channel, ...] = ("data", "status")


class Subscriber:
    """Gathers batches of messages from some shards, and publishes acknowledgements."""

    def __init__(self, settings: Settings) -> None:
        self._address = BrokerAddress.parse(settings.mqtt_url.get_secret_value())
        self._ca_file = settings.mqtt_ca_file
        self._limit = RateLimit(_DEVICE_BYTES_PER_S, _DEVICE_BYTES_PER_S * _BURST_S)
        self._client: Client | None = None
        self._shards: frozenset[int] = frozenset()
        self._unconfirmed: set[int | None] = set()
        self._batch: list[Message] = []
        self._batch_bytes = 0
        self._linger_s = _LEAST_LINGER_S
        # All messages so far, also those that join no batch.
        self._seen = 0

    def following(self, shards: frozenset[int]) -> bool:
        """Whether the broker has confirmed subscriptions to exactly these shards."""
        connected = self._client is not None and self._client.is_connected()
        return connected and self._shards == shards and not self._unconfirmed

    def gather(self, shards: frozenset[int]) -> list[Message]:
        """The next batch from these shards, which may be empty. After an error, `close`."""
        client = self._client or self._connect()
        if client.is_connected():
            self._follow(client, shards)
        self._batch, self._batch_bytes = [], 0
        if not exchange(client, _IDLE_S):
            raise ConnectionError("the broker closed the connection")
        if self._batch:
            self._linger(client)
        devices = len({message.device for message in self._batch})
        # Devices with a backlog send more only when they are answered.
        is_live = len(self._batch) <= _MOST_LIVE_MESSAGES * devices
        wanted_s = is_live * devices * _LINGER_PER_DEVICE_S
        self._linger_s = min(max(wanted_s, _LEAST_LINGER_S), _MOST_LINGER_S)
        return self._batch

    def acknowledge(self, acks: Sequence[tuple[str, wire.Ack]]) -> None:
        """Publish each acknowledgement on its topic."""
        if self._client is None:
            return
        with _in_few_packets(self._client):
            for topic, ack in acks:
                # QoS 0: a lost one costs one resend, and a queue of them would only grow.
                self._client.publish(topic, ack.model_dump_json())

    def _linger(self, client: Client) -> None:
        """Add to the batch until it is full or its time is up. Waking for each message is dear."""
        deadline_s = time.monotonic() + self._linger_s
        while len(self._batch) < _BATCH_MESSAGES and self._batch_bytes < _BATCH_BYTES:
            before = self._seen
            if client.loop_read():
                raise ConnectionError("the broker closed the connection")
            left_s = deadline_s - time.monotonic()
            if self._seen > before and left_s > -_LEAST_LINGER_S:
                continue
            if left_s <= 0:
                break
            if self._linger_s > _LEAST_LINGER_S and not is_ready(client, 0):
                time.sleep(min(left_s, _LEAST_LINGER_S))
            elif not exchange(client, left_s):
                raise ConnectionError("the broker closed the connection")

    def close(self) -> None:
        if self._client is not None:
            hang_up(self._client)
        self._client, self._shards = None, frozenset()
        self._unconfirmed.clear()

    def _connect(self) -> Client:
        self._client = open_client(self._address, self._ca_file, ReadAheadClient)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        return self._client

    def _follow(self, client: Client, shards: frozenset[int]) -> None:
        def filters(some: frozenset[int]) -> list[str]:
            return [wire.shard_filter(shard, channel) for shard in some for channel in _CHANNELS]

        if lost := filters(self._shards - shards):
            client.unsubscribe(lost)
        if gained := filters(shards - self._shards):
            self._unconfirmed.add(client.subscribe([(name, 0) for name in gained])[1])
        self._shards = shards

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        if reason in ("Not authorized", "Bad user name or password"):
            raise NightwaveError("the broker refused the login in NIGHTWAVE_MQTT_URL")

    def _on_subscribe(
        self, _: Client, __: Any, mid: int, reasons: list[ReasonCode], ___: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            raise ConnectionError("the broker refused a subscription")
        self._unconfirmed.discard(mid)

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._seen += 1
        if message.retain:
            # The broker's copy of an old message, which it repeats at every subscription.
            return
        device, channel = wire.parse_topic(message.topic)
        if not self._limit.allows(device, max(len(message.payload), _LEAST_BYTES)):
            # Unacknowledged, so the device sends it again later.
            metrics.count(deferred=1)
            return
        self._batch.append(Message(device, channel, bytes(message.payload), time.time_ns() // 1000))
        self._batch_bytes += len(message.payload)


@contextmanager
def _in_few_packets(client: Client) -> Iterator[None]:
    """Where the system can, hold back what is written meanwhile, so that the broker wakes once."""

    def cork(is_on: bool) -> None:
        connection = client.socket()
        if isinstance(connection, socket.socket) and hasattr(socket, "TCP_CORK"):
            with suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, is_on)

    cork(True)
    try:
        yield
    finally:
        cork(False)
