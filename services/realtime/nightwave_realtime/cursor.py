"""One bed's place in its stream: which epochs can be staged now, and which must wait."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from nightwave.beds import Site, is_watched
from nightwave.clock import EPOCH_US, HOUR_US, MINUTE_US, SECOND_US
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Recording
from nightwave.wire.block import Block
from nightwave_platform.store.signal.blocks import Span
from nightwave_platform.store.signal.chunk_format import Stored, decoded
from nightwave_platform.store.signal.old_nodes import OldNode
from nightwave_realtime.feed import Feed, Memory, preference

# Of one bed in one batch, so that a backlog holds up no other bed.
MOST_EPOCHS = 20
# A restart stages at most this much of a bed again.
CHECKPOINT_EVERY_US = 10 * EPOCH_US
# A demodulator is not in the checkpoint, and is rebuilt from the frames before it.
_RADAR_LEAD_US = 12 * EPOCH_US
# A missing block is usually resent within this; after that its time is staged as a gap.
_HOLE_WAIT_US = 60 * SECOND_US
# How much later than its length suggests a signal's next block may come.
_LATE_US = 5 * SECOND_US
# Block times are rounded, so an epoch's last block can seem to end a hair early.
_SLACK_US = 2000
_RETRY_US = SECOND_US
_LONGEST_REST_US = 30 * SECOND_US
_CLOCK_LEAD_US = 5 * MINUTE_US
# How far back a stream without breathing, such as an oximeter's, is searched for some.
_SEARCHED_US = 14 * HOUR_US


@dataclass
class BedCursor:
    stream_id: int
    # The stream that holds its blocks, and how often signal had been taken out of that.
    source_id: int
    rewinds: int
    # Epochs before this are already stored.
    next_us: int
    site: Site | None = None
    warmup_epochs: int = 0
    # The end of the latest block, of whatever kind.
    head_us: int = 0
    old_node: OldNode = field(default_factory=OldNode)

    def __post_init__(self) -> None:
        # Without a checkpoint the recent past is staged again, unseen, to rebuild the memories.
        self.read_us = max(0, self.next_us - self.warmup_epochs * EPOCH_US)
        self._retry_at_us = 0
        self._rest_us = _RETRY_US
        self._has_news = True
        self._feeds: dict[Kind, Feed] = {}
        # Up to where the memories were last saved; 0 if that does not lead on to `read_us`.
        self.checkpoint_us = 0

    def resume(self, at_us: int, memories: Mapping[Kind, Memory]) -> None:
        """Go on from a checkpoint, if it is recent and of the same epochs."""
        behind_us = self.next_us - at_us
        if memories and 0 <= behind_us < CHECKPOINT_EVERY_US and not behind_us % EPOCH_US:
            self._feeds = {kind: Feed(self.site, each) for kind, each in memories.items()}
            self.checkpoint_us = at_us
            self.read_us = at_us - _RADAR_LEAD_US * any(kind.is_radar for kind in memories)

    def memories_to_save(self) -> dict[Kind, Memory]:
        """Each signal's memory at `read_us`, if a checkpoint is due."""
        if self.read_us < self.checkpoint_us + CHECKPOINT_EVERY_US:
            return {}
        return {kind: each.memory for kind, each in self._feeds.items() if each.memory}

    def note_blocks(self, head_us: int) -> None:
        """Blocks have arrived, and the latest ends here."""
        self.head_us, self._has_news = max(self.head_us, head_us), True
        if self.head_us < self.span.to_us:
            self._retry_at_us = 0

    @property
    def is_waiting(self) -> bool:
        """Whether it may become due without any new block."""
        whole_epoch = self.head_us + _SLACK_US >= max(self.read_us, self.next_us) + EPOCH_US
        return whole_epoch and (self._has_news or self._rest_us < _LONGEST_REST_US)

    def is_due(self, now_us: int) -> bool:
        return self.is_waiting and now_us >= self._retry_at_us

    @property
    def expected_epochs(self) -> int:
        return min(MOST_EPOCHS, (self.head_us + _SLACK_US - self.read_us) // EPOCH_US)

    @property
    def span(self) -> Span:
        """The blocks to read next, with the one just before, which tells if one is missing."""
        return Span(self.source_id, self.read_us - _SLACK_US, self.read_us + MOST_EPOCHS * EPOCH_US)

    def take(
        self, stored: Sequence[Stored], now_us: int, next_after: Callable[[int], Stored | None]
    ) -> list[tuple[Feed, Recording]]:
        """Each breathing signal's whole epochs from `read_us`, which moves past them.

        `stored` holds the blocks of `span`, and `next_after` finds the next that shows the bed.
        """
        self._has_news = False
        by_kind: dict[Kind, list[Stored]] = defaultdict(list)
        for block in stored:
            by_kind[block.kind].append(block)
        signals = {kind: blocks for kind, blocks in by_kind.items() if kind.shows_bed}
        waves = [blocks for kind, blocks in signals.items() if kind.shows_breathing]
        if len(leading := waves or list(signals.values())) == 1:
            self._fall_into_step(*leading)
        lasts = [max(blocks, key=lambda block: block.end_us) for blocks in signals.values()]
        reach_us = max((block.end_us for block in lasts), default=self.read_us)
        awaited_us = [last.end_us for last in lasts if _is_lagging(last, reach_us, now_us)]
        for blocks in signals.values():
            awaited_us += _open_holes_us(blocks, stored, now_us)
        until_us = min(self.span.to_us, reach_us, *awaited_us)
        if (n_epochs := (until_us + _SLACK_US - self.read_us) // EPOCH_US) > 0:
            self._rest_us = _RETRY_US
            return self._read(signals, n_epochs)
        if awaited_us:
            self._rest_us = _RETRY_US
        elif following := next_after(max(reach_us, self.read_us)):
            self._rest_us = _RETRY_US
            if self._may_skip_to(following, stored, now_us):
                return []
        else:
            self.read_us = max(self.read_us, self.head_us - _SEARCHED_US)
            self._rest_us = min(2 * self._rest_us, _LONGEST_REST_US)
        self._retry_at_us = now_us + self._rest_us
        return []

    def _read(
        self, signals: dict[Kind, list[Stored]], n_epochs: int
    ) -> list[tuple[Feed, Recording]]:
        start_us = self.read_us
        self.read_us += n_epochs * EPOCH_US
        n_remembered = min(max(self.checkpoint_us - start_us, 0) // EPOCH_US, n_epochs)
        flags = self._flags(signals)
        kinds = [kind for kind in sorted(signals, key=preference) if is_watched(kind, self.site)]
        if flags and not kinds:
            # Over an empty bed a radar may send its flag alone.
            kinds = list(self._feeds) or [Kind.DISPLACEMENT]
        self._feeds = {kind: self._feeds.get(kind) or Feed(self.site) for kind in kinds}
        taken = []
        for kind, feed in self._feeds.items():
            blocks = decoded(signals.get(kind, ()), join=True)
            if n_remembered:
                feed.read(blocks, (), start_us, n_remembered)
            if n_new := n_epochs - n_remembered:
                taken.append(
                    (feed, feed.read(blocks, flags, self.read_us - n_new * EPOCH_US, n_new))
                )
        return taken

    def _flags(self, signals: dict[Kind, list[Stored]]) -> list[Block]:
        """The blocks of presence. A room's flag says nothing of any one of its beds."""
        if self.site is not None:
            return []
        implied = self.old_node.presence_blocks(signals.get(Kind.DISPLACEMENT, ()))
        if implied:
            self.old_node = self.old_node._replace(has_shown_absence=True)
        return implied + decoded(signals.get(Kind.PRESENCE, ()), join=True)

    def _fall_into_step(self, blocks: Sequence[Stored]) -> None:
        """Skip part of an epoch, if the device sends whole epochs that end at other times.

        Every stage would otherwise wait for the next block, as after a node's restart.
        """
        if len(blocks) != 2 or self.read_us < self.next_us:
            return
        before, latest = blocks
        steps_us = (before.end_us - before.start_us, latest.start_us - before.start_us)
        if (
            all(
                abs(us - EPOCH_US) <= _SLACK_US for us in (*steps_us, latest.end_us - before.end_us)
            )
            and before.start_us + _SLACK_US < self.read_us < latest.start_us - _SLACK_US
        ):
            self.read_us, self.checkpoint_us = latest.start_us, 0

    def _may_skip_to(self, following: Stored, stored: Sequence[Stored], now_us: int) -> bool:
        """Start afresh after a long gap, unless it may yet be filled or is a clock's mistake."""
        if following.start_us < self.span.to_us:
            # It arrived while we looked; the next turn reads it in its place.
            return True
        before = [block for block in stored if block.kind.shows_bed][-1:]
        if _open_holes_us([*before, following], stored, now_us):
            return False
        if following.start_us > now_us + _CLOCK_LEAD_US:
            return False
        # Before the cursor, keep to the grid of the epochs that are already stored.
        off_grid_us = (following.start_us - self.next_us) % EPOCH_US
        self.read_us = following.start_us - (
            off_grid_us if following.start_us < self.next_us else 0
        )
        self._feeds, self.checkpoint_us = {}, 0
        return True


def _is_lagging(last: Stored, reach_us: int, now_us: int) -> bool:
    """Whether a signal whose latest block ends before another signal's is still worth a wait."""
    length_us = last.end_us - last.start_us
    is_overdue = reach_us > last.end_us + length_us + _LATE_US
    patience_us = _LATE_US if is_overdue else min(length_us + _LATE_US, _HOLE_WAIT_US)
    return last.end_us + _SLACK_US < reach_us and now_us - last.received_us < patience_us


def _open_holes_us(
    signal: Sequence[Stored], all_kinds: Collection[Stored], now_us: int
) -> list[int]:
    """Where one signal lacks blocks that may still come."""
    gaps = [
        (before, after)
        for before, after in pairwise(signal)
        if after.start_us - before.end_us > SECOND_US // 2
        and now_us - after.received_us < _HOLE_WAIT_US
    ]
    # All kinds count in one sequence, so a number that one signal skips may be another's.
    known = {(block.boot, block.seq) for block in decoded(all_kinds)} if gaps else set()
    holes_us = []
    for before, after in map(decoded, gaps):
        between = ((before.boot, seq) for seq in range(before.seq + 1, after.seq))
        if before.boot == after.boot and not all(each in known for each in between):
            holes_us.append(before.end_us)
    return holes_us
