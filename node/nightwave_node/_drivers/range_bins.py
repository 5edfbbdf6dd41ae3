"""One continuous phase from a radar that moves between range bins."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median, mode

# Frames on each side of a change. With four, one damaged phase cannot spoil the estimate.
_SIDE = 4
# A larger offset comes from damage, and would stay in every later sample.
_MAX_OFFSET = 1e6


class PhaseJoiner:
    """Takes out the step at each change of bin. Each bin's phase has a level of its own."""

    def __init__(self) -> None:
        self._bin: int | None = None
        self._offset = 0.0
        self._before: deque[float] = deque(maxlen=_SIDE)
        self._held: list[tuple[int, float]] = []

    def add(self, range_bin: int, phase: float) -> list[float]:
        """The joined phases that are now known. A change holds a few frames back."""
        if self._bin is None:
            self._bin = range_bin
        self._held.append((range_bin, phase))
        if range_bin != self._bin and len(self._held) < _SIDE:
            return []
        bins, phases = zip(*self._held, strict=True)
        self._held.clear()
        # A bin that only one frame names was damaged on the way.
        if range_bin != self._bin and (new_bin := mode(bins)) != self._bin:
            offset = -_step(list(self._before), phases)
            self._bin, self._offset = new_bin, offset if abs(offset) < _MAX_OFFSET else 0.0
        joined = [each + self._offset for each in phases]
        self._before.extend(joined)
        return joined


def _step(before: Sequence[float], after: Sequence[float]) -> float:
    """How far the level jumps between two stretches, beyond the chest's own movement."""
    sides = [side for side in (before, after) if len(side) > 1]
    slope = fmean(median(b - a for a, b in pairwise(side)) for side in sides)
    level = [phase - slope * index for index, phase in enumerate([*before, *after])]
    return median(level[len(before) :]) - median(level[: len(before)])
