"""Cutting a whole signal into blocks."""

import math
from collections.abc import Iterator

from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Recording, Sensor
from nightwave.wire.block import MAX_BLOCK_S, MAX_MESSAGE_BYTES, Block

_HEADER_ROOM = 256


def as_frames(source: Recording | Frames) -> Frames:
    if not len(source.values):
        raise InputError("the recording has no samples")
    if isinstance(source, Frames):
        return source
    kind = Kind.AIRFLOW if source.sensor is Sensor.AIRFLOW else Kind.DISPLACEMENT
    return Frames(kind, source.values, source.rate_hz)


def frames_per_block(frames: Frames, block_s: float) -> int:
    """As many as last `block_s`, or fewer if those would not fit a message."""
    if not 0 < block_s <= MAX_BLOCK_S:
        raise InputError(f"a block lasts more than 0 and at most {MAX_BLOCK_S} s")
    fitting: int = (MAX_MESSAGE_BYTES - _HEADER_ROOM) // (4 * frames.values[0].size)
    if not fitting:
        raise InputError(f"one frame is more than a message's {MAX_MESSAGE_BYTES} bytes")
    return min(max(int(block_s * frames.rate_hz), 1), fitting)


def cut(
    frames: Frames, boot: int, start_us: int, size: int, *, last: bool, first_seq: int = 0
) -> Iterator[Block]:
    """Blocks of `size` frames; `last` marks the final one as the end of the recording."""
    count = math.ceil(len(frames.values) / size)
    for seq in range(first_seq, count):
        yield Block(
            boot=boot,
            seq=seq,
            start_us=start_us + round(seq * size * 1e6 / frames.rate_hz),
            rate_hz=frames.rate_hz,
            kind=frames.kind,
            values=frames.values[seq * size : (seq + 1) * size],
            last=last and seq == count - 1,
        )
