"""Cutting whole signals into blocks."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Presence, Recording, Sensor, Signal
from nightwave.wire.block import MAX_BLOCK_S, MAX_MESSAGE_BYTES, Block, span_us

_HEADER_ROOM = 256
# Shorter blocks of a slow signal would be mostly header, and the live view does not show them.
SLOW_BLOCK_S = 30


class Track(NamedTuple):
    """One signal of a recording, and the seconds from the recording's start to its own."""

    frames: Frames
    onset_s: float = 0.0


class Piece(NamedTuple):
    """The frames of one track that make one block. Times count from the recording's start."""

    end_us: int
    start_us: int
    track: int
    first: int
    stop: int


def as_frames(source: Recording | Frames) -> Frames:
    """A recording's breathing as one signal."""
    if not len(source.values):
        raise InputError("the recording has no samples")
    if isinstance(source, Frames):
        return source
    kind = Kind.AIRFLOW if source.sensor is Sensor.AIRFLOW else Kind.DISPLACEMENT
    return Frames(kind, source.values, source.rate_hz)


def as_tracks(source: Recording | Frames) -> list[Track]:
    """All of a recording's signals. A stream holds one of each kind, which is the first listed."""
    tracks: dict[Kind, Track] = {}
    for signal in source.all_signals if isinstance(source, Recording) else ():
        if len(signal.values):
            kind = Kind.carrying(signal.kind)
            tracks.setdefault(kind, track_of(kind, signal))
    return (list(tracks.values()) or [Track(as_frames(source))]) + presence_tracks(source)


def presence_tracks(source: Recording | Frames) -> list[Track]:
    """A recording's presence flag as a track, if it has one."""
    if not isinstance(source, Recording) or not (flag := source.presence) or not len(flag.values):
        return []
    return [track_of(Kind.PRESENCE, flag)]


def track_of(kind: Kind, row: Signal | Presence) -> Track:
    """One signal as a track. Readings that lie further apart than a block lasts are repeated."""
    times = 1 if kind.shows_breathing else math.ceil(1 / (MAX_BLOCK_S * row.rate_hz) - 1e-9)
    values = row.values.repeat(times) if times > 1 else row.values
    return Track(Frames(kind, values, row.rate_hz * times), row.onset_s)


def frames_per_block(frames: Frames, block_s: float) -> int:
    """How many frames last `block_s`, or fewer if those would not fit a message."""
    if not 0 < block_s <= MAX_BLOCK_S:
        raise InputError(f"a block lasts more than 0 and at most {MAX_BLOCK_S} s")
    if not frames.kind.shows_bed:
        block_s = max(block_s, SLOW_BLOCK_S)
    fitting: int = (MAX_MESSAGE_BYTES - _HEADER_ROOM) // (4 * frames.values[0].size)
    if not fitting:
        raise InputError(f"one frame is more than a message's {MAX_MESSAGE_BYTES} bytes")
    return min(max(int(block_s * frames.rate_hz), 1), fitting)


def plan_pieces(tracks: Sequence[Track], sizes: Sequence[int]) -> list[Piece]:
    """Divide each track into pieces of its size, in the order in which a device finishes them."""
    pieces = []
    for index, ((frames, onset_s), size) in enumerate(zip(tracks, sizes, strict=True)):
        for first in range(0, len(frames.values), size):
            stop = min(first + size, len(frames.values))
            start_us = round(onset_s * 1e6) + span_us(first, frames.rate_hz)
            end_us = start_us + span_us(stop - first, frames.rate_hz)
            pieces.append(Piece(end_us, start_us, index, first, stop))
    return sorted(pieces)


def cut_pieces(
    tracks: Sequence[Track],
    pieces: Sequence[Piece],
    boot: int,
    start_us: int,
    *,
    last: bool,
    first_seq: int = 0,
) -> Iterator[Block]:
    """A block for each piece; `last` marks the final one as the end of the recording."""
    for seq in range(first_seq, len(pieces)):
        piece = pieces[seq]
        frames = tracks[piece.track].frames
        yield Block(
            boot=boot,
            seq=seq,
            start_us=start_us + piece.start_us,
            rate_hz=frames.rate_hz,
            kind=frames.kind,
            values=frames.values[piece.first : piece.stop],
            last=last and seq == len(pieces) - 1,
        )


def cut_tracks(
    tracks: Sequence[Track], boot: int, start_us: int, block_s: float, *, last: bool
) -> Iterator[Block]:
    """Several signals as the interleaved blocks of one boot."""
    pieces = plan_pieces(tracks, [frames_per_block(track.frames, block_s) for track in tracks])
    return cut_pieces(tracks, pieces, boot, start_us, last=last)


def cut(frames: Frames, boot: int, start_us: int, size: int, *, last: bool) -> Iterator[Block]:
    """One signal as blocks of `size` frames."""
    tracks = [Track(frames)]
    return cut_pieces(tracks, plan_pieces(tracks, [size]), boot, start_us, last=last)
