"""Why a radar cannot be read, in words that tell an installer what to do."""

import errno
from contextlib import suppress
from pathlib import Path

from nightwave_node._drivers import DRIVERS
from nightwave_node._drivers.framing import Driver

_ACTIVE_CONSOLES = Path("/sys/class/tty/console/active")
_PI_PORTS = ("serial0", "ttyS0", "ttyAMA0")
_PI_5_DEBUG_PORT = "ttyAMA10"
_PI_SET_UP = (
    "on a Raspberry Pi, run `sudo raspi-config nonint do_serial_hw 0` and "
    "`sudo raspi-config nonint do_serial_cons 1`, then reboot"
)
_TEXT = frozenset(b"\t\n\r\x1b" + bytes(range(32, 127)))


def wrong_port(port: str) -> str | None:
    """What makes a port unfit for a radar even if it opens."""
    # A link in a loop raises RuntimeError before Python 3.13.
    with suppress(OSError, RuntimeError):
        name = Path(port).resolve().name
        if name == _PI_5_DEBUG_PORT:
            return (
                f"{port} is the Raspberry Pi 5's debug connector; for the pins of the header, "
                "run `sudo raspi-config nonint do_serial_hw 0`, reboot and use /dev/ttyAMA0"
            )
        if name in _ACTIVE_CONSOLES.read_text().split():
            return f"{port} is the login console, which takes the radar's bytes; {_PI_SET_UP}"
    return None


def why_closed(port: str, error: OSError) -> str:
    """Why a port did not open."""
    if error.errno in (errno.EAGAIN, errno.EBUSY):
        return (
            f"another program has {port} open; if it is the node's service, run "
            "`sudo systemctl stop nightwave-node`"
        )
    if reason := wrong_port(port):
        return reason
    if error.errno == errno.EACCES:
        return (
            f"this user may not open {port}; run `sudo usermod -aG dialout $USER` and log in again"
        )
    # A port that is off is either missing or refuses its settings.
    if Path(port).name in _PI_PORTS:
        return f"{port} is switched off; {_PI_SET_UP}"
    if error.errno == errno.ENOENT:
        found = ", ".join(map(str, sorted(Path("/dev/serial/by-id").glob("*"))))
        return f"there is no {port}; " + (f"there is {found}" if found else "is it plugged in?")
    return f"{port} does not work as a serial port: {error}"


def why_silent(port: str, driver: type[Driver], heard: bytes) -> str:
    """Why an open port gives no wave, from the latest bytes that it gave."""
    if _has_frames(driver, heard):
        return f"the radar answers, but sends no breathing wave; {driver.if_no_wave}"
    if reason := wrong_port(port):
        return reason
    if not heard:
        return f"nothing arrives; check the power, and {driver.if_nothing}"
    advice = "check its model and baud rate"
    for name, other in DRIVERS.items():
        if _has_frames(other, heard):
            return f"it sends the frames of --radar {name}; {advice}"
    if sum(byte in _TEXT for byte in heard) > 0.95 * len(heard):
        return f"it sends text instead of a radar's frames; check {driver.if_nothing}"
    return f"it sends bytes that are not this radar's frames; {advice}"


def _has_frames(driver: type[Driver], heard: bytes) -> bool:
    reader = driver()
    reader.feed(heard)
    # Noise passes a one-byte check now and then.
    return reader.frames > 1
