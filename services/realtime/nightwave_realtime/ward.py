"""The beds of this replica's shards, staged together."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from uuid import UUID

from prometheus_client import Counter, Histogram
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from nightwave.analysis.epochs import StagedEpoch
from nightwave.clock import EPOCH_US, SECOND_US
from nightwave.errors import NightwaveError
from nightwave.live import WARMUP_S, LiveStager
from nightwave.models.bundle import Bundle
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_platform.store.database import is_outage
from nightwave_platform.store.signal.blocks import load_blocks, next_block
from nightwave_platform.store.signal.live import (
    Checkpoint,
    NewEpoch,
    Progress,
    live_beds,
    load_checkpoints,
    store_live_epochs,
)
from nightwave_platform.store.signal.old_nodes import OldNode
from nightwave_platform.store.signal.rooms import sites_in
from nightwave_realtime.checkpoint import Checkpoints
from nightwave_realtime.cursor import BedCursor
from nightwave_realtime.feed import Feed, Memory, best_of

_log = logging.getLogger(__name__)
_BATCH_EPOCHS = 2000
# Beds that are taken over together without a checkpoint, as by a new model, share this.
_WARMUP_BUDGET_EPOCHS = 10_000
_LEAST_WARMUP_EPOCHS = 10
_EPOCHS = Counter("nightwave_live_epochs", "Epochs staged live")
_LATENCY_S = Histogram(
    "nightwave_live_latency_seconds", "From the arrival of a bed's latest block to its stored stage"
)


class _Signal(NamedTuple):
    """The next epochs of one of a bed's breathing signals."""

    stream_id: int
    feed: Feed
    recording: Recording


