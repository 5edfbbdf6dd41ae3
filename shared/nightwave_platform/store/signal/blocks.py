"""Writing blocks exactly once, and reading them back wherever they now are."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from nightwave.clock import HOUR_US, SECOND_US
from nightwave.wire import MAX_BLOCK_S
from nightwave.wire.binary import Packed
from nightwave_platform.store.database import run_on_columns
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.signal.chunk_format import Stored, unpack_chunk
from nightwave_platform.store.tables import BlockRow, Chunk, Stream

_LONGEST_BLOCK_US = (MAX_BLOCK_S + 1) * SECOND_US
LONGEST_CHUNK_US = HOUR_US + _LONGEST_BLOCK_US
# Time for stragglers of a finished recording to arrive together.
_ENDED_DELAY_S = 0.5

_INSERT = """
    INSERT INTO blocks (stream_id, boot, seq, start_us, end_us, n_frames, received_us, message)
    SELECT * FROM unnest(%b::int8[], %b::int8[], %b::int8[], %b::int8[], %b::int8[], %b::int8[],
                         %b::int8[], %b::bytea[]) AS new (stream_id, boot, seq)
    WHERE NOT EXISTS (
        SELECT FROM boots
        WHERE (boots.stream_id, boots.boot) = (new.stream_id, new.boot) AND boots.seqs @> new.seq
    ) AND (new.stream_id NOT IN (SELECT stream_id FROM holds) OR NOT EXISTS (
        SELECT FROM held_blocks AS held
        WHERE (held.stream_id, held.boot, held.seq) = (new.stream_id, new.boot, new.seq)
        -- Keeps it a look-up in the index for each block, whatever the planner's estimates.
        OFFSET 0
    ))
    ON CONFLICT DO NOTHING
    RETURNING stream_id, boot, seq
"""
_NOTE_ARRIVALS = """
    UPDATE streams SET
        head_us = greatest(head_us, new.to_us),
        ended_us = greatest(streams.ended_us, new.ended_us),
        changed_from_us = least(changed_from_us, new.from_us),
        changed_to_us = greatest(changed_to_us, new.to_us),
        received_at = CASE WHEN new.is_from_device THEN now() ELSE received_at END,
        sequences = coalesce(new.sequences, streams.sequences)
    FROM unnest(%b::int8[], %b::int8[], %b::int8[], %b::int8[], %b::bytea[], %b::bool[])
        AS new (id, from_us, to_us, ended_us, sequences, is_from_device)
    WHERE streams.id = new.id
    RETURNING streams.id, head_us, new.from_us < streams.ended_us
"""
_NOTE_CORRECTIONS = """
    INSERT INTO clock_corrections (stream_id, boot, shift_us, start_us, end_us)
    SELECT stream_id, boot, shift_us, min(start_us), max(end_us)
    FROM unnest(%b::int8[], %b::int8[], %b::int8[], %b::int8[], %b::int8[])
        AS new (stream_id, boot, shift_us, start_us, end_us)
    GROUP BY stream_id, boot, shift_us
    ON CONFLICT (stream_id, boot, shift_us) DO UPDATE SET
        start_us = least(clock_corrections.start_us, excluded.start_us),
        end_us = greatest(clock_corrections.end_us, excluded.end_us)
"""
# One statement, so that a compaction in between can neither hide a block nor show it twice.
_LOAD = f"""
    WITH wanted (stream_id, from_us, to_us, n) AS (
        SELECT * FROM unnest(%b::int8[], %b::int8[], %b::int8[]) WITH ORDINALITY
    )
    SELECT n - 1, found.* FROM wanted, LATERAL (
        SELECT start_us, end_us, received_us, message FROM blocks
        WHERE stream_id = wanted.stream_id AND start_us < to_us
            AND end_us > from_us AND end_us < to_us + {_LONGEST_BLOCK_US}
        UNION ALL
        SELECT start_us, end_us, NULL, data FROM chunks
        WHERE stream_id = wanted.stream_id AND start_us < to_us
            AND end_us > from_us AND end_us < to_us + {LONGEST_CHUNK_US}
    ) AS found
