"""Taking signal out of a stream again: for good, or because its date has come into doubt."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from sqlalchemy import Select, delete, func, select, text, update
from sqlalchemy.orm import Session

from nightwave.clock import EPOCH_US, MINUTE_US, from_us
from nightwave.wire.binary import verify
from nightwave_platform.store.database import Lock, lock_until_commit
from nightwave_platform.store.nights.withdrawal import disown
from nightwave_platform.store.signal.blocks import Span, detect_nights_again, lock_streams
from nightwave_platform.store.signal.chunk_format import Stored, decoded, unpack_chunk
from nightwave_platform.store.signal.compaction import compact_next, make_chunk
from nightwave_platform.store.tables import (
    BlockRow,
    Boot,
    Chunk,
    ClockCorrection,
    LiveCursor,
    LiveEpochRow,
    Night,
    Revision,
    Stream,
    Tile,
)
from nightwave_platform.store.tables.tiles import TILE_US

_MISDATED = "The device's clock had dated some of its signal wrongly."

# What is left of the boot is no longer a whole recording.
_FORGET = text("""
    UPDATE boots SET
        seqs = seqs - (
            SELECT range_agg(int8range(seq, seq + 1)) FROM unnest(CAST(:seqs AS int8[])) AS seq
        ),
        start_us = CASE WHEN start_us >= :start_us THEN :end_us ELSE start_us END,
        end_us = CASE WHEN end_us <= :end_us THEN :start_us ELSE end_us END,
        ended = false
    WHERE stream_id = :stream_id AND boot = :boot
