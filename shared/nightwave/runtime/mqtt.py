"""The platform's own connections to the broker."""

import secrets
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

_KEEPALIVE_S = 30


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


def open_client(address: BrokerAddress, ca_file: Path | None = None) -> Client:
    """A client with its socket open; its own loop completes the handshake."""
    # Connecting with another client's id displaces it, so the id is a secret.
    client = Client(CallbackAPIVersion.VERSION2, client_id=f"nw-{secrets.token_hex(16)}")
    client.username_pw_set(address.username, address.password)
    if address.tls:
        client.tls_set_context(ssl.create_default_context(cafile=ca_file))
    client.connect(address.host, address.port, _KEEPALIVE_S)
    connection = client.socket()
    if isinstance(connection, socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return client


def loop_until(client: Client, done: Callable[[], object], timeout_s: float = 10) -> None:
    deadline_s = time.monotonic() + timeout_s
    while not done():
        if client.loop(0.1) != MQTTErrorCode.MQTT_ERR_SUCCESS or time.monotonic() > deadline_s:
            raise ConnectionError("the broker refused the connection or did not answer")


@contextmanager
def connected(address: BrokerAddress, ca_file: Path | None = None) -> Iterator[Client]:
    try:
        client = open_client(address, ca_file)
    except OSError as error:
        raise ConnectionError(f"the broker is out of reach: {error}") from error
    try:
        loop_until(client, client.is_connected)
        yield client
    finally:
        client.disconnect()


def accepts(address: BrokerAddress, ca_file: Path | None = None) -> bool:
    try:
        with connected(address, ca_file):
            return True
    except ConnectionError:
        return False
