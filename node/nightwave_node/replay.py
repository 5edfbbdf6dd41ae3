"""Sends a recording as if a device were measuring it."""

import hashlib
import logging
import math
import secrets
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import accumulate, islice

import numpy as np
from pydantic import BaseModel

from nightwave.errors import InputError, NightwaveError
from nightwave.signal.frames import Frames
from nightwave.signal.recording import Recording
from nightwave.wire.block import EARLIEST_US, MOST_AHEAD_US
from nightwave.wire.cutting import (
    Track,
    as_frames,
    as_tracks,
    cut_pieces,
    frames_per_block,
    plan_pieces,
)
from nightwave_node import _window
from nightwave_node.outbox import Outbox
from nightwave_node.uplink import Uplink

_log = logging.getLogger(__name__)

# One write to disk takes at most so many blocks, or so many bytes.
_BATCH_BLOCKS = 128
_BATCH_BYTES = 1024 * 1024
_POLL_S = 0.2


class _Bookmark(BaseModel):
    """How far a replay has come; stored in one transaction with its blocks."""

    boot: int
    start_us: int
    # Frames in a block of the first signal, and of each further one.
    block_frames: int
    other_block_frames: list[int] = []
    next_seq: int = 0

    @property
    def sizes(self) -> list[int]:
        return [self.block_frames, *self.other_block_frames]


def replay(
    source: Recording | Frames,
    uplink: Uplink,
    *,
    start: datetime | None = None,
    speed: float | None = None,
    block_s: float = 5,
    last: bool = True,
    on_progress: Callable[[int], object] | None = None,
    stop: threading.Event | None = None,
) -> int:
    """Send every sample of every signal, and wait until all are acknowledged.

    The outbox remembers: an unfinished replay of the same samples resumes with its first start, and
    a finished one is sent again only with another `start`. Counts include the earlier runs.

    Args:
        source: The signals, or a radar's frames.
        uplink: An open uplink.
        start: The first sample's time. By default a fast replay ends now, and a paced one begins
            now.
        speed: A multiple of real time; by default as fast as acknowledgements allow.
        block_s: The length of a block.
        last: Close the night with the last block, so that it is reported at once.
        on_progress: Is told the number of samples so far.
        stop: Ends the replay at once.

    Returns:
        The number of samples, or after `stop` of those that reached the outbox.

    Raises:
        InputError: The speed is not above 0.
        NightwaveError: The platform refused a block, or the broker refused the device.
    """
    if speed is not None and not 0 < speed < math.inf:
        raise InputError("the speed must be a number above 0")
    stop = stop or threading.Event()
    tracks = tracks_to_send(source, uplink.outbox)
    key = _fingerprint(tracks)
    mark = _bookmark(tracks, uplink, key, start, speed, block_s)
    pieces = plan_pieces(tracks, mark.sizes)
    ends_us = [piece.end_us for piece in pieces]
    samples_before = [0, *accumulate(piece.stop - piece.first for piece in pieces)]
    block_bytes = max(
        4 * track.frames.values[:size].size for track, size in zip(tracks, mark.sizes, strict=True)
    )
    most = min(max(_BATCH_BYTES // block_bytes, 1), _BATCH_BLOCKS)
    resumed_us, began_s = ends_us[mark.next_seq - 1] if mark.next_seq else 0, time.monotonic()

    while mark.next_seq < len(pieces) and not stop.is_set():
        until = min(mark.next_seq + most, len(pieces))
        if speed:
            uplink.drain(0)
            # A block is due once its last sample would have been measured.
            played_us = resumed_us + (time.monotonic() - began_s) * speed * 1e6
            if played_us < ends_us[mark.next_seq]:
                stop.wait(min((ends_us[mark.next_seq] - played_us) / 1e6 / speed, _POLL_S))
                continue
            until = min(until, bisect_right(ends_us, played_us))
        elif not uplink.drain(_POLL_S, leave=_window.MAX_BLOCKS * most // _BATCH_BLOCKS):
            continue
        rest = cut_pieces(
            tracks, pieces, mark.boot, mark.start_us, last=last, first_seq=mark.next_seq
        )
        blocks = list(islice(rest, until - mark.next_seq))
        after = mark.model_copy(update={"next_seq": until})
        if uplink.outbox.put(blocks, note=(key, after.model_dump_json()), drop_oldest=False):
            mark = after
            if on_progress:
                on_progress(samples_before[mark.next_seq])
        else:
            most = max(most // 2, 1)
            uplink.drain(_POLL_S)

    while not stop.is_set() and not uplink.drain(_POLL_S):
        pass
    if refusals := uplink.outbox.refusals(mark.boot):
        raise NightwaveError(f"the platform refused part of the recording: {refusals[0].reason}")
    return samples_before[mark.next_seq]


def tracks_to_send(source: Recording | Frames, outbox: Outbox) -> list[Track]:
    """All the source's signals, unless this outbox has begun it as a single breathing signal."""
    breathing = [Track(as_frames(source))]
    return breathing if outbox.note(_fingerprint(breathing)) else as_tracks(source)


def _fingerprint(tracks: Sequence[Track]) -> str:
    digest = hashlib.sha256()
    for frames, _ in tracks:
        digest.update(f"{frames.kind} {frames.rate_hz:.9g} {frames.values.shape}".encode())
        digest.update(np.ascontiguousarray(frames.values).data)
    return f"replay {digest.hexdigest()}"


def _bookmark(
    tracks: Sequence[Track],
    uplink: Uplink,
    key: str,
    start: datetime | None,
    speed: float | None,
    block_s: float,
) -> _Bookmark:
    """The bookmark of an earlier run that this one continues, or a new one."""
    start_us = None if start is None else round(start.timestamp() * 1e6)
    if note := uplink.outbox.note(key):
        mark = _Bookmark.model_validate_json(note)
        unfinished = mark.next_seq < len(plan_pieces(tracks, mark.sizes)) or len(uplink.outbox) > 0
        if unfinished or start_us in (None, mark.start_us):
            dated = datetime.fromtimestamp(mark.start_us / 1e6, UTC).isoformat(timespec="seconds")
            if unfinished:
                _log.warning("resuming the replay dated %s", dated)
            else:
                _log.warning("already sent, dated %s; another start sends it again", dated)
            return mark
    now_s = time.time()
    duration_s = max(onset_s + frames.duration_s for frames, onset_s in tracks)
    if start_us is None:
        start_us = math.floor(now_s - (0 if speed else duration_s)) * 1_000_000
    # How far the dates gain on the clock while the replay runs.
    gain_s = duration_s * max(1 - 1 / (speed or math.inf), 0)
    if not EARLIEST_US <= start_us <= (now_s - gain_s) * 1e6 + MOST_AHEAD_US:
        raise InputError(
            "the platform takes nothing dated before 2000 or more than a day ahead; "
            "choose another start"
        )
    first, *others = (frames_per_block(track.frames, block_s) for track in tracks)
    return _Bookmark(
        boot=secrets.randbelow(2**53),
        start_us=start_us,
        block_frames=first,
        other_block_frames=others,
    )
