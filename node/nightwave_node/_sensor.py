"""Reads a serial radar in a thread of its own, so that a slow disk cannot blur arrival times."""

import logging
import math
import queue
import re
import termios
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

from serial import Serial

from nightwave.errors import InputError
from nightwave_node._diagnosis import why_closed, why_silent
from nightwave_node._drivers import DRIVERS
from nightwave_node._drivers.framing import Driver, Heard

_log = logging.getLogger(__name__)

_READ_TIMEOUT_S = 0.2
_REOPEN_S = 1.0
_QUERY_EVERY_S = 2.0
# A radar that lost power forgets its mode, while its port stays open.
_GREET_AGAIN_S = 4.0
# A radar that gives no sample for this long counts as gone, and its port is opened anew.
_SILENCE_S = 10.0
_CONFIG_BAUD = 115_200
_REPLY_TIMEOUT_S = 2.0
_MAX_PROFILE_BYTES = 64 * 1024
_KEPT_BYTES = 4096


class Profile(NamedTuple):
    """Text commands that start a TI radar, and the port that takes them."""

    port: str
    commands: list[str]

    @classmethod
    def read(cls, port: str, path: Path) -> Self:
        with path.open("rb") as file:
            content = file.read(_MAX_PROFILE_BYTES + 1)
        if len(content) > _MAX_PROFILE_BYTES:
            raise InputError(f"{path} is too large to be a radar profile")
        is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
        lines = (" ".join(re.split("[%#]", line)[0].split()) for line in text.splitlines())
        commands = [line for line in lines if line]
        if not any(command.startswith("sensorStart") for command in commands):
            raise InputError(f"{path} is not a radar profile: it has no sensorStart")
        return cls(port, commands)


def choose_radar(
    radar: str, config_port: str | None, profile: Path | None
) -> tuple[type[Driver], Profile | None]:
    """The driver and the profile that the options name."""
    if (driver := DRIVERS.get(radar.lower())) is None:
        raise InputError(f"unknown radar {radar!r}; choose one of {', '.join(DRIVERS)}")
    if (profile or config_port) and not (profile and config_port and driver.takes_profile):
        raise InputError("a profile and a configuration port go together, and only for iwr6843")
    return driver, Profile.read(config_port, profile) if profile and config_port else None


class Sensor:
    """Collects a radar's samples inside a `with` block, and waits out one that is unplugged."""

    def __init__(
        self,
        driver: type[Driver],
        port: str,
        now_s: Callable[[], float],
        *,
        baud: int | None = None,
        profile: Profile | None = None,
    ) -> None:
        # None until the first sample or the first failure.
        self.is_connected: bool | None = None
        # Why the radar cannot be read, until it can again.
        self.problem: str | None = None
        self.frame_errors = 0
        self._driver = driver
        self._port = port
        self._now_s = now_s
        self._baud = baud or driver.baud
        self._profile = profile
        # The latest bytes that gave no sample.
        self._unread = b""
        self._crash: Exception | None = None
        self._arrivals: queue.SimpleQueue[tuple[float, Heard]] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sensor", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def take(self) -> list[tuple[float, Heard]]:
        """What the radar has said since the last call, with the times of arrival."""
        if self._crash:
            raise self._crash
        return [self._arrivals.get() for _ in range(self._arrivals.qsize())]

    def why_silent(self) -> str:
        """What an installer should check if the open port gives no samples."""
        return why_silent(self._port, self._driver, self._unread)

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                with _open(self._port, self._baud, _READ_TIMEOUT_S) as port:
                    self._listen(port)
            # pyserial raises ValueError for a rate that the adapter cannot do.
            except (OSError, termios.error, ValueError) as error:
                self.is_connected = False
                if str(error) != self.problem:
                    self.problem = str(error)
                    _log.warning("cannot read the radar at %s: %s", self._port, error)
                self._stop.wait(_REOPEN_S)
            except Exception as error:
                self._crash = error
                return

    def _listen(self, port: Serial) -> None:
        driver, earlier_errors = self._driver(), self.frame_errors
        heard_s = greeted_s = time.monotonic()
        asked_s = -math.inf
        profile, self._unread = self._profile, b""
        port.write(driver.greeting)
        while not self._stop.is_set():
            data = port.read(port.in_waiting or 1)
            heard = driver.hear(data)
            # Over an empty bed the wave may stop.
            is_working = bool(heard.samples) or heard.present is False
            self._unread = b"" if is_working else (self._unread + data)[-_KEPT_BYTES:]
            self.frame_errors = earlier_errors + driver.errors
            if heard != ([], None, None):
                self._arrivals.put((self._now_s(), heard))
            now_s = time.monotonic()
            if is_working:
                heard_s = now_s
                if not self.is_connected:
                    _log.info("reading the radar at %s", self._port)
                    self.is_connected, self.problem = True, None
            elif profile and now_s - heard_s > _REOPEN_S:
                # Only a silent radar is configured, so restarting the node leaves it running.
                self._configure(profile)
                profile, heard_s = None, time.monotonic()
            elif now_s - heard_s > _SILENCE_S:
                raise TimeoutError(self.why_silent())
            elif now_s - max(heard_s, greeted_s) > _GREET_AGAIN_S:
                port.write(driver.greeting)
                greeted_s = now_s
            if driver.query and now_s - asked_s > _QUERY_EVERY_S:
                port.write(driver.query)
                asked_s = now_s

    def _configure(self, profile: Profile) -> None:
        with _open(profile.port, _CONFIG_BAUD, _REPLY_TIMEOUT_S) as port:
            for command in profile.commands:
                if self._stop.is_set():
                    return
                port.write(command.encode() + b"\n")
                reply = port.read_until(b"Done", 4096)
                # Not fatal: some firmware objects to stopping a sensor that is stopped.
                if not reply.endswith(b"Done"):
                    _log.warning("the radar answered %r to %r", reply[-200:], command)


def _open(name: str, baud: int, timeout_s: float) -> Serial:
    try:
        return Serial(name, baud, timeout=timeout_s, write_timeout=_REPLY_TIMEOUT_S, exclusive=True)
    except OSError as error:
        raise OSError(why_closed(name, error)) from error
