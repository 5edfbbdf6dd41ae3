"""The beds of this replica's shards, staged together."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple
from uuid import UUID

from prometheus_client import Counter, Histogram
from sqlalchemy import Engine, func, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session, aliased

from nightwave.clock import EPOCH_US, SECOND_US
from nightwave.errors import NightwaveError
from nightwave.live import WARMUP_S, LiveEpoch, LiveStager
from nightwave.models.bundle import Bundle
from nightwave.signal.evidence import Evidence
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_platform.store.blocks import load_blocks, next_block
from nightwave_platform.store.live import StagedEpoch, store_live_epochs
from nightwave_platform.store.rooms import sites_in
from nightwave_platform.store.tables import Device, LiveCursor, Stream
from nightwave_realtime.cursor import BedCursor

_log = logging.getLogger(__name__)
_BATCH_EPOCHS = 2000
# Beds that are taken over together share this, so that a restart delays a fleet by seconds.
_WARMUP_BUDGET_EPOCHS = 10_000
_LEAST_WARMUP_EPOCHS = 10
_EPOCHS = Counter("nightwave_live_epochs", "Epochs staged live")
_LATENCY_S = Histogram(
    "nightwave_live_latency_seconds", "From the arrival of a bed's latest block to its stored stage"
)


class _Ready(NamedTuple):
    bed: BedCursor
    recording: Recording
    received_us: int


class Ward:
    def __init__(self, engine: Engine, bundle: Bundle) -> None:
        self.bundle = bundle
        self._engine = engine
        self._stager = LiveStager(bundle)
        self._beds: dict[int, BedCursor] = {}

    def refresh_beds(self, shards: frozenset[int]) -> None:
        """Learn from PostgreSQL which beds are ours, and how far each has got."""
        source = aliased(Stream)
        with Session(self._engine) as session:
            rows = session.execute(
                select(Stream.id, source.id, source.head_us, LiveCursor.next_us)
                .join(source, source.id == func.coalesce(Stream.room_id, Stream.id))
                .join(Device, Device.id == Stream.device_id)
                .outerjoin(LiveCursor, LiveCursor.stream_id == Stream.id)
                .where(Device.shard.in_(shards), Device.revoked_at.is_(None), source.head_us > 0)
            ).all()
            sites = sites_in(session, {row[1] for row in rows if row[0] != row[1]})
        known, self._beds, joining = self._beds, {}, []
        for stream_id, source_id, head_us, next_us in rows:
            bed = known.get(stream_id)
            # A cursor ahead of ours means that another replica had this bed meanwhile.
            if bed is None or (next_us or 0) > bed.next_us or sites.get(stream_id) != bed.site:
                joining.append((stream_id, source_id, head_us, next_us or 0))
            else:
                bed.head_us, self._beds[stream_id] = head_us, bed
        share = _WARMUP_BUDGET_EPOCHS // max(1, sum(next_us > 0 for *_, next_us in joining))
        warmup_epochs = min(max(share, _LEAST_WARMUP_EPOCHS), WARMUP_S // EPOCH_S)
        for stream_id, source_id, head_us, next_us in joining:
            site = sites.get(stream_id)
            self._beds[stream_id] = BedCursor(
                stream_id, source_id, next_us, site, warmup_epochs, head_us
            )

    def notice(self, heads_us: Iterable[tuple[int, int]]) -> bool:
        """False if a stream is new here, and a roll call would find it."""
        latest_us = dict(sorted(heads_us))
        for bed in self._beds.values() if latest_us else ():
            bed.head_us = max(bed.head_us, latest_us.get(bed.source_id, 0))
        return latest_us.keys() <= self._beds.keys()

    def due(self) -> list[BedCursor]:
        """Beds that are up to date go first: a backlog can wait another turn."""
        now_us = time.time_ns() // 1000
        due = [bed for bed in self._beds.values() if bed.is_due(now_us)]
        batch, epochs = [], 0
        for bed in sorted(due, key=lambda bed: bed.head_us - bed.read_us):
            epochs += bed.expected_epochs
            if epochs > _BATCH_EPOCHS:
                break
            batch.append(bed)
        return batch

    def stage(self, beds: Sequence[BedCursor]) -> list[UUID]:
        """Stage and store what these beds have ready; returns whom that is news of."""
        try:
            with Session(self._engine) as session, session.begin():
                ready = list(self._read(session, beds))
                staged = [
                    epoch
                    for each, epochs in zip(ready, self._advance(ready), strict=True)
                    for epoch in _unseen(each, epochs)
                ]
                moved_us = {bed.stream_id: bed.read_us for bed in beds if bed.read_us > bed.next_us}
                subjects = store_live_epochs(session, staged, moved_us)
        except DBAPIError:
            # Their states have seen epochs that were not stored.
            for bed in beds:
                del self._beds[bed.stream_id]
            raise
        for bed in beds:
            bed.next_us = max(bed.next_us, bed.read_us)
        _EPOCHS.inc(len(staged))
        for each in ready:
            if each.bed.expected_epochs <= 0:
                _LATENCY_S.observe(time.time() - each.received_us / SECOND_US)
        return subjects

    def _read(self, session: Session, beds: Sequence[BedCursor]) -> Iterator[_Ready]:
        now_us = time.time_ns() // 1000
        for bed, stored in zip(beds, load_blocks(session, [bed.span for bed in beds]), strict=True):
            try:
                recording = bed.take(stored, now_us, partial(next_block, session, bed.source_id))
            except (ArithmeticError, LookupError, ValueError, NightwaveError):
                _log.exception("epochs of stream %d were skipped", bed.stream_id)
                continue
            if recording is not None:
                yield _Ready(bed, recording, stored[-1].received_us)

    def _advance(self, ready: Sequence[_Ready]) -> list[list[LiveEpoch]]:
        work = []
        for bed, recording, _ in ready:
            if bed.state is None:
                bed.state = self._stager.new_bed()
            work.append((bed.state, recording))
        try:
            return self._stager.advance(work) if work else []
        except (ArithmeticError, LookupError, RuntimeError, ValueError):
            # One bed's signal must not stop the others: try each alone.
            for each in ready:
                each.bed.state = None
            if len(ready) == 1:
                _log.exception("epochs of stream %d were skipped", ready[0].bed.stream_id)
                return [[]]
            return [self._advance([each])[0] for each in ready]


def _unseen(ready: _Ready, epochs: Sequence[LiveEpoch]) -> Iterator[StagedEpoch]:
    bed, recording, _ = ready
    per_epoch = round(EPOCH_S * recording.rate_hz)
    for index, epoch in enumerate(epochs):
        start_us = bed.read_us - (len(epochs) - index) * EPOCH_US
        if start_us < bed.next_us:
            continue
        samples = slice(index * per_epoch, (index + 1) * per_epoch)
        yield StagedEpoch(
            bed.stream_id,
            start_us,
            epoch.stage,
            epoch.probabilities,
            epoch.breathing_rate_per_min,
            float(epoch.quality),
            _present(recording, samples, epoch.evidence),
            bed.tracer.draw(recording.values[samples]),
            epoch.evidence,
        )


def _present(recording: Recording, samples: slice, evidence: Evidence) -> bool | None:
    """Whether a radar saw somebody. Missing or false signal says nothing of that."""
    if recording.present is None or evidence in (Evidence.NO_DATA, Evidence.NO_BODY):
        return None
    return evidence is Evidence.BODY or bool(recording.present[samples].mean() >= 0.5)
