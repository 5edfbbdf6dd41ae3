"""A block: a few seconds of one signal."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nightwave.errors import InputError
from nightwave.signal.frames import Kind, check_shape
from nightwave.signal.recording import MIN_RATE_HZ, SLOWEST_CLOCK, Samples

MAX_MESSAGE_BYTES = 512 * 1024
MAX_BLOCK_S = 300
MAX_RATE_HZ = 2000
MAX_BED = 7
MAX_ID = 2**63 - 2
# Ingest takes a block dated before 2000, or more than a day ahead, for a clock that was never set.
EARLIEST_US = 946_684_800 * 10**6
MOST_AHEAD_US = 86_400 * 10**6

# Of a frame. A rate such as 1/60 is sent rounded.
_ROUNDING = 1e-3
_YEAR_2200_US = 7_258_118_400_000_000
FLOAT32_MAX = float(np.finfo(np.float32).max)


class WireError(InputError):
    """A message that cannot be read; `boot` and `seq` are set if that much could be."""

    boot: int | None = None
    seq: int | None = None

    @classmethod
    def about(cls, boot: object, seq: object, cause: object) -> "WireError":
        """Make an error that names its block, if that can be made out.

        Args:
            boot: What the message gave as its boot.
            seq: What it gave as its seq.
            cause: What is wrong with it.

        Returns:
            The error, with `boot` and `seq` if both are valid.
        """
        error = cls(str(cause))
        if type(boot) is int and type(seq) is int and 0 <= boot <= MAX_ID and 0 <= seq <= MAX_ID:
            error.boot, error.seq = boot, seq
        return error


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive frames of one kind from one bed. Its device, boot and seq name it for ever.

    Raises:
        InputError: A field is outside the protocol's limits.
    """

    boot: int
    """A number that the device chooses at random each time it starts."""
    seq: int
    """Counts the blocks of a boot from 0."""
    start_us: int
    """Unix time of the first frame in microseconds, by the device's clock."""
    rate_hz: float
    """Frames a second."""
    kind: Kind
    """What each frame holds."""
    values: Samples
    """The frames, time first. NaN is a missing value."""
    bed: int = 0
    """From 0 to 7, for a device that watches several beds."""
    last: bool = False
    """Nothing follows: report the night now, without waiting for the bed to stay empty."""

    def __post_init__(self) -> None:
        check_header(self.boot, self.seq, self.bed, self.start_us)
        check_frames(self.kind, self.values.shape, self.rate_hz)

    @property
    def end_us(self) -> int:
        return self.start_us + span_us(len(self.values), self.rate_hz)


def span_us(n_frames: int, rate_hz: float) -> int:
    return round(n_frames * 1e6 / rate_hz)


def check_header(boot: int, seq: int, bed: int, start_us: int) -> None:
    """Raise InputError if a field is out of range."""
    for name, value, most in (("boot", boot, MAX_ID), ("seq", seq, MAX_ID), ("bed", bed, MAX_BED)):
        if not 0 <= value <= most:
            raise InputError(f"{name} must be from 0 to {most}")
    if not 0 <= start_us < _YEAR_2200_US:
        raise InputError("start must be from 1970 to 2200; as a number it is in seconds")


# A fleet sends the same few shapes over and over.
@lru_cache(maxsize=256)
def check_frames(kind: Kind, shape: tuple[int, ...], rate_hz: float) -> None:
    """Raise InputError unless one block can hold such frames at such a rate."""
    if kind.shows_breathing and not SLOWEST_CLOCK * MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"rate_hz must be from {MIN_RATE_HZ:g} to {MAX_RATE_HZ}")
    if not (1 - _ROUNDING) / MAX_BLOCK_S <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"rate_hz of {kind} must be from 1/{MAX_BLOCK_S} to {MAX_RATE_HZ}")
    check_shape(kind, shape)
    if shape[0] > MAX_BLOCK_S * rate_hz + _ROUNDING:
        raise InputError(f"a block holds at most {MAX_BLOCK_S} s")
    if max(shape[1:], default=0) > 0xFFFF:
        raise InputError("a frame's axes hold at most 65535 values each")