"""


class Arrival(NamedTuple):
    """A block on its way into a stream."""

    stream_id: int
    block: Packed
    received_us: int
    # What has been added to the date that the device gave it.
    shift_us: int = 0

    @property
    def key(self) -> tuple[int, int, int]:
        return self.stream_id, self.block.boot, self.block.seq


class Span(NamedTuple):
    """A stretch of one stream."""

    stream_id: int
    from_us: int
    to_us: int


def store_blocks(session: Session, arrivals: Sequence[Arrival], detect_every_s: float) -> None:
    """Store blocks as they are dated, and have their nights detected within `detect_every_s`.

    This is for dates that can be trusted. What devices send goes through `admission`.
    """
    unchanged = lock_streams(session, {arrival.stream_id for arrival in arrivals})
    new, _ = insert_blocks(session, arrivals)
    note_arrivals(session, new, unchanged, detect_every_s)


def insert_blocks(
    session: Session, arrivals: Sequence[Arrival]
) -> tuple[list[Arrival], list[Arrival]]:
    """Insert blocks into locked streams; returns the new ones, and those whose name was taken."""
    rows = [
        (*a.key, a.block.start_us, a.block.end_us, a.block.n_frames, a.received_us, a.block.message)
        for a in arrivals
    ]
    inserted = set(run_on_columns(session, _INSERT, rows))
    new: list[Arrival] = []
    known: list[Arrival] = []
    for arrival in arrivals:
        (new if (key := arrival.key) in inserted else known).append(arrival)
        inserted.discard(key)
    corrected = [
        (a.stream_id, a.block.boot, a.shift_us, a.block.start_us, a.block.end_us)
        for a in new
        if a.shift_us
    ]
    run_on_columns(session, _NOTE_CORRECTIONS, corrected)
    return new, known


def note_arrivals(
    session: Session,
    new: Sequence[Arrival],
    unchanged: Collection[int],
    detect_every_s: float,
    sequences: Mapping[int, bytes] | None = None,
    *,
    is_from_device: bool = True,
) -> dict[int, int]:
    """Record what streams gained and enqueue their night detection; returns their new heads.

    `unchanged` is what `lock_streams` returned: the other streams have a job already.
    """
    rows = [(*row, (sequences or {}).get(row[0]), is_from_device) for row in _extents(new)]
    changed = run_on_columns(session, _NOTE_ARRIVALS, rows)
    ended = {stream_id for stream_id, _, in_ended_recording in changed if in_ended_recording}
    heads_us = {stream_id: head_us for stream_id, head_us, _ in changed}
    enqueue(session, JobKind.DETECT_NIGHTS, ended, _ENDED_DELAY_S)
    enqueue(session, JobKind.DETECT_NIGHTS, (heads_us.keys() & unchanged) - ended, detect_every_s)
    return heads_us


def lock_streams(session: Session, stream_ids: Iterable[int]) -> set[int]:
    """Keep other writers from these streams until the commit; returns those with no change pending.

    Ingest does not wait for the lock: it puts that device's messages aside for its next turn.
    """
    rows = session.execute(
        select(Stream.id, Stream.changed_from_us)
        .where(Stream.id == func.any(list(stream_ids)))
        .order_by(Stream.id)
        .with_for_update(key_share=True)
    )
    return {stream_id for stream_id, changed_from_us in rows if changed_from_us is None}


def detect_nights_again(session: Session, span: Span) -> None:
    """Have the nights of a span detected again, as when it is given to a patient."""
    session.execute(
        update(Stream)
        .where(Stream.id == span.stream_id)
        .values(
            changed_from_us=func.least(Stream.changed_from_us, span.from_us),
            changed_to_us=func.greatest(Stream.changed_to_us, span.to_us),
        )
    )
    enqueue(session, JobKind.DETECT_NIGHTS, [span.stream_id])


def load_blocks(session: Session, spans: Sequence[Span]) -> list[list[Stored]]:
    """The blocks that overlap each span, in order of time."""
    found: list[list[Stored]] = [[] for _ in spans]
    for index, start_us, end_us, received_us, data in run_on_columns(session, _LOAD, spans):
        if received_us is not None:
            found[index].append(Stored(start_us, end_us, received_us, data))
            continue
        _, from_us, to_us = spans[index]
        found[index] += unpack_chunk(data, from_us, to_us)
    return [sorted(blocks) for blocks in found]


def next_block(
    session: Session, stream_id: int, after_us: int, *, of_bed: bool = False
) -> Stored | None:
    """The first block that ends after `after_us`; with `of_bed`, of breathing or presence."""
    while True:
        starts = [
            select(table.start_us)
            .where(table.stream_id == stream_id, table.end_us > after_us)
            .order_by(table.end_us)
            .limit(1)
            .scalar_subquery()
            for table in (BlockRow, Chunk)
        ]
        start_us: int | None = session.scalar(select(func.least(*starts)))
        if start_us is None:
            return None
        # A chunk that begins before `after_us` may have a gap there, but seldom has.
        for to_us in (max(start_us, after_us) + 1, start_us + LONGEST_CHUNK_US):
            for block in load_blocks(session, [Span(stream_id, after_us, to_us)])[0]:
                if not of_bed or block.kind.shows_bed:
                    return block
        after_us = max(to_us, after_us + 1)


def count_frames(session: Session, stream_id: int) -> int:
    """How many frames of all kinds the stream holds."""
    totals = [
        select(func.coalesce(func.sum(table.n_frames), 0))
        .where(table.stream_id == stream_id)
        .scalar_subquery()
        for table in (BlockRow, Chunk)
    ]
    return int(session.execute(select(totals[0] + totals[1])).scalar_one())


def _extents(arrivals: Iterable[Arrival]) -> list[tuple[int, ...]]:
    extents: dict[int, tuple[int, int, int]] = {}
    for stream_id, block, _, _ in arrivals:
        from_us, to_us, ended_us = extents.get(stream_id, (block.start_us, 0, 0))
        extents[stream_id] = (
            min(from_us, block.start_us),
            max(to_us, block.end_us),
            max(ended_us, block.end_us * block.last),
        )
    return [(stream_id, *extent) for stream_id, extent in extents.items()]
