"""Sends a recording as if a device were measuring it."""

import hashlib
import logging
import math
import secrets
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import islice

import numpy as np
from pydantic import BaseModel

from nightwave.errors import InputError, NightwaveError
from nightwave.signal.frames import Frames
from nightwave.signal.recording import Recording
from nightwave.wire.block import EARLIEST_US, MOST_AHEAD_US
from nightwave.wire.cutting import as_frames, cut, frames_per_block
from nightwave_node import _window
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
    block_frames: int
    next_seq: int = 0

    @property
    def frames(self) -> int:
        return self.next_seq * self.block_frames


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
    """Send every sample, wait until all are acknowledged, and return how many that is.

    `speed` is a multiple of real time; None is as fast as acknowledgements allow. Without `start`
    a fast replay ends now and a paced one begins now. `on_progress` gets the samples so far.
    `stop` ends the replay at once; the count is then of the samples that reached the outbox.

    The outbox remembers: an unfinished replay of the same samples resumes with its first start,
    and a finished one is sent again only with another `start`. Counts include the earlier runs.
    """
    if speed is not None and not 0 < speed < math.inf:
        raise InputError("the speed must be a number above 0")
    frames = as_frames(source)
    total = len(frames.values)
    stop = stop or threading.Event()
    key = _fingerprint(frames)
    mark = _bookmark(frames, uplink, key, start, speed, block_s)
    n_blocks = math.ceil(total / mark.block_frames)
    block_bytes = 4 * frames.values[: mark.block_frames].size
    most = min(max(_BATCH_BYTES // block_bytes, 1), _BATCH_BLOCKS)
    first_seq, began_s = mark.next_seq, time.monotonic()

    while mark.next_seq < n_blocks and not stop.is_set():
        until = min(mark.next_seq + most, n_blocks)
        if speed:
            uplink.drain(0)
            # A block is due once its last sample would have been measured.
            every_s = mark.block_frames / frames.rate_hz / speed
            due = first_seq + (time.monotonic() - began_s) / every_s
            if due < mark.next_seq + 1:
                stop.wait(min((mark.next_seq + 1 - due) * every_s, _POLL_S))
                continue
            until = int(min(until, due))
        elif not uplink.drain(_POLL_S, leave=_window.MAX_BLOCKS * most // _BATCH_BLOCKS):
            continue
        rest = cut(
            frames, mark.boot, mark.start_us, mark.block_frames, last=last, first_seq=mark.next_seq
        )
        blocks = list(islice(rest, until - mark.next_seq))
        after = mark.model_copy(update={"next_seq": until})
        if uplink.outbox.put(blocks, note=(key, after.model_dump_json()), drop_oldest=False):
            mark = after
            if on_progress:
                on_progress(min(mark.frames, total))
        else:
            most = max(most // 2, 1)
            uplink.drain(_POLL_S)

    while not stop.is_set() and not uplink.drain(_POLL_S):
        pass
    if refusals := uplink.outbox.refusals(mark.boot):
        raise NightwaveError(f"the platform refused part of the recording: {refusals[0].reason}")
    return min(mark.frames, total)


def _fingerprint(frames: Frames) -> str:
    digest = hashlib.sha256(f"{frames.kind} {frames.rate_hz:.9g} {frames.values.shape}".encode())
    digest.update(np.ascontiguousarray(frames.values).data)
    return f"replay {digest.hexdigest()}"


def _bookmark(
    frames: Frames,
    uplink: Uplink,
    key: str,
    start: datetime | None,
    speed: float | None,
    block_s: float,
) -> _Bookmark:
    start_us = None if start is None else round(start.timestamp() * 1e6)
    if note := uplink.outbox.note(key):
        mark = _Bookmark.model_validate_json(note)
        unfinished = mark.frames < len(frames.values) or len(uplink.outbox) > 0
        if unfinished or start_us in (None, mark.start_us):
            dated = datetime.fromtimestamp(mark.start_us / 1e6, UTC).isoformat(timespec="seconds")
            if unfinished:
                _log.warning("resuming the replay dated %s", dated)
            else:
                _log.warning("already sent, dated %s; another start sends it again", dated)
            return mark
    now_s = time.time()
    if start_us is None:
        start_us = math.floor(now_s - (0 if speed else frames.duration_s)) * 1_000_000
    # How far the dates gain on the clock while the replay runs.
    gain_s = frames.duration_s * max(1 - 1 / (speed or math.inf), 0)
    if not EARLIEST_US <= start_us <= (now_s - gain_s) * 1e6 + MOST_AHEAD_US:
        raise InputError(
            "the platform takes nothing dated before 2000 or more than a day ahead; "
            "choose another start"
        )
    return _Bookmark(
        boot=secrets.randbelow(2**53),
        start_us=start_us,
        block_frames=frames_per_block(frames, block_s),
    )
