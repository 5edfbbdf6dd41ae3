"""TI IWR6843 with the vital-signs lab firmware: the chest's unwrapped phase at 20 Hz."""

import logging
import math
import struct
from collections import deque
from collections.abc import Iterator
from statistics import median

from nightwave_node._drivers.framing import DamagedError, Driver
from nightwave_node._drivers.range_bins import PhaseJoiner

_log = logging.getLogger(__name__)

# Of the header's fields: the packet's length, and how many records follow.
_HEADER = struct.Struct("<12xI16xI4x")
# type, payload length
_RECORD = struct.Struct("<II")
# Of the vital-signs record: the phase's range bin, the unwrapped phase, and the heart rate by FFT.
# The record's filtered wave is not used, because it is made from differences.
_VITALS = struct.Struct("<2xH12xf8xf96x")
_VITALS_TYPE = 6
_TRACKED_VITALS_TYPE = 1040
_MAX_PACKET = 16 * 1024
_PADDING = 32


class Iwr6843(Driver):
    baud = 921_600
    max_period_s = 0.06
    takes_profile = True
    if_nothing = "that --port is the data port, and that --config-port and --profile are given"
    if_no_wave = "it must run TI's vital-signs lab, not the firmware that tracks people"
    _marker = bytes([2, 1, 4, 3, 6, 5, 8, 7])
    _header_bytes = _HEADER.size

    def __init__(self) -> None:
        super().__init__()
        # The firmware picks its range bin anew every 6.4 s.
        self._joiner = PhaseJoiner()
        self._phases: deque[float] = deque(maxlen=3)
        self._has_warned = False

    def _length(self, header: bytes) -> int:
        length: int = _HEADER.unpack(header)[0]
        if not _HEADER.size <= length <= _MAX_PACKET:
            raise DamagedError
        return length

    def _read(self, frame: bytes) -> list[float]:
        # There is no checksum. A packet that lost bytes shows by running into the next.
        if self._marker in frame[1:]:
            raise DamagedError
        records = dict(_records(frame))
        if _TRACKED_VITALS_TYPE in records and not self._has_warned:
            self._has_warned = True
            _log.warning("the radar runs the people-tracking firmware, which is not supported")
        if len(records.get(_VITALS_TYPE, b"")) != _VITALS.size:
            return []
        range_bin, phase, pulse_per_min = _VITALS.unpack(records[_VITALS_TYPE])
        if not math.isfinite(phase):
            raise DamagedError
        self._note_pulse(pulse_per_min)
        samples = []
        for joined in self._joiner.add(range_bin, phase):
            # The median of three takes out a phase that was damaged on the way.
            self._phases.append(joined)
            if len(self._phases) == 3:
                samples.append(median(self._phases))
        return samples


def _records(packet: bytes) -> Iterator[tuple[int, bytes]]:
    offset = _HEADER.size
    for _ in range(_HEADER.unpack_from(packet)[1]):
        if offset + _RECORD.size > len(packet):
            raise DamagedError
        kind, size = _RECORD.unpack_from(packet, offset)
        offset += _RECORD.size + size
        yield kind, packet[offset - size : offset]
    if not 0 <= len(packet) - offset <= _PADDING:
        raise DamagedError