""")


def erase_signal(session: Session, span: Span) -> None:
    """Delete every block that overlaps the span. Their names stay known, so none comes back."""
    lock_streams(session, [span.stream_id])
    while compact_next(session, span.stream_id, span.to_us):
        pass
    inside = (Chunk.start_us >= span.from_us) & (Chunk.end_us <= span.to_us)
    session.execute(delete(Chunk).where(Chunk.stream_id == span.stream_id, inside))
    for _ in _cut_from_chunks(session, span, lambda _: True):
        pass
    session.execute(
        update(Boot)
        .where(Boot.stream_id == span.stream_id)
        .where(Boot.start_us < span.to_us, Boot.end_us > span.from_us)
        .values(ended=False)
    )
    session.execute(
        delete(ClockCorrection).where(
            ClockCorrection.stream_id == span.stream_id,
            ClockCorrection.start_us >= span.from_us,
            ClockCorrection.end_us <= span.to_us,
        )
    )
    _delete_derived(session, span)


def take_out(
    session: Session,
    span: Span,
    is_wanted: Callable[[Stored], bool],
    keep: Callable[[list[Stored]], None],
) -> None:
    """Hand the span's wanted blocks to `keep`, a chunk at a time, as if they had never been stored.

    Nights that were reported with them are withdrawn, and found again from what remains.
    """
    lock_streams(session, [span.stream_id])
    head = select(Stream.head_us).filter_by(id=span.stream_id)
    if session.execute(head).scalar_one() <= span.from_us:
        return
    while _has_loose_blocks(session, span) and compact_next(session, span.stream_id, span.to_us):
        pass
    extents, by_boot = [], defaultdict(list)
    for taken in _cut_from_chunks(session, span, is_wanted):
        keep(taken)
        for block in (verify(each.message) for each in taken):
            by_boot[block.boot].append((block.seq, block.start_us, block.end_us))
        starts_us, ends_us, arrivals_us, _ = zip(*taken, strict=True)
        extents.append((min(starts_us), max(ends_us), min(arrivals_us)))
    if not extents:
        return
    for boot, blocks in by_boot.items():
        _forget(session, span.stream_id, boot, blocks)
    starts_us, ends_us, arrivals_us = zip(*extents, strict=True)
    emptied = Span(span.stream_id, min(starts_us), max(ends_us))
    _delete_derived(session, emptied)
    _withdraw_nights(session, emptied, min(arrivals_us))
    rewind(session, emptied)
    detect_nights_again(session, emptied)


def rewind(session: Session, emptied: Span) -> None:
    """Move the stream's head and its live staging back to the signal that is left.

    Call it late in a transaction: all live staging waits from here to the commit.
    """
    stream_id, beds = emptied.stream_id, beds_of(emptied.stream_id)
    ends = [
        select(func.max(table.end_us)).where(table.stream_id == stream_id).scalar_subquery()
        for table in (BlockRow, Chunk)
    ]
    head_us = session.scalar(select(func.greatest(*ends))) or 0
    lock_until_commit(session, Lock.LIVE_ORDER)
    session.execute(
        update(Stream)
        .where(Stream.id == stream_id)
        .values(
            head_us=head_us,
            ended_us=func.least(Stream.ended_us, head_us),
            rewinds=Stream.rewinds + 1,
        )
    )
    session.execute(
        update(LiveCursor)
        .where(LiveCursor.stream_id.in_(beds), LiveCursor.next_us > head_us)
        .values(next_us=head_us)
    )
    session.execute(
        delete(LiveEpochRow).where(
            LiveEpochRow.stream_id.in_(beds),
            LiveEpochRow.start_at > from_us(emptied.from_us - EPOCH_US),
            LiveEpochRow.start_at < from_us(emptied.to_us),
        )
    )


def beds_of(stream_id: int) -> Select[int]:
    """The ids of a stream and of the beds discovered in it."""
    return select(Stream.id).where((Stream.id == stream_id) | (Stream.room_id == stream_id))


def _has_loose_blocks(session: Session, span: Span) -> bool:
    loose = select(BlockRow.seq).where(
        BlockRow.stream_id == span.stream_id,
        BlockRow.end_us > span.from_us,
        BlockRow.start_us < span.to_us,
    )
    return bool(session.scalar(select(loose.exists())))


def _cut_from_chunks(
    session: Session, span: Span, is_wanted: Callable[[Stored], bool]
) -> Iterator[list[Stored]]:
    """Rewrite each chunk without its wanted blocks that overlap the span, and yield those."""
    overlapping = select(Chunk.id).where(
        Chunk.stream_id == span.stream_id, Chunk.start_us < span.to_us, Chunk.end_us > span.from_us
    )
    for chunk_id in session.scalars(overlapping.order_by(Chunk.start_us)).all():
        data = session.scalar(select(Chunk.data).where(Chunk.id == chunk_id))
        taken: list[Stored] = []
        kept: list[Stored] = []
        for block in unpack_chunk(data) if data else ():
            overlaps = block.start_us < span.to_us and block.end_us > span.from_us
            (taken if overlaps and is_wanted(block) else kept).append(block)
        if taken:
            session.execute(delete(Chunk).where(Chunk.id == chunk_id))
            if kept:
                session.add(make_chunk(span.stream_id, kept, decoded(kept)))
            yield taken


def _forget(
    session: Session, stream_id: int, boot: int, blocks: Sequence[tuple[int, int, int]]
) -> None:
    """Free the names of a boot's blocks, each a (seq, start, end), to be stored at another date."""
    seqs, starts_us, ends_us = zip(*blocks, strict=True)
    own = {"stream_id": stream_id, "boot": boot}
    taken = {"seqs": list(seqs), "start_us": min(starts_us), "end_us": max(ends_us)}
    session.execute(_FORGET, own | taken)
    session.execute(delete(Boot).filter_by(**own).where(func.isempty(Boot.seqs)))


def _delete_derived(session: Session, span: Span) -> None:
    """Delete the tiles and overviews that were made of a span's signal."""
    session.execute(
        update(Night)
        .where(Night.stream_id.in_(beds_of(span.stream_id)), Night.overview.is_not(None))
        .where(Night.starts_at < from_us(span.to_us), Night.ends_at > from_us(span.from_us))
        .values(overview=None)
    )
    session.execute(
        delete(Tile).where(
            Tile.stream_id.in_(beds_of(span.stream_id)),
            Tile.start_us > span.from_us - TILE_US,
            Tile.start_us < span.to_us,
        )
    )


def _withdraw_nights(session: Session, emptied: Span, arrived_us: int) -> None:
    """Withdraw the span's nights, except those whose reports are all older than this signal."""
    newer = select(Revision.id).where(
        Revision.night_id == Night.id, Revision.created_at >= from_us(arrived_us - MINUTE_US)
    )
    nights = select(Night).where(
        Night.stream_id.in_(beds_of(emptied.stream_id)),
        Night.starts_at < from_us(emptied.to_us),
        Night.ends_at > from_us(emptied.from_us),
        Night.superseded_at.is_(None),
        newer.exists() | (Night.closed & Night.revision.is_(None)),
    )
    for night in session.scalars(nights.order_by(Night.patient_id)).all():
        disown(session, night, _MISDATED)
