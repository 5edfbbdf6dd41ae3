"""Seeed MR60BHA2 and HLK-LD6002: the breath phase, at a rate that depends on the firmware."""

import re
import struct
from functools import reduce
from operator import xor

from nightwave_node._drivers.framing import DamagedError, Driver

# marker, frame id, payload length, type, check
_HEADER = struct.Struct(">BHHHB")
# total phase, breath phase, heart phase
_PHASES = struct.Struct("<3f")
_PHASES_TYPE = 0x0A13
_PHASES_HEADER = re.compile(rb"\x01..\x00\x0c\x0a\x13.", re.DOTALL)
_HEART_RATE = struct.Struct("<f")
_HEART_RATE_TYPE = 0x0A15
_PRESENCE_TYPE = 0x0F09
_MAX_PAYLOAD = 512


class Mr60bha2(Driver):
    baud = 115_200
    max_period_s = 0.15
    if_nothing = (
        "that the radar's TX goes to RX, or that the ESP32 of Seeed's kit runs a sketch that "
        "passes the radar's bytes on (docs/install.md)"
    )
    if_no_wave = "it needs somebody within 1.5 m, and about a minute after it is switched on"
    _marker = b"\x01"
    _header_bytes = _HEADER.size

    def _length(self, header: bytes) -> int:
        size: int = _HEADER.unpack(header)[2]
        if not _checks(header) or size > _MAX_PAYLOAD:
            raise DamagedError
        return _HEADER.size + size + (size > 0)

    def _read(self, frame: bytes) -> list[float]:
        body = frame[_HEADER.size :]
        if body and not _checks(body):
            raise DamagedError
        # Noise can pass both one-byte checks, and would then swallow the frame that follows it.
        if any(_checks(found[0]) for found in _PHASES_HEADER.finditer(body)):
            raise DamagedError
        kind, payload = _HEADER.unpack_from(frame)[3], body[:-1]
        if kind == _PHASES_TYPE and len(payload) == _PHASES.size:
            return [_PHASES.unpack(payload)[1]]
        if kind == _HEART_RATE_TYPE and len(payload) == _HEART_RATE.size:
            self._note_pulse(*_HEART_RATE.unpack(payload))
        # A breathing rate of 0 also means "no subject", but an apnea could give the same.
        if kind == _PRESENCE_TYPE and payload:
            self.present = bool(payload[0])
        return []


class Ld6002(Mr60bha2):
    baud = 1_382_400


def _checks(part: bytes) -> bool:
    """The last byte is the inverted XOR of the others."""
    return reduce(xor, part) == 0xFF
