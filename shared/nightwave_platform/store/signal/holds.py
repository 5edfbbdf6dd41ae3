"""Holding signal whose date is in doubt, and placing it once the date is known."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from uuid import UUID

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import HOUR_US, from_us, to_us
from nightwave.errors import InputError
from nightwave.wire.binary import verify
from nightwave.wire.block import EARLIEST_US, MOST_AHEAD_US
from nightwave_platform.dating.clocks import TOLERANCE_US, Clock
from nightwave_platform.dating.owners import Owners, Tenure
from nightwave_platform.dating.rules import OVERRUN_US, Verdict, date_by_clock
from nightwave_platform.dating.sequences import (
    Doubt,
    Sequences,
    on_time,
    pack_sequences,
    unpack_sequences,
)
from nightwave_platform.dating.sequences import Sequence as BlockSequence
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import run_on_columns
from nightwave_platform.store.signal.blocks import (
    Arrival,
    Span,
    insert_blocks,
    lock_streams,
    note_arrivals,
)
from nightwave_platform.store.signal.chunk_format import Stored
from nightwave_platform.store.signal.removal import take_out
from nightwave_platform.store.tables import Device, HeldBlock, Hold, Stream

# Of raw radar, so many blocks can take 64 MB.
_BLOCKS_AT_ONCE = 128

_TENURES = """
    SELECT coalesce(room_id, streams.id), (extract(epoch FROM starts_at) * 1000000)::int8,
        (extract(epoch FROM ends_at) * 1000000)::int8, patient_id
    FROM unnest(%b::int8[]) AS wanted (id)
    JOIN streams ON wanted.id IN (streams.id, streams.room_id)
    JOIN assignments ON assignments.stream_id = streams.id
    UNION ALL
    SELECT stream_id, from_us, to_us, NULL FROM erased_periods WHERE stream_id = ANY(%b::int8[])
"""
_HOLD = """
    INSERT INTO held_blocks (stream_id, boot, seq, hold_id, message)
    SELECT * FROM unnest(%b::int8[], %b::int8[], %b::int8[], %b::uuid[], %b::bytea[])
