"""Turning many block rows into a few compressed chunks."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from sqlalchemy import ARRAY, BigInteger, Select, delete, func, literal, select, text, tuple_
from sqlalchemy.orm import Session

from nightwave.clock import HOUR_US
from nightwave.wire import Block
from nightwave_platform.store.signal.blocks import lock_streams
from nightwave_platform.store.signal.chunk_format import Stored, decoded, pack_chunk
from nightwave_platform.store.tables import BlockRow, Chunk, Stream

# Bounds the memory of a reader, and how long ingest waits for a compaction.
_MOST_BYTES = 4 * 2**20
_MOST_BLOCKS = 10_000

_REMEMBER = text("""
    INSERT INTO boots (stream_id, boot, seqs, start_us, end_us, ended)
    SELECT :stream_id, :boot, range_agg(int8range(seq, seq + 1)), :start_us, :end_us, :ended
    FROM unnest(CAST(:seqs AS int8[])) AS seq
    ON CONFLICT (stream_id, boot) DO UPDATE SET
        seqs = boots.seqs + excluded.seqs,
        start_us = least(boots.start_us, excluded.start_us),
        end_us = greatest(boots.end_us, excluded.end_us),
        ended = boots.ended OR excluded.ended
""")


def compact_next(session: Session, stream_id: int, before_us: int) -> bool:
    """Make one chunk of the oldest blocks that begin before `before_us`; False if none is left.

    Commit after each call: the stream's new blocks wait until then.
    """
    rewinds = select(Stream.rewinds).where(Stream.id == stream_id)
    rewinds_before = session.scalar(rewinds)
    stored = _oldest(session, stream_id, before_us)
    if not stored:
        return False
    blocks = decoded(stored)
    chunk = make_chunk(stream_id, stored, blocks)
    lock_streams(session, [stream_id])
    if session.scalar(rewinds) != rewinds_before:
        # Some of these blocks may have been taken out meanwhile.
        return True
    deleted = session.scalars(
        delete(BlockRow)
        .where(BlockRow.stream_id == stream_id)
        .where(tuple_(BlockRow.boot, BlockRow.seq).in_(_identities(blocks)))
        .returning(BlockRow.seq)
        .execution_options(synchronize_session=False)
    ).all()
    if len(deleted) != len(blocks):
        raise RuntimeError("these blocks were compacted by someone else meanwhile")
    session.add(chunk)
    _remember(session, stream_id, blocks)
    return True


def _oldest(session: Session, stream_id: int, before_us: int) -> list[Stored]:
    waiting = (BlockRow.stream_id == stream_id) & (BlockRow.start_us < before_us)
    first_us = session.scalar(select(func.min(BlockRow.start_us)).where(waiting))
    if first_us is None:
        return []
    order = (BlockRow.start_us, BlockRow.boot, BlockRow.seq)
    length = func.octet_length(BlockRow.message)
    hour = (
        select(
            BlockRow.start_us,
            BlockRow.end_us,
            BlockRow.received_us,
            BlockRow.message,
            (func.sum(length).over(order_by=order) - length).label("bytes_before"),
        )
        .where(waiting, BlockRow.start_us < first_us - first_us % HOUR_US + HOUR_US)
        .order_by(*order)
        .limit(_MOST_BLOCKS)
        .subquery()
    )
    fitting = select(hour).where(hour.c.bytes_before < _MOST_BYTES)
    rows = session.connection().execute(fitting, execution_options={"binary_results": True}).all()
    return [Stored(*row[:4]) for row in rows]


def make_chunk(stream_id: int, stored: Sequence[Stored], blocks: Sequence[Block]) -> Chunk:
    """The row for some stored blocks; `blocks` are the same ones, decoded."""
    return Chunk(
        stream_id=stream_id,
        start_us=min(block.start_us for block in stored),
        end_us=max(block.end_us for block in stored),
        n_frames=sum(len(block.values) for block in blocks),
        data=pack_chunk(stored),
    )


def _identities(blocks: Sequence[Block]) -> Select[Any, Any]:
    boots, seqs = [block.boot for block in blocks], [block.seq for block in blocks]
    return select(*(func.unnest(literal(column, ARRAY(BigInteger))) for column in (boots, seqs)))


def _remember(session: Session, stream_id: int, blocks: Sequence[Block]) -> None:
    for boot, group in groupby(sorted(blocks, key=lambda b: b.boot), key=lambda b: b.boot):
        own = list(group)
        session.execute(
            _REMEMBER,
            {
                "stream_id": stream_id,
                "boot": boot,
                "seqs": [block.seq for block in own],
                "start_us": min(block.start_us for block in own),
                "end_us": max(block.end_us for block in own),
                "ended": any(block.last for block in own),
            },
        )
