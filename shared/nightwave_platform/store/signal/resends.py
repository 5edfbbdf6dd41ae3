"""Telling a block that is sent again from another block under the same boot and seq."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from enum import Enum, auto

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.errors import NightwaveError
from nightwave.wire.binary import name_of, same_samples, verify
from nightwave_platform.store.database import run_on_columns
from nightwave_platform.store.signal.blocks import LONGEST_CHUNK_US, Arrival
from nightwave_platform.store.signal.chunk_format import unpack_chunk
from nightwave_platform.store.tables import Chunk

_log = logging.getLogger(__name__)

# Bounds the time that one batch spends on unpacking chunks.
_MOST_CHUNK_BYTES = 16 * 2**20

# For each block: the stored or held message of that name; whether one was compacted; whether it
# may since have been erased or have expired; the dates it could have; the chunks at those dates.
_LOOK_UP = f"""
    SELECT coalesce(blocks.message, held.message), coalesce(boots.seqs @> new.seq, false),
        EXISTS (
            SELECT FROM unnest(dates.starts_us) AS at_us
            WHERE at_us >= boots.start_us AND at_us < boots.end_us
        ) AND (
            EXISTS (
                SELECT FROM erased_periods AS erased WHERE erased.stream_id = new.stream_id
                    AND erased.from_us < boots.end_us AND erased.to_us > boots.start_us
            ) OR NOT EXISTS (
                SELECT FROM chunks WHERE chunks.stream_id = new.stream_id
                    AND chunks.end_us > boots.start_us AND chunks.start_us <= dates.latest_us
            )
        ),
        dates.starts_us,
        ARRAY(
            SELECT DISTINCT chunks.id FROM unnest(dates.starts_us) AS at_us
            JOIN chunks ON chunks.stream_id = new.stream_id AND chunks.start_us <= at_us
                AND chunks.end_us > at_us AND chunks.end_us < at_us + {LONGEST_CHUNK_US}
        )
    FROM unnest(%b::int8[], %b::int8[], %b::int8[], %b::int8[], %b::int8[])
        WITH ORDINALITY AS new (stream_id, boot, seq, sent_us, dated_us, n)
    LEFT JOIN blocks USING (stream_id, boot, seq)
    LEFT JOIN held_blocks AS held USING (stream_id, boot, seq)
    LEFT JOIN boots USING (stream_id, boot),
    LATERAL (
        SELECT ARRAY[new.sent_us, new.dated_us] || array_agg(new.sent_us + shift_us) AS starts_us,
            coalesce(max(new.sent_us + shift_us), new.sent_us) AS latest_us
        FROM clock_corrections AS made
        WHERE (made.stream_id, made.boot) = (new.stream_id, new.boot)
            AND new.sent_us + shift_us BETWEEN made.start_us AND made.end_us
    ) AS dates
    ORDER BY n
"""


class Likeness(Enum):
    """How a block compares with what the platform has under its boot and seq."""

    NEW = auto()
    SAME = auto()
    DIFFERENT = auto()
    # Its name was acknowledged once, but those samples have been erased or have expired.
    REMOVED = auto()
    # Not compared in this batch.
    POSTPONED = auto()


def compare_with_known(session: Session, arrivals: Sequence[Arrival]) -> list[Likeness]:
    """Compare each block, sample by sample, with the one of its name. Lock the streams first."""
    rows = [(*a.key, a.block.start_us - a.shift_us, a.block.start_us) for a in arrivals]
    found = run_on_columns(session, _LOOK_UP, rows)
    likenesses = []
    wanted: dict[int, list[int]] = defaultdict(list)
    for index, (message, is_compacted, may_be_removed, starts_us, chunk_ids) in enumerate(found):
        if message is not None:
            likenesses.append(_compare(arrivals[index], message, starts_us))
        elif is_compacted:
            likenesses.append(Likeness.REMOVED if may_be_removed else Likeness.DIFFERENT)
            for chunk_id in chunk_ids:
                wanted[chunk_id].append(index)
        else:
            likenesses.append(Likeness.NEW)

    budget = _MOST_CHUNK_BYTES
    compared: set[int] = set()
    for chunk_id, indexes in wanted.items():
        if budget <= 0:
            for index in set(indexes) - compared:
                likenesses[index] = Likeness.POSTPONED
            continue
        messages = _messages_in(session, chunk_id)
        budget -= sum(map(len, messages.values()))
        for index in indexes:
            if message := messages.get(arrivals[index].key[1:]):
                likenesses[index] = _compare(arrivals[index], message, found[index][3])
                compared.add(index)
    return likenesses


def _messages_in(session: Session, chunk_id: int) -> dict[tuple[int, int] | None, bytes]:
    # Retention deletes chunks without locking their stream.
    data = session.scalar(select(Chunk.data).where(Chunk.id == chunk_id))
    try:
        return {name_of(each.message): each.message for each in unpack_chunk(data)} if data else {}
    except NightwaveError:
        # One damaged chunk must not stop ingest. What cannot be compared is refused.
        _log.exception("chunk %d cannot be read", chunk_id)
        return {}


def _compare(arrival: Arrival, known: bytes, starts_us: Sequence[int]) -> Likeness:
    is_same = verify(known).start_us in starts_us and same_samples(known, arrival.block.message)
    return Likeness.SAME if is_same else Likeness.DIFFERENT