class Ward:
    """Keeps a cursor for each bed, and stages in one batch all those that are due."""

    def __init__(self, engine: Engine, bundle: Bundle) -> None:
        self.bundle = bundle
        self._engine = engine
        self._stager = LiveStager(bundle)
        self._checkpoints = Checkpoints(bundle)
        self._beds: dict[int, BedCursor] = {}
        self._by_source: dict[int, list[BedCursor]] = {}
        # The beds that have had news since they were last found to have no whole epoch.
        self._waiting: set[int] = set()
        # The beds whose checkpoint is still to be read, which is done when they first fall due.
        self._resumable: set[int] = set()

    def __len__(self) -> int:
        return len(self._beds)

    def refresh_beds(self, shards: frozenset[int]) -> None:
        """Learn from PostgreSQL which beds are ours, and how far each has got."""
        with Session(self._engine) as session:
            rows = live_beds(session, shards, self._checkpoints.model)
            sites = sites_in(session, {row[1] for row in rows if row[0] != row[1]})
        known, self._beds, joining = self._beds, {}, []
        for stream_id, source_id, rewinds, head_us, next_us, has_checkpoint, *of_device in rows:
            old_node = OldNode(*of_device)
            bed, site = known.get(stream_id), sites.get(stream_id)
            # A cursor ahead of ours means that another replica had this bed meanwhile.
            if bed is None or next_us > bed.next_us or (site, rewinds) != (bed.site, bed.rewinds):
                bed = BedCursor(
                    stream_id, source_id, rewinds, next_us, site, head_us=head_us, old_node=old_node
                )
                joining.append(bed)
                if has_checkpoint:
                    self._resumable.add(stream_id)
                else:
                    self._resumable.discard(stream_id)
                continue
            if head_us > bed.head_us:
                bed.note_blocks(head_us)
            bed.head_us, self._beds[stream_id] = head_us, bed
            has_shown = old_node.has_shown_absence or bed.old_node.has_shown_absence
            bed.old_node = old_node._replace(has_shown_absence=has_shown)
        replaying = sum(b.next_us > 0 and b.stream_id not in self._resumable for b in joining)
        share = _WARMUP_BUDGET_EPOCHS // max(1, replaying)
        warmup_epochs = min(max(share, _LEAST_WARMUP_EPOCHS), WARMUP_S // EPOCH_S)
        for bed in joining:
            self._beds[bed.stream_id] = replace(bed, warmup_epochs=warmup_epochs)
        self._waiting, self._by_source = set(self._beds), defaultdict(list)
        for bed in self._beds.values():
            self._by_source[bed.source_id].append(bed)

    def notice(self, heads_us: Iterable[tuple[int, int]]) -> bool:
        """Note which streams have new blocks; False if one is unknown until `refresh_beds`."""
        all_known = True
        for source_id, head_us in heads_us:
            all_known &= source_id in self._beds
            for bed in self._by_source.get(source_id, ()):
                bed.note_blocks(head_us)
                self._waiting.add(bed.stream_id)
        return all_known

    def due(self) -> list[BedCursor]:
        """The beds of the next batch. Those that are up to date go first: a backlog can wait."""
        now_us = time.time_ns() // 1000
        waiting = [bed for i in self._waiting if (bed := self._beds.get(i)) and bed.is_waiting]
        self._waiting = {bed.stream_id for bed in waiting}
        due = [bed for bed in waiting if bed.is_due(now_us)]
        batch, epochs = [], 0
        for bed in sorted(due, key=lambda bed: bed.head_us - bed.read_us):
            epochs += bed.expected_epochs
            if epochs > _BATCH_EPOCHS:
                break
            batch.append(bed)
        return batch

    def stage(self, beds: Sequence[BedCursor]) -> list[UUID]:
        """Stage and store what these beds have ready; returns whose news that is."""
        try:
            signals, received_us = self._read(beds)
            by_bed = defaultdict(list)
            for signal, epochs in zip(signals, self._advance(signals), strict=True):
                if epochs:
                    by_bed[signal.stream_id].append((signal, epochs))
            staged = {bed.stream_id: list(_new_epochs(bed, by_bed[bed.stream_id])) for bed in beds}
            subjects = self._store([bed for bed in beds if bed.read_us > bed.next_us], staged)
        except (DBAPIError, PoolTimeoutError):
            # Their states have seen epochs that were not stored.
            for bed in beds:
                self._beds.pop(bed.stream_id, None)
            raise
        for bed in beds:
            bed.next_us = max(bed.next_us, bed.read_us)
            if staged[bed.stream_id] and bed.expected_epochs <= 0:
                _LATENCY_S.observe(time.time() - received_us[bed.stream_id] / SECOND_US)
        return subjects

    def _read(self, beds: Sequence[BedCursor]) -> tuple[list[_Signal], dict[int, int]]:
        """The signals that have whole epochs, and when each bed's latest block arrived."""
        now_us = time.time_ns() // 1000
        signals, received_us = [], {}
        with Session(self._engine) as session:
            self._resume(session, {b.stream_id: b for b in beds if b.stream_id in self._resumable})
            spans = load_blocks(session, [bed.span for bed in beds])
            for bed, stored in zip(beds, spans, strict=True):
                next_after = partial(next_block, session, bed.source_id, of_bed=True)
                try:
                    taken = bed.take(stored, now_us, next_after)
                except (ArithmeticError, LookupError, ValueError, NightwaveError):
                    _log.exception("epochs of stream %d were skipped", bed.stream_id)
                    continue
                signals += [_Signal(bed.stream_id, *each) for each in taken]
                if taken:
                    received_us[bed.stream_id] = stored[-1].received_us
        return signals, received_us

    def _resume(self, session: Session, beds: Mapping[int, BedCursor]) -> None:
        for stream_id, at_us, data in load_checkpoints(session, beds, self._checkpoints.model):
            beds[stream_id].resume(at_us, self._checkpoints.unpack(data))
        self._resumable.difference_update(beds)

    def _advance(self, signals: Sequence[_Signal]) -> list[list[StagedEpoch]]:
        work = []
        for _, feed, recording in signals:
            feed.memory = feed.memory or Memory(self._stager.new_bed())
            work.append((feed.memory.state, recording))
        try:
            return self._stager.advance(work) if work else []
        except (ArithmeticError, LookupError, RuntimeError, ValueError):
            # One bed's signal must not stop the others: try each alone.
            for each in signals:
                each.feed.memory = None
            if len(signals) == 1:
                _log.exception("epochs of stream %d were skipped", signals[0].stream_id)
                return [[]]
            return [self._advance([each])[0] for each in signals]

    def _store(
        self, beds: Sequence[BedCursor], staged: Mapping[int, Sequence[NewEpoch]]
    ) -> list[UUID]:
        """Store the beds' epochs and cursors. Epochs that the database refuses are skipped."""
        if not beds:
            return []
        epochs = [epoch for bed in beds for epoch in staged.get(bed.stream_id, ())]
        cursors = [self._progress(bed) for bed in beds]
        try:
            with Session(self._engine) as session, session.begin():
                subjects = store_live_epochs(session, epochs, cursors)
        except DBAPIError as error:
            if is_outage(error) or not staged:
                raise
            if len(beds) == 1:
                _log.exception("epochs of stream %d were skipped", beds[0].stream_id)
                return self._store(beds, {})
            half = len(beds) // 2
            return self._store(beds[:half], staged) + self._store(beds[half:], staged)
        _EPOCHS.inc(len(epochs))
        for bed, cursor in zip(beds, cursors, strict=True):
            if cursor.checkpoint:
                bed.checkpoint_us = cursor.next_us
        return subjects

    def _progress(self, bed: BedCursor) -> Progress:
        progress = Progress(bed.stream_id, bed.source_id, bed.rewinds, bed.read_us)
        if not (memories := bed.memories_to_save()):
            return progress
        checkpoint = Checkpoint(self._checkpoints.model, self._checkpoints.pack(memories))
        return progress._replace(checkpoint=checkpoint)


def _new_epochs(
    bed: BedCursor, signals: Sequence[tuple[_Signal, Sequence[StagedEpoch]]]
) -> Iterator[NewEpoch]:
    """The epochs that are not stored yet, each from the signal that shows it best."""
    rivals = list(zip(*(epochs for _, epochs in signals), strict=True))
    for index, stagings in enumerate(rivals):
        start_us = bed.read_us - (len(rivals) - index) * EPOCH_US
        best = best_of(stagings)
        epoch, (_, feed, recording) = stagings[best], signals[best][0]
        assert feed.memory is not None
        per_epoch = round(EPOCH_S * recording.rate_hz)
        samples = slice(index * per_epoch, (index + 1) * per_epoch)
        # Also in a replay, since each drawing moves the scale on.
        trace = feed.memory.tracer.draw(recording.values[samples])
        if start_us < bed.next_us:
            continue
        yield NewEpoch(
            bed.stream_id,
            start_us,
            epoch.stage,
            epoch.probabilities,
            epoch.breathing_rate_per_min,
            float(epoch.quality),
            epoch.present,
            trace,
            epoch.evidence,
        )
