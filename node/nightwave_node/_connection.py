"""One MQTT connection, driven by its caller's thread.

paho keeps unconfirmed messages across reconnects. The outbox already does that, so every
connection gets a new client and paho's queue goes with the old one.
"""

import logging
import selectors
import socket
import ssl
import time
from contextlib import suppress
from typing import Any, cast

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import ValidationError

from nightwave import wire

_log = logging.getLogger(__name__)

_KEEPALIVE_S = 60
_HANDSHAKE_S = 15
# A broker that answers pings but confirms nothing for this long is given up.
_STALL_S = 120
_OFFLINE = wire.Status(online=False).model_dump_json(exclude_none=True)
_SQLITE_INTEGERS = range(2**63)


class RejectedError(Exception):
    """The broker refused the device or is not trusted, which trying again will not change."""


class Connection:
    """A connection to the broker, whose methods raise OSError when the network fails.

    `wake` is a socket that interrupts `poll`.
    """

    def __init__(
        self, credentials: wire.Credentials, tls: ssl.SSLContext | None, wake: socket.socket
    ) -> None:
        self.is_ready = False
        # Messages that have not reached the broker yet.
        self.unconfirmed = 0
        self._credentials = credentials
        self._wake = wake
        self._acks: list[wire.Ack] = []
        self._failure: Exception | None = None
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            credentials.client_id,
            clean_session=True,
            reconnect_on_failure=False,
        )
        client.username_pw_set(credentials.username, credentials.password)
        client.will_set(credentials.status_topic, _OFFLINE, qos=1)
        client.max_inflight_messages_set(0)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        if tls:
            client.tls_set_context(tls)
        try:
            client.connect(credentials.host, credentials.port, _KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            raise RejectedError(
                f"its certificate is not trusted: {error.verify_message}"
            ) from error
        self._progress_s = time.monotonic()
        self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def publish(self, topic: str, payload: bytes | str) -> None:
        if not self.unconfirmed:
            self._progress_s = time.monotonic()
        self.unconfirmed += 1
        self._client.publish(topic, payload, qos=1)

    def poll(self, timeout_s: float) -> list[wire.Ack]:
        """Move bytes both ways, and return the acknowledgements that came."""
        sock = self._socket()
        writing = selectors.EVENT_WRITE if self._client.want_write() else 0
        with selectors.PollSelector() as selector:
            selector.register(sock, selectors.EVENT_READ | writing)
            selector.register(self._wake, selectors.EVENT_READ)
            # TLS may hold decrypted bytes that the kernel knows nothing of.
            selector.select(0 if isinstance(sock, ssl.SSLSocket) and sock.pending() else timeout_s)
        with suppress(BlockingIOError):
            self._wake.recv(4096)
        self._client.loop_read()
        self._client.loop_write()
        self._client.loop_misc()
        if self._failure:
            raise self._failure
        waited_s = time.monotonic() - self._progress_s
        if (
            waited_s > _STALL_S
            if self.unconfirmed
            else not self.is_ready and waited_s > _HANDSHAKE_S
        ):
            raise TimeoutError("it does not answer")
        acks, self._acks = self._acks, []
        return acks

    def leave(self) -> None:
        """Report the device offline and disconnect. If that fails, the last will reports it."""
        deadline_s = time.monotonic() + 2
        with suppress(OSError):
            self.publish(self._credentials.status_topic, _OFFLINE)
            while self.unconfirmed and time.monotonic() < deadline_s:
                self.poll(0.1)
            if not self.unconfirmed:
                self._client.disconnect()

    def close(self) -> None:
        if sock := self._client.socket():
            sock.close()

    def _socket(self) -> socket.socket:
        if (sock := self._client.socket()) is None:
            raise ConnectionError("the connection was closed")
        return cast(socket.socket, sock)

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason == "Server unavailable":
            self._failure = ConnectionError("it is not ready")
        elif reason.is_failure:
            self._failure = RejectedError(f"it refused the credentials ({reason})")
        else:
            # Acknowledgements are sent at QoS 0; asking for more makes the broker keep a queue.
            client.subscribe(self._credentials.ack_topic)

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any
    ) -> None:
        if reasons[0].is_failure:
            self._failure = RejectedError(f"it denies access to {self._credentials.ack_topic}")
        else:
            self.is_ready = True

    def _on_publish(self, *_: Any) -> None:
        self.unconfirmed -= 1
        self._progress_s = time.monotonic()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with suppress(ValidationError):
            ack = wire.Ack.model_validate_json(message.payload)
            numbers = [ack.boot, *ack.seqs, *(refusal.seq for refusal in ack.refused)]
            if all((number or 0) in _SQLITE_INTEGERS for number in numbers):
                self._acks.append(ack)
                return
        _log.warning("ignored an acknowledgement that cannot be read")
