"""Seeed MR60BHA1 and MicRadar R60ABD1: five 8-bit samples of the breathing wave each second."""

from nightwave_node._drivers.framing import DamagedError, Driver

_TAIL = b"\x54\x43"
_MAX_PAYLOAD = 64
_CENTRE = 128
# (control, command); the answer to a query has bit 7 of the command set.
_WAVE = (0x81, 0x05)
_PRESENCE = (0x80, 0x01)
_HEART_RATE = (0x85, 0x02)


def _closed(start: bytes) -> bytes:
    return start + bytes([sum(start) & 0xFF]) + _TAIL


class Mr60bha1(Driver):
    baud = 115_200
    max_period_s = 0.22
    if_no_wave = (
        "it may need to be switched off and on to enter real-time mode, and its RX must be wired"
    )
    # Set real-time mode, since the MR60BHA1 comes in sleep mode, which has no wave. Then switch
    # the wave's reports on, since the R60ABD1 comes with them off.
    greeting = b"".join(
        _closed(bytes.fromhex(command)) for command in ("5359 840f 0001 00", "5359 810c 0001 01")
    )
    # Ask for presence: a report of its change may have been lost, or sent before the node began.
    query = _closed(bytes.fromhex("5359 8081 0001 0f"))
    _marker = b"\x53\x59"
    _header_bytes = 6

    def _length(self, header: bytes) -> int:
        size = int.from_bytes(header[4:6])
        if size > _MAX_PAYLOAD:
            raise DamagedError
        return self._header_bytes + size + 1 + len(_TAIL)

    def _read(self, frame: bytes) -> list[float]:
        if frame != _closed(frame[:-3]):
            raise DamagedError
        kind, payload = (frame[2], frame[3] & 0x7F), frame[self._header_bytes : -3]
        if kind == _WAVE and len(payload) == 5:
            return [float(byte - _CENTRE) for byte in payload]
        if kind == _PRESENCE and payload in (b"\x00", b"\x01"):
            self.present = bool(payload[0])
        if kind == _HEART_RATE and len(payload) == 1:
            self._note_pulse(payload[0])
        return []
