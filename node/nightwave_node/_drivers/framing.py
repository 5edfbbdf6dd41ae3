"""What the radars share: frames that begin with a marker, in a stream that may be damaged."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from nightwave.signal.pulse import PULSE_PER_MIN

# No chest gives a phase this large; only damage does.
_MAX_SAMPLE = 1e9


class Heard(NamedTuple):
    """What some bytes from a radar said. None is no news."""

    samples: list[float]
    # NaN if the radar could not find one.
    pulse_per_min: float | None
    present: bool | None


class DamagedError(Exception):
    """These bytes are not a frame."""


class Driver(ABC):
    """Turns the bytes of one connection into breathing samples, and notes what else they say."""

    baud: ClassVar[int]
    # The most time that one sample stands for.
    max_period_s: ClassVar[float]
    # Written to the radar when its port opens, and again whenever it falls silent.
    greeting: ClassVar[bytes] = b""
    # Written every few seconds.
    query: ClassVar[bytes] = b""
    takes_profile: ClassVar[bool] = False
    # What an installer should check when no frames come, and when they come without the wave.
    if_nothing: ClassVar[str] = "that the radar's TX goes to RX and its RX to TX"
    if_no_wave: ClassVar[str]
    _marker: ClassVar[bytes]
    _header_bytes: ClassVar[int]

    def __init__(self) -> None:
        # Stretches of damage between good frames.
        self.errors = 0
        self.frames = 0
        # Whether the radar last said that somebody is there; None until it has said either.
        self.present: bool | None = None
        self._buffer = bytearray()
        self._in_step = False
        self._pulse_per_min: float | None = None

    def take_pulse(self) -> float | None:
        """The latest heart rate since the last call: NaN if the radar had none, None if silent."""
        pulse_per_min, self._pulse_per_min = self._pulse_per_min, None
        return pulse_per_min

    def hear(self, data: bytes) -> Heard:
        """All that these bytes complete. The presence flag stands for as long as frames come."""
        frames, samples = self.frames, self.feed(data)
        return Heard(samples, self.take_pulse(), self.present if self.frames > frames else None)

    def feed(self, data: bytes) -> list[float]:
        """The samples of the frames that these bytes complete."""
        samples: list[float] = []
        self._buffer += data
        while self._seek():
            try:
                length = self._length(bytes(self._buffer[: self._header_bytes]))
                if len(self._buffer) < length:
                    break
                values = self._read(bytes(self._buffer[:length]))
            except DamagedError:
                # A good frame may begin anywhere inside a bad one.
                self._skip(1)
                continue
            del self._buffer[:length]
            self._in_step = True
            self.frames += 1
            samples += [v if abs(v) < _MAX_SAMPLE else math.nan for v in values]
        return samples

    @abstractmethod
    def _length(self, header: bytes) -> int:
        """The whole frame's length in bytes; raises DamagedError."""

    @abstractmethod
    def _read(self, frame: bytes) -> list[float]:
        """The frame's samples, if it has any; raises DamagedError."""

    def _note_pulse(self, per_min: float) -> None:
        is_measured = self.present is not False and PULSE_PER_MIN[0] <= per_min <= PULSE_PER_MIN[1]
        self._pulse_per_min = per_min if is_measured else math.nan

    def _seek(self) -> bool:
        """Drop what precedes the next marker; True if a whole header is there."""
        found = self._buffer.find(self._marker)
        self._skip(found if found >= 0 else len(self._buffer) - len(self._marker) + 1)
        return len(self._buffer) >= self._header_bytes

    def _skip(self, count: int) -> None:
        if count > 0:
            del self._buffer[:count]
            self.errors += self._in_step
            self._in_step = False
