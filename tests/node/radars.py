"""The radars' side of each protocol, written apart from the drivers, and a stand-in for a cable."""

import os
import pty
import struct
import tty


def inverted_xor(data):
    check = 0xFF
    for byte in data:
        check ^= byte
    return bytes([check])


def bha2(kind, payload):
    header = b"\x01\x80\x00" + struct.pack(">HH", len(payload), kind)
    return header + inverted_xor(header) + payload + inverted_xor(payload)


def bha2_wave(value):
    return bha2(0x0A13, struct.pack("<fff", 500.0, value, -500.0))


def bha1(control, command, payload):
    start = b"SY" + bytes([control, command, 0, len(payload)]) + payload
    return start + bytes([sum(start) % 256]) + b"TC"


def bha1_wave(*values):
    return bha1(0x81, 0x05, bytes(128 + round(value) for value in values))


def ti(*records):
    body = b"".join(struct.pack("<II", kind, len(data)) + data for kind, data in records)
    body += bytes(-(40 + len(body)) % 32)
    fields = (0x03050004, 40 + len(body), 0xA6843, 7, 123456, 99, len(records), 0)
    return struct.pack("<4H8I", 0x0102, 0x0304, 0x0506, 0x0708, *fields) + body


def ti_wave(value, pulse=0, range_bin=12):
    vitals = struct.pack("<HHfIHHffff", 12, range_bin, 9e4, 0, 8, 25, value, 500.0, -500.0, pulse)
    return ti((6, vitals.ljust(128, b"\0")), (2, bytes(range(72))))


class Cable:
    """A pseudo-terminal behind a link that comes and goes, as in /dev/serial/by-id."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self._radar, self._node = pty.openpty()
        tty.setraw(self._node)
        os.set_blocking(self._radar, False)
        self.path.symlink_to(os.ttyname(self._node))

    def unplug(self):
        self.path.unlink()
        os.close(self._radar)
        os.close(self._node)

    def write(self, data):
        """Like a UART, it loses what nobody reads."""
        try:
            return os.write(self._radar, data)
        except BlockingIOError:
            return 0

    def read(self):
        try:
            return os.read(self._radar, 4096)
        except BlockingIOError:
            return b""
