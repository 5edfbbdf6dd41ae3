"""One bed's place in its stream: which epochs can be staged now, and which must wait."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from nightwave import wire
from nightwave.beds import LiveBreathing, Site, is_watched
from nightwave.clock import EPOCH_US, MINUTE_US, SECOND_US
from nightwave.live import BedState
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.wire.assembly import Layout, assemble, usual_layout
from nightwave_platform.store.blocks import Span
from nightwave_platform.store.chunk_format import Stored, decoded
from nightwave_realtime.trace import Tracer

# Of one bed in one batch, so that a backlog holds up no other bed.
MOST_EPOCHS = 20
# A missing block is usually resent within this; after that its time is staged as a gap.
_HOLE_WAIT_US = 60 * SECOND_US
# Block times are rounded, so an epoch's last block can seem to end a hair early.
_SLACK_US = 2000
_RETRY_US = SECOND_US
_CLOCK_LEAD_US = 5 * MINUTE_US


@dataclass
class BedCursor:
    stream_id: int
    source_id: int
    # Epochs before this are already stored.
    next_us: int
    site: Site | None = None
    warmup_epochs: int = 0
    head_us: int = 0
    state: BedState | None = None
    tracer: Tracer = field(default_factory=Tracer)

    def __post_init__(self) -> None:
        # After a restart the recent past is staged again, unseen, to rebuild the state.
        self.read_us = max(0, self.next_us - self.warmup_epochs * EPOCH_US)
        self._retry_at_us = 0
        self._source: tuple[Layout, LiveBreathing] | None = None

    def is_due(self, now_us: int) -> bool:
        whole_epoch = self.head_us + _SLACK_US >= max(self.read_us, self.next_us) + EPOCH_US
        return whole_epoch and now_us >= self._retry_at_us

    @property
    def expected_epochs(self) -> int:
        return min(MOST_EPOCHS, (self.head_us + _SLACK_US - self.read_us) // EPOCH_US)

    @property
    def span(self) -> Span:
        """With the block just before, which tells whether one is missing."""
        return Span(self.source_id, self.read_us - _SLACK_US, self.read_us + MOST_EPOCHS * EPOCH_US)

    def take(
        self, stored: Sequence[Stored], now_us: int, next_after: Callable[[int], Stored | None]
    ) -> Recording | None:
        """The whole epochs from `read_us`, which moves past them. `stored` is of `span`."""
        blocks = decoded(stored)
        reach_us = max((block.end_us for block in stored), default=self.read_us)
        hole_us = _first_hole_us(blocks, stored, now_us)
        until_us = min(self.span.to_us, reach_us if hole_us is None else hole_us)
        n_epochs = (until_us + _SLACK_US - self.read_us) // EPOCH_US
        if n_epochs > 0:
            return self._read(blocks, n_epochs)
        following = next_after(max(reach_us, self.read_us)) if hole_us is None else None
        if following is None or not self._may_skip_to(following, stored, now_us):
            self._retry_at_us = now_us + _RETRY_US
        return None

    def _read(self, blocks: Sequence[wire.Block], n_epochs: int) -> Recording | None:
        start_us = self.read_us
        self.read_us += n_epochs * EPOCH_US
        layout = usual_layout(blocks)
        if not is_watched(layout.kind, self.site):
            return None
        per_epoch = round(EPOCH_S * layout.rate_hz)
        layout = layout._replace(rate_hz=per_epoch / EPOCH_S)
        if self._source is None or not _alike(self._source[0], layout):
            self._source = layout, LiveBreathing(self.site)
        layout, source = self._source
        n_frames = n_epochs * round(EPOCH_S * layout.rate_hz)
        return source.push(assemble(blocks, layout, start_us, n_frames))

    def _may_skip_to(self, following: Stored, stored: Sequence[Stored], now_us: int) -> bool:
        """Start afresh after a long gap, unless it may yet be filled or is a clock's mistake."""
        if following.start_us < self.span.to_us:
            # It arrived while we looked; the next turn reads it in its place.
            return True
        pair = [*stored[-1:], following]
        if _first_hole_us(decoded(pair), pair, now_us) is not None:
            return False
        if following.start_us > now_us + _CLOCK_LEAD_US:
            return False
        # Before the cursor, keep to the grid of the epochs that are already stored.
        off_grid_us = (following.start_us - self.next_us) % EPOCH_US
        self.read_us = following.start_us - (
            off_grid_us if following.start_us < self.next_us else 0
        )
        self.state, self._source = None, None
        return True


def _first_hole_us(
    blocks: Sequence[wire.Block], stored: Sequence[Stored], now_us: int
) -> int | None:
    """Where the first block is missing that may still come."""
    for (before, _), (after, arrival) in pairwise(zip(blocks, stored, strict=True)):
        skipped = after.boot == before.boot and after.seq > before.seq + 1
        recent = now_us - arrival.received_us < _HOLE_WAIT_US
        if skipped and recent and after.start_us - before.end_us > SECOND_US // 2:
            return before.end_us
    return None


def _alike(one: Layout, other: Layout) -> bool:
    """A drifting rate is no reason to begin again."""
    return one[:2] == other[:2] and abs(one.rate_hz / other.rate_hz - 1) < 0.05