"""


def load_owners(session: Session, stream_ids: Iterable[int]) -> dict[int, Owners]:
    """Who had each of these streams, or a bed discovered in it, when."""
    tenures: dict[int, list[Tenure]] = {stream_id: [] for stream_id in stream_ids}
    for stream_id, *tenure in run_on_columns(session, _TENURES, [(i, i) for i in tenures]):
        tenures[stream_id].append(Tenure(*tenure))
    return {stream_id: Owners(own) for stream_id, own in tenures.items()}


def hold_blocks(session: Session, held: Iterable[tuple[Arrival, Verdict]], owners: Owners) -> None:
    """Add new blocks of one locked stream to its holds, making the holds that are missing."""
    groups: dict[tuple[int, Verdict, UUID | None], list[Arrival]] = defaultdict(list)
    for arrival, verdict in held:
        groups[arrival.block.boot, verdict, owners.holder(arrival.received_us)].append(arrival)
    for (_, verdict, holder_id), arrivals in groups.items():
        hold = _hold_for(session, arrivals[0], verdict, holder_id)
        for _, block, received_us, _ in arrivals:
            hold.start_us = min(hold.start_us, block.start_us)
            hold.end_us = max(hold.end_us, block.end_us)
            hold.most_shift_us = min(hold.most_shift_us, received_us - block.end_us)
            hold.first_received_at = min(hold.first_received_at, from_us(received_us))
            hold.last_received_at = max(hold.last_received_at, from_us(received_us))
        session.flush()
        run_on_columns(session, _HOLD, [(*a.key, hold.id, a.block.message) for a in arrivals])


def hold_early_arrivals(session: Session, stream_id: int, handover_us: int) -> None:
    """Hold what had arrived before a stream changed hands, but is dated after that."""
    with _sequences_of(session, stream_id) as sequences:
        # A recording that was far ahead is wrongly dated from its beginning, and is kept whole.
        far_ahead = {
            each.boot
            for each in sequences.values()
            if each.stored_to_us > max(handover_us, each.received_us + OVERRUN_US)
        }

        def is_early(block: Stored) -> bool:
            is_whole = far_ahead and verify(block.message).boot in far_ahead
            limit_us = block.received_us if is_whole else handover_us
            return block.received_us < handover_us and block.end_us > limit_us

        since_us = handover_us - MOST_AHEAD_US * bool(far_ahead)
        ahead = Span(stream_id, since_us, handover_us + MOST_AHEAD_US + HOUR_US)
        take_out(session, ahead, is_early, partial(_hold_again, session, stream_id, Doubt.HANDOVER))
        for key, each in list(sequences.items()):
            if each.received_us < handover_us < each.stored_to_us:
                if each.is_late_or_early:
                    # The rest of this recording was made before the handover too.
                    each.held, each.stored_from_us, each.stored_to_us = Doubt.HANDOVER, 0, 0
                elif not each.recalled:
                    del sequences[key]


def check_placement(session: Session, hold: Hold, shift_us: int) -> None:
    """Raise InputError, about the start that this shift gives, if the hold cannot lie there."""
    start_us, end_us = hold.start_us + shift_us, hold.end_us + shift_us
    if start_us < EARLIEST_US:
        raise InputError("cannot lie before 2000")
    if shift_us > hold.most_shift_us + TOLERANCE_US:
        raise InputError("must be earlier: the signal would end after it arrived")
    if load_owners(session, [hold.stream_id])[hold.stream_id].erased_within(start_us, end_us):
        raise InputError("must not put the signal in the time of a patient who has been erased")


def place(session: Session, hold: Hold, shift_us: int) -> None:
    """Store a hold's blocks `shift_us` later than they are dated. Lock its stream first."""
    now_us = to_us(clock.now())
    with _sequences_of(session, hold.stream_id) as sequences:
        own = [
            each
            for each in sequences.values()
            if each.held and (each.boot, each.steps_back) == (hold.boot, hold.steps_back)
        ]
        earlier_shift_us = own[0].shift_us if own else 0
        for each in own:
            _carry_on(each, shift_us, now_us)
    some = select(HeldBlock.seq).filter_by(hold_id=hold.id).limit(_BLOCKS_AT_ONCE)
    taking = delete(HeldBlock).filter_by(stream_id=hold.stream_id, boot=hold.boot)
    taking = taking.where(HeldBlock.seq.in_(some))
    while messages := session.scalars(taking.returning(HeldBlock.message)).all():
        # They count as arriving now, so that they are in no report that was made before.
        arrivals = [
            Arrival(
                hold.stream_id, verify(m).shifted(shift_us), now_us, earlier_shift_us + shift_us
            )
            for m in messages
        ]
        new, _ = insert_blocks(session, arrivals)
        note_arrivals(session, new, [hold.stream_id], 0, is_from_device=False)
    session.delete(hold)
    session.flush()


def check_clock(session: Session, _: Settings, subject: str) -> None:
    """The job that follows a clock's being found wrong.

    It takes out what that clock had dated, and places the holds whose dates are now certain.
    """
    stream_id = int(subject)
    lock_streams(session, [stream_id])
    with _sequences_of(session, stream_id) as sequences:
        for each in sequences.values():
            if each.recalled:
                recalled = Span(stream_id, each.recalled_from_us, each.recalled_to_us)
                keep = partial(_hold_again, session, stream_id, Doubt(each.recalled))
                take_out(session, recalled, partial(_is_recalled, each), keep)
                each.recalled = 0
    known = session.scalar(select(Device.clock).join(Stream).where(Stream.id == stream_id))
    if known is None or not (device_clock := Clock(**known)).is_wrong:
        return
    owners = load_owners(session, [stream_id])[stream_id]
    for hold in session.scalars(select(Hold).filter_by(stream_id=stream_id)).all():
        _date_again(session, hold, device_clock, owners)


