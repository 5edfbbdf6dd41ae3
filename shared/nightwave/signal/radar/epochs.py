"""A live stream taken an epoch at a time, so that a backlog gives what prompt delivery would."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nightwave.epochs import EPOCH_S
from nightwave.signal.frames import Frames
from nightwave.signal.recording import Recording


def by_epoch(frames: Frames, read: Callable[[Frames], Recording]) -> Recording:
    """`read` of each epoch in turn, joined."""
    count = int(np.clip(np.round(frames.duration_s / EPOCH_S), 1, len(frames.values)))
    parts = [read(replace(frames, values=part)) for part in np.array_split(frames.values, count)]
    values, present, moving = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("values", "present", "moving")
    )
    return replace(parts[0], values=values, present=present, moving=moving)
