"""The platform's own connections to the broker."""

import secrets
import selectors
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from nightwave.errors import NightwaveError
from nightwave.wire.tls import tls_context

_KEEPALIVE_S = 30
_READ_AHEAD_BYTES = 64 * 1024


class BrokerAddress(NamedTuple):
    host: str
    port: int
    tls: bool
    username: str
    password: str

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        try:
            parts = urlsplit(url)
            tls = {"mqtt": False, "mqtts": True}[parts.scheme]
            port = parts.port or (8883 if tls else 1883)
        except (KeyError, ValueError):
            parts = urlsplit("")
        if not parts.hostname:
            raise NightwaveError("an MQTT URL must be mqtt[s]://[USER:PASSWORD@]HOST[:PORT]")
        return cls(
            parts.hostname, port, tls, unquote(parts.username or ""), unquote(parts.password or "")
        )


class ReadAheadClient(Client):
    """Reads many packets at once, where paho would make four system calls for each.

    Drive it with `exchange`, since paho's own loop does not know what has been read ahead.
    """

    _ahead = b""
    _used = 0

    @property
    def has_read_ahead(self) -> bool:
        return self._used < len(self._ahead)

    def _sock_recv(self, bufsize: int) -> bytes:
        first = self._used
        if first >= len(self._ahead):
            self._ahead, first = super()._sock_recv(_READ_AHEAD_BYTES), 0
        self._used = first + bufsize
        return self._ahead[first : self._used]


def open_client(
    address: BrokerAddress, ca_file: Path | None = None, kind: type[Client] = Client
) -> Client:
    """A client with its socket open; its own loop completes the handshake."""
    # Connecting with another client's id displaces it, so the id is a secret.
    client = kind(CallbackAPIVersion.VERSION2, client_id=f"nw-{secrets.token_hex(16)}")
    client.username_pw_set(address.username, address.password)
    try:
        if address.tls:
            client.tls_set_context(tls_context(ca_file))
        client.connect(address.host, address.port, _KEEPALIVE_S)
    except OSError as error:
        raise ConnectionError(f"the broker is out of reach: {error}") from error
    connection = client.socket()
    if isinstance(connection, socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return client


def loop_until(client: Client, done: Callable[[], object], timeout_s: float = 10) -> None:
    """Exchange packets until `done()`; raises ConnectionError if that does not come."""
    deadline_s = time.monotonic() + timeout_s
    while not done():
        if not exchange(client, 0.1) or time.monotonic() > deadline_s:
            raise ConnectionError("the broker refused the connection or did not answer")


def is_ready(client: Client, wait_s: float) -> bool:
    """Wait until the client can read, or write what it has queued; returns whether it can.

    Paho's own loop uses select(), which fails past 1,024 open sockets.
    """
    connection = client.socket()
    if not isinstance(connection, socket.socket):
        return False
    if isinstance(client, ReadAheadClient) and client.has_read_ahead:
        return True
    if isinstance(connection, ssl.SSLSocket) and connection.pending():
        return True
    with selectors.PollSelector() as selector:
        writing = selectors.EVENT_WRITE if client.want_write() else 0
        selector.register(connection, selectors.EVENT_READ | writing)
        return bool(selector.select(wait_s))


def exchange(client: Client, wait_s: float) -> bool:
    """Read and write once; returns whether the connection still stands."""
    is_ready(client, wait_s)
    steps = (client.loop_read, client.loop_write, client.loop_misc)
    return all(step() == MQTTErrorCode.MQTT_ERR_SUCCESS for step in steps)


def hang_up(client: Client) -> None:
    """Disconnect and close. Paho leaves the socket open if it cannot write at once."""
    client.disconnect()
    if connection := client.socket():
        connection.close()


@contextmanager
def connected(address: BrokerAddress, ca_file: Path | None = None) -> Iterator[Client]:
    """A client that the broker has let in."""
    client = open_client(address, ca_file)
    try:
        loop_until(client, client.is_connected)
        yield client
    finally:
        hang_up(client)


def accepts(address: BrokerAddress, ca_file: Path | None = None) -> bool:
    """Whether the broker takes this login."""
    try:
        with connected(address, ca_file):
            return True
    except ConnectionError:
        return False