def _date_again(session: Session, hold: Hold, device_clock: Clock, owners: Owners) -> None:
    """Date a hold by a clock that was read only after its blocks had arrived."""
    received_us, shift_us = to_us(hold.last_received_at), -device_clock.offset_us
    if (
        hold.suggested_shift_us is not None
        or received_us < device_clock.since_us - HOUR_US
        or not device_clock.explains(hold.start_us, hold.end_us, received_us)
        or shift_us > hold.most_shift_us + TOLERANCE_US
    ):
        return
    hold.suggested_shift_us = shift_us
    # What the outbox holds now says nothing of what it held then.
    then = device_clock._replace(has_backlog=None)
    verdict = date_by_clock(hold.start_us, hold.end_us, received_us, then, owners)
    start_us, end_us = hold.start_us + shift_us, hold.end_us + shift_us
    if (
        verdict == Verdict(shift_us)
        and hold.reason != Doubt.HANDOVER.name.lower()
        and owners.same(start_us, end_us - 1, received_us)
        and not owners.erased_within(start_us, end_us)
    ):
        place(session, hold, shift_us)


def _carry_on(sequence: BlockSequence, shift_us: int, now_us: int) -> None:
    """Give a sequence's next blocks the same shift, if it shows them to be arriving live."""
    total_us = sequence.shift_us + shift_us
    if on_time(sequence.start_us + total_us, sequence.end_us + total_us, sequence.received_us):
        sequence.shift_us = sequence.earlier_shift_us = total_us
        sequence.first_us += shift_us
        sequence.stored_from_us = sequence.stored_to_us = 0
        sequence.held, sequence.settled_us = 0, now_us


def _is_recalled(sequence: BlockSequence, stored: Stored) -> bool:
    block = verify(stored.message)
    is_own = (block.boot, block.kind_code) == (sequence.boot, sequence.kind_code)
    return is_own and block.seq <= sequence.recalled_seq


def _hold_again(session: Session, stream_id: int, doubt: Doubt, taken: Sequence[Stored]) -> None:
    arrivals = (Arrival(stream_id, verify(each.message), each.received_us) for each in taken)
    owners = load_owners(session, [stream_id])[stream_id]
    hold_blocks(session, ((arrival, Verdict(doubt=doubt)) for arrival in arrivals), owners)


def _hold_for(session: Session, first: Arrival, verdict: Verdict, holder_id: UUID | None) -> Hold:
    """The hold that such blocks belong to."""
    if verdict.doubt is None:
        raise ValueError("only a block in doubt is held")
    name = {
        "stream_id": first.stream_id,
        "boot": first.block.boot,
        "steps_back": verdict.steps_back,
        "reason": verdict.doubt.name.lower(),
        "holder_id": holder_id,
    }
    if hold := session.scalar(select(Hold).filter_by(**name)):
        return hold
    hold = Hold(
        **name,
        device_id=session.scalar(select(Stream.device_id).filter_by(id=first.stream_id)),
        start_us=first.block.start_us,
        end_us=first.block.end_us,
        most_shift_us=first.received_us - first.block.end_us,
        suggested_shift_us=verdict.suggested_us,
        first_received_at=from_us(first.received_us),
        last_received_at=from_us(first.received_us),
    )
    session.add(hold)
    return hold


@contextmanager
def _sequences_of(session: Session, stream_id: int) -> Iterator[Sequences]:
    """A locked stream's sequences, which are written back afterwards."""
    sequences = unpack_sequences(session.scalar(select(Stream.sequences).filter_by(id=stream_id)))
    yield sequences
    session.execute(
        update(Stream).filter_by(id=stream_id).values(sequences=pack_sequences(sequences))
    )
