"""Sends what is in an outbox until the platform acknowledges it."""

import logging
import math
import socket
import ssl
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Self

from nightwave import wire
from nightwave.errors import InputError, NightwaveError
from nightwave.wire.tls import tls_context
from nightwave_node._connection import Connection, RejectedError
from nightwave_node._window import Window, jittered
from nightwave_node.outbox import Outbox

_log = logging.getLogger(__name__)

_STATUS_EVERY_S = 60.0
_MIN_RETRY_S = 0.25
_MAX_RETRY_S = 15.0
# A broker may need a moment to learn of a device that was only just provisioned.
_REJECTIONS_TO_BELIEVE = 5
# One that knew this device may have lost its state, and be waiting to get its devices back.
_REJECTIONS_ONCE_KNOWN = 9
_TIMEOUTS_TO_WARN = 3
_POLL_S = 0.25


class Uplink:
    """Sends an outbox's blocks in the background, inside a `with` block, and never stops trying.

    Args:
        credentials: The device's login.
        outbox: Where blocks wait until they are acknowledged.
        ca_file: Certificates to trust in place of the system's.
        health: Gives fields of `wire.Status` to add to each report.

    Raises:
        InputError: The credentials or certificates cannot be used, or the outbox holds another
            device's blocks.
    """

    def __init__(
        self,
        credentials: wire.Credentials,
        outbox: Outbox,
        *,
        ca_file: str | Path | None = None,
        health: Callable[[], Mapping[str, object]] = dict,
    ) -> None:
        _check(credentials)
        self._tls = _tls_context(credentials, ca_file)
        outbox.claim(credentials.device_id)
        self.outbox = outbox
        self._credentials = credentials
        self._broker = f"the broker at {credentials.host}:{credentials.port}"
        self._health = health
        self._software = f"nightwave {version('nightwave')}"
        self._started_s = time.monotonic()
        self._connected_at_s: float | None = None
        self._retry_s = _MIN_RETRY_S
        self._status_due_s = -math.inf
        self._rejections = 0
        self._most_rejections = _REJECTIONS_TO_BELIEVE
        self._problem: str | None = None
        self._crash: Exception | None = None
        self._stop = threading.Event()
        self._settled = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)

    def __enter__(self) -> Self:
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._wake()
        self._thread.join()
        self._wake_reader.close()
        self._wake_writer.close()

    @property
    def connected_s(self) -> float:
        """The age of the connection to the broker; 0 without one."""
        since_s = self._connected_at_s
        return 0.0 if since_s is None else time.monotonic() - since_s

    def send(self, block: wire.Block) -> None:
        """Queue a block, which is on disk when this returns. A full outbox drops its oldest.

        Args:
            block: The block.
        """
        self.outbox.put([block])
        self._wake()

    def report(self) -> None:
        """Send the device's health now, as well as every minute."""
        self._status_due_s = -math.inf
        self._wake()

    def drain(self, timeout_s: float, *, leave: int = 0) -> bool:
        """Wait for the platform's answers.

        Args:
            timeout_s: For how long at most.
            leave: How many blocks may stay unanswered.

        Returns:
            False if the time passed first.

        Raises:
            CredentialsError: The broker turns this device away.
        """
        deadline_s = time.monotonic() + timeout_s
        self._wake()
        with self._settled:
            while True:
                if self._crash:
                    raise self._crash
                if len(self.outbox) <= leave:
                    return True
                if self._rejections >= self._most_rejections:
                    raise CredentialsError(self._problem)
                if (left_s := deadline_s - time.monotonic()) <= 0:
                    return False
                self._settled.wait(min(left_s, _POLL_S))

    def _wake(self) -> None:
        if self._thread.is_alive():
            with suppress(BlockingIOError):
                self._wake_writer.send(b"!")

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                connection = Connection(self._credentials, self._tls, self._wake_reader)
                with closing(connection):
                    self._converse(connection)
            except RejectedError as error:
                self._problem = f"cannot use {self._broker}: {error}"
                self._rejections += 1
            except OSError as error:
                self._rejections = 0
                self._warn(f"cannot reach {self._broker}: {error}; trying again")
            except Exception as error:
                self._crash = error
                return
            finally:
                # A connection that is cut at once, as when two nodes share credentials, backs off.
                if self.connected_s > _MAX_RETRY_S:
                    self._retry_s = _MIN_RETRY_S
                self._connected_at_s = None
            self._stop.wait(jittered(self._retry_s))
            self._retry_s = min(2 * self._retry_s, _MAX_RETRY_S)

    def _converse(self, connection: Connection) -> None:
        while not connection.is_ready:
            if self._stop.is_set():
                return
            connection.poll(_POLL_S)
        _log.info("connected to %s", self._broker)
        self._connected_at_s = time.monotonic()
        self._rejections, self._most_rejections = 0, _REJECTIONS_ONCE_KNOWN
        self._problem = None
        window = Window()
        self._status_due_s = -math.inf
        while not self._stop.is_set():
            now_s = time.monotonic()
            if now_s >= self._status_due_s:
                self._status_due_s = now_s + _STATUS_EVERY_S
                connection.publish(self._credentials.status_topic, self._status())
            # While copies still wait on this side of the broker, more of them cannot help.
            overdue = not connection.unconfirmed and window.expire(now_s)
            if overdue and window.timeouts_in_a_row >= _TIMEOUTS_TO_WARN:
                self._warn(f"{self._broker} takes blocks, but the platform acknowledges none")
            for entry in self.outbox.oldest(*window.room, after=window.position):
                connection.publish(self._credentials.data_topic, entry.message)
                window.sent(entry, now_s)
            if acks := connection.poll(_POLL_S):
                self._settle(acks, window)
        connection.leave()

    def _settle(self, acks: list[wire.Ack], window: Window) -> None:
        self.outbox.settle(acks)
        self._retry_s = _MIN_RETRY_S
        self._problem = None
        for ack in acks:
            if ack.boot is not None:
                refused = [r.seq for r in ack.refused if r.seq is not None]
                window.answered(ack.boot, ack.seqs + refused, time.monotonic())
        with self._settled:
            self._settled.notify_all()

    def _status(self) -> str:
        fields = {
            "online": True,
            "clock_s": time.time(),
            "uptime_s": round(time.monotonic() - self._started_s, 1),
            "outbox_blocks": len(self.outbox),
            "dropped_blocks": self.outbox.dropped,
            "software": self._software,
            **self._health(),
        }
        return wire.Status.model_validate(fields).model_dump_json(exclude_none=True)

    def _warn(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            _log.warning("%s", problem)


class CredentialsError(NightwaveError):
    """The broker refuses the device, or the device does not trust the broker."""


def _check(credentials: wire.Credentials) -> None:
    try:
        credentials.host.encode("idna")
    except UnicodeError as error:
        raise InputError(f"the credentials' host {credentials.host!r} is not a name") from error
    if not credentials.host or not 0 < credentials.port < 65536:
        raise InputError("the credentials need a host, and a port from 1 to 65535")
    for topic in (credentials.data_topic, credentials.ack_topic, credentials.status_topic):
        if not topic or {"+", "#", "\0"} & set(topic):
            raise InputError(f"the credentials' topic {topic!r} is not a topic name")


def _tls_context(
    credentials: wire.Credentials, ca_file: str | Path | None
) -> ssl.SSLContext | None:
    if not credentials.tls:
        if ca_file:
            raise InputError("a CA file was given, but the credentials say that TLS is off")
        return None
    try:
        return tls_context(ca_file)
    except OSError as error:
        raise InputError(f"cannot read certificates from {ca_file}: {error}") from error
