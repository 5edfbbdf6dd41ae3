"""Night detection for one stream: what changed in its signal becomes chunks, tiles and nights."""

from datetime import timedelta

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.analysis.limits import Stays
from nightwave.clock import HOUR_US, from_us, to_us
from nightwave.signal.frames import Kind
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.sleep.periods import Period
from nightwave_inference.settling import CONTEXT, recordings_of, settle_nights
from nightwave_inference.tiling import CONTEXT_US, delete_tiles, hour_of, make_tiles
from nightwave_platform.settings import Settings
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.signal.blocks import next_block
from nightwave_platform.store.signal.compaction import compact_next
from nightwave_platform.store.signal.tiles import TILES_KEPT_US
from nightwave_platform.store.tables import BlockRow, Night, Stream
from nightwave_platform.store.tables.tiles import TILE_US

_DETECTIONS_PER_DISCOVERY = 6


def detect_nights(session: Session, settings: Settings, subject: str) -> float | None:
    """Compact a stream's new blocks, judge them, and bring its nights in line with them.

    Returns in how many seconds to look again, if a night or an hour is still open.
    """
    stream = session.scalar(
        update(Stream)
        .where(Stream.id == int(subject))
        .values(
            survey_from_us=func.least(Stream.survey_from_us, Stream.changed_from_us),
            survey_to_us=func.greatest(Stream.survey_to_us, Stream.changed_to_us),
            changed_from_us=None,
            changed_to_us=None,
        )
        .returning(Stream)
    )
    session.commit()
    if stream is None:
        return None
    settle = timedelta(seconds=settings.night_settle_s)
    silent_in = stream.received_at + settle - clock.now() if stream.received_at else timedelta()
    silent = silent_in <= timedelta()

    # An hour that is still filling would be split over several chunks.
    finished_us = stream.head_us - stream.head_us % HOUR_US
    while compact_next(
        session, stream.id, stream.head_us if silent else max(finished_us, stream.ended_us)
    ):
        session.commit()

    changed = None
    if stream.survey_from_us is not None and stream.survey_to_us is not None:
        changed = Period(from_us(stream.survey_from_us), from_us(stream.survey_to_us))
        if _update_tiles(session, stream, changed):
            enqueue(
                session,
                JobKind.DISCOVER,
                [stream.id],
                _DETECTIONS_PER_DISCOVERY * settings.survey_every_s,
            )
    # A device whose clock runs ahead must not close a night that is still going on.
    closed_before = from_us(min(stream.head_us, to_us(clock.now()))) - settle
    beds = [stream, *session.scalars(select(Stream).where(Stream.room_id == stream.id))]
    for bed in beds:
        settle_nights(session, bed, changed, closed_before=None if silent else closed_before)
        session.commit()
    stream.survey_from_us = stream.survey_to_us = None
    session.commit()

    first_open_end = select(func.min(Night.ends_at)).where(
        Night.stream_id.in_([bed.id for bed in beds]), ~Night.closed, Night.superseded_at.is_(None)
    )
    loose_blocks = select(BlockRow.seq).where(BlockRow.stream_id == stream.id)
    open_end, is_loose = session.execute(
        select(first_open_end.scalar_subquery(), loose_blocks.exists())
    ).one()
    usual_s = min(settings.survey_every_s, settings.night_settle_s)
    if open_end is None:
        return usual_s if is_loose else None
    # Just after the night can close, be it that the bed stays empty or the device silent.
    closes_in: timedelta = min(open_end - closed_before, silent_in)
    return min(usual_s, closes_in.total_seconds() + EPOCH_S)


def _update_tiles(session: Session, stream: Stream, changed: Period) -> bool:
    """Make the tiles of a change anew, and pruned ones near it; True if any was of a room."""
    start_us = hour_of(to_us(changed.start) - CONTEXT_US)
    end_us = hour_of(to_us(changed.end) + CONTEXT_US) + HOUR_US
    is_room = _make_tiles(session, stream, start_us, end_us, anew=True)
    first_us, last_us = (_tile_of(to_us(moment)) for moment in changed.widen(CONTEXT))
    kept_us = _tile_of(stream.head_us - TILES_KEPT_US) + TILE_US
    for from_tile_us, to_tile_us in ((first_us - TILE_US, start_us), (end_us, last_us + TILE_US)):
        _make_tiles(session, stream, from_tile_us, min(to_tile_us, kept_us), anew=False)
    return is_room


def _make_tiles(session: Session, stream: Stream, at_us: int, end_us: int, *, anew: bool) -> bool:
    """Go through the time that has blocks, an hour to a transaction."""
    if at_us >= end_us:
        return False
    # A whole recording is one night whatever it shows, so its inside needs no looking at.
    recordings = recordings_of(session, stream, Period(from_us(at_us), from_us(end_us)))
    known = [
        (to_us(period.start), _tile_of(to_us(period.end)))
        for period, whole in recordings.items()
        if whole and period.length <= Stays.LONGEST_RECORDING
    ]
    is_room = False
    while at_us < end_us:
        block = next_block(session, stream.id, at_us)
        first_us = end_us if block is None else min(max(at_us, _tile_of(block.start_us)), end_us)
        until_us = min(hour_of(first_us) + HOUR_US, end_us)
        if block is not None and block.kind is not Kind.LOCATION:
            if inside := [last_us for from_, last_us in known if from_ <= first_us < last_us]:
                first_us = until_us = min(max(inside), end_us)
            later = (_tile_of(from_) + TILE_US for from_, _ in known if from_ > first_us)
            until_us = min([until_us, *later])
        if anew:
            delete_tiles(session, stream, at_us, until_us)
        if first_us < until_us:
            is_room |= make_tiles(session, stream, first_us, until_us)
        session.commit()
        at_us = until_us
    return is_room


def _tile_of(time_us: int) -> int:
    return time_us - time_us % TILE_US
