"""One batch of MQTT messages: read, commit, and say what to acknowledge."""

import json
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import ValidationError
from sqlalchemy import Engine
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import DataError
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.clock import from_us
from nightwave.wire.block import EARLIEST_US, MOST_AHEAD_US
from nightwave.wire.message import accept, refusal_of
from nightwave_ingest import metrics
from nightwave_platform.dating.clocks import Clock, read_clock
from nightwave_platform.store.database import run_on_columns
from nightwave_platform.store.signal.admission import Admission
from nightwave_platform.store.signal.blocks import Arrival
from nightwave_platform.store.signal.old_nodes import detect_last_day_again, until_after
from nightwave_platform.store.tables import RefusedMessage, Stream

_log = logging.getLogger(__name__)

_MOST_STATUS_BYTES = 4096
_CLASH = "this boot and seq already name another block; use a new boot at each start"
_ERASED = "it is dated in the time of a patient who has been erased, and was not kept"
_UNSTORABLE = "the database cannot store it"

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")

_SENDERS = """
    SELECT devices.id::text, shard, clock, refused_messages, nan_is_empty_until_us,
           bed, streams.id, room_id
    FROM devices JOIN streams ON streams.device_id = devices.id
    WHERE devices.id = ANY(%s::uuid[]) AND revoked_at IS NULL
"""
_NOTE_DEVICES = """
    UPDATE devices SET
        refused_messages = refused_messages + new.refused,
        status = coalesce(new.status, devices.status),
        status_at = coalesce(to_timestamp(0) + new.received_us * interval '1 us', status_at),
        clock = coalesce(new.clock, devices.clock),
        clock_offset_s = coalesce((new.clock ->> 'offset_us')::float8 / 1e6, clock_offset_s),
        nan_is_empty_until_us = new.old_node_until_us
    FROM unnest(%s::uuid[], %b::int8[], %b::int8[], %s::jsonb[], %s::int8[], %s::jsonb[])
        AS new (id, refused, old_node_until_us, status, received_us, clock)
    WHERE devices.id = new.id
"""
_REFUSED_BEFORE = """
    SELECT n - 1, reason, message
    FROM unnest(%s::uuid[], %b::int8[], %b::int8[])
        WITH ORDINALITY AS new (device_id, boot, seq, n),
    LATERAL (
        SELECT reason, message FROM refused_messages AS old
        WHERE (old.device_id, old.boot, old.seq) = (new.device_id, new.boot, new.seq)
        ORDER BY id DESC LIMIT 1
    ) AS latest
"""


class Message(NamedTuple):
    """An MQTT message as it came from the broker."""

    device: str
    channel: str
    payload: bytes
    received_us: int


@dataclass(frozen=True)
class Receipt:
    """What to do once a batch is committed."""

    # By topic; there is one for each boot that a device sent blocks of.
    acks: list[tuple[str, wire.Ack]] = field(default_factory=list)
    heads_us_by_shard: dict[int, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    # Messages of devices whose streams are busy, such as with an erasure. Offer them again.
    postponed: list[Message] = field(default_factory=list)


class _Refused(NamedTuple):
    message: Message
    boot: int | None
    refusal: wire.Refusal

    @classmethod
    def because(cls, message: Message, error: wire.WireError, discard: bool = False) -> "_Refused":
        # A reason may quote the message, and PostgreSQL text takes neither NUL nor surrogates.
        reason = "".join(each if each.isprintable() else "?" for each in str(error)[:300])
        return cls(message, error.boot, wire.Refusal(seq=error.seq, reason=reason, discard=discard))


@dataclass
class _Sender:
    id: str
    shard: int
    clock: Clock | None
    was_refused: bool
    old_node_until_us: int
    # By bed.
    streams: dict[int, int] = field(default_factory=dict)
    # The latest status in this batch, and when it arrived.
    status: tuple[wire.Status, int] | None = None
    # If this batch shows its clock to have gone wrong: when that was last read before.
    last_read_us: int | None = None
    # Whether this batch is the first to show it to be an old node.
    is_newly_old: bool = False


def take_in(engine: Engine, messages: Sequence[Message], detect_every_s: float) -> Receipt:
    """Store a batch in one transaction, and return only after its commit."""
    receipt = Receipt()
    _take_part(engine, messages, detect_every_s, receipt)
    return receipt


def _take_part(
    engine: Engine,
    messages: Sequence[Message],
    detect_every_s: float,
    receipt: Receipt,
    *,
    is_unstorable: bool = False,
) -> None:
    """Add to the receipt. A message whose content the database rejects is found by halving."""
    try:
        with Session(engine) as session, session.begin():
            batch = _Batch(session, messages)
            if is_unstorable:
                batch.refuse_all(_UNSTORABLE)
            else:
                batch.store(detect_every_s)
    except DataError:
        if is_unstorable:
            raise
        if len(messages) == 1:
            _log.exception("a message of device %s cannot be stored", messages[0].device)
            _take_part(engine, messages, detect_every_s, receipt, is_unstorable=True)
            return
        for half in (messages[: len(messages) // 2], messages[len(messages) // 2 :]):
            _take_part(engine, half, detect_every_s, receipt)
    else:
        batch.report(receipt)


class _Batch:
    """The messages of one transaction, and what becomes of each."""

    def __init__(self, session: Session, messages: Sequence[Message]) -> None:
        self._session = session
        self._senders = _senders(session, {message.device for message in messages})
        self._messages = [message for message in messages if message.device in self._senders]
        self._counts = {"unknown_device": len(messages) - len(self._messages)}
        self._accepted: list[tuple[Message, Arrival]] = []
        self._refused: list[_Refused] = []
        self._postponed: list[Message] = []
        self._heads_us: dict[int, int] = {}

    def store(self, detect_every_s: float) -> None:
        blocks = self._without_refused_before(self._read())
        senders = self._senders.values()
        admission = Admission(
            self._session, {i: each.clock for each in senders for i in each.streams.values()}
        )
        if admission.busy:
            blocks = self._postpone(admission.busy, blocks)
        for sender in senders:
            if sender.last_read_us is not None:
                for stream_id in sender.streams.values():
                    admission.clock_went_wrong(stream_id, sender.last_read_us)

        outcome = admission.admit([arrival for _, arrival in blocks], detect_every_s)
        self._accepted = [blocks[i] for i in (*outcome.stored, *outcome.held, *outcome.duplicate)]
        self._postponed += [blocks[place][0] for place in outcome.postponed]
        for places, reason in ((outcome.clashing, _CLASH), (outcome.erased, _ERASED)):
            for message, arrival in (blocks[place] for place in places):
                error = wire.WireError.about(arrival.block.boot, arrival.block.seq, reason)
                self._refused.append(_Refused.because(message, error, reason == _ERASED))
        self._heads_us = outcome.heads_us
        self._counts |= {
            name: len(getattr(outcome, name)) for name in ("stored", "held", "duplicate")
        }
        self._note_devices()
        for sender in self._senders.values():
            if sender.is_newly_old:
                detect_last_day_again(self._session, sender.streams.values())

    def refuse_all(self, reason: str) -> None:
        self._refused = [_Refused.because(m, refusal_of(m.payload, reason)) for m in self._messages]
        self._note_devices()

    def report(self, receipt: Receipt) -> None:
        """Count the committed batch, and add its answers to the receipt."""
        metrics.count(**self._counts, refused=len(self._refused))
        answers: dict[tuple[str, int | None], tuple[list[int], list[wire.Refusal]]]
        answers = defaultdict(lambda: ([], []))
        for message, arrival in self._accepted:
            answers[message.device, arrival.block.boot][0].append(arrival.block.seq)
        for message, boot, refusal in self._refused:
            answers[message.device, boot][1].append(refusal)
        for (name, boot), (seqs, refused) in answers.items():
            topic = wire.topic(self._senders[name].shard, name, "ack")
            receipt.acks.append((topic, wire.Ack(boot=boot, seqs=seqs, refused=refused)))
        for sender in self._senders.values():
            for stream_id in sender.streams.values():
                if stream_id in self._heads_us:
                    receipt.heads_us_by_shard[sender.shard][stream_id] = self._heads_us[stream_id]
        receipt.postponed.extend(self._postponed)

    def _read(self) -> list[tuple[Message, Arrival]]:
        """The readable blocks. Statuses count first, for all the blocks of their batch."""
        blocks = []
        for message in self._messages:
            sender = self._senders[message.device]
            try:
                if message.channel == "status":
                    _note_status(sender, message)
                else:
                    blocks.append((message, _read_block(self._session, sender, message)))
            except wire.WireError as error:
                self._refused.append(_Refused.because(message, error))
        return blocks

    def _without_refused_before(
        self, blocks: list[tuple[Message, Arrival]]
    ) -> list[tuple[Message, Arrival]]:
        """Refuse again what was refused once, such as a date that has meanwhile come near."""
        places = [i for i, (m, _) in enumerate(blocks) if self._senders[m.device].was_refused]
        names = [(self._senders[blocks[i][0].device].id, *blocks[i][1].key[1:]) for i in places]
        again = set()
        for index, reason, payload in run_on_columns(self._session, _REFUSED_BEFORE, names):
            message, arrival = blocks[places[index]]
            if message.payload == payload:
                again.add(places[index])
                error = wire.WireError.about(arrival.block.boot, arrival.block.seq, reason)
                self._refused.append(_Refused.because(message, error))
        return [each for i, each in enumerate(blocks) if i not in again] if again else blocks

    def _postpone(
        self, busy_streams: set[int], blocks: list[tuple[Message, Arrival]]
    ) -> list[tuple[Message, Arrival]]:
        """Put aside all messages of the devices that have a busy stream."""
        for name, sender in list(self._senders.items()):
            if busy_streams.intersection(sender.streams.values()):
                del self._senders[name]
        self._postponed = [each for each in self._messages if each.device not in self._senders]
        self._refused = [each for each in self._refused if each.message.device in self._senders]
        return [each for each in blocks if each[0].device in self._senders]

    def _note_devices(self) -> None:
        refusals = Counter(each.message.device for each in self._refused)
        noted = [
            (name, refusals[name], sender.old_node_until_us, *_status_columns(sender))
            for name, sender in sorted(self._senders.items())
            if sender.status is not None or name in refusals
        ]
        run_on_columns(self._session, _NOTE_DEVICES, noted)
        self._session.add_all(
            RefusedMessage(
                device_id=self._senders[message.device].id,
                boot=boot,
                seq=refusal.seq,
                reason=refusal.reason,
                message=b"" if refusal.discard else message.payload[: wire.MAX_MESSAGE_BYTES],
            )
            for message, boot, refusal in self._refused
        )


def _senders(session: Session, names: Iterable[str]) -> dict[str, _Sender]:
    """The devices that may send, read for each batch so that a revocation counts at once."""
    ids = [(name,) for name in names if _UUID.fullmatch(name)]
    senders: dict[str, _Sender] = {}
    for name, shard, clock, refused, until_us, bed, stream_id, room_id in run_on_columns(
        session, _SENDERS, ids
    ):
        # Discovered beds have no blocks. As a condition in the query, this misleads the planner.
        if room_id is None:
            sender = _Sender(name, shard, Clock(**clock) if clock else None, refused > 0, until_us)
            senders.setdefault(name, sender).streams[bed] = stream_id
    return senders


def _status_columns(sender: _Sender) -> tuple[str | None, int | None, str | None]:
    """A device's latest status, when that arrived, and its clock, if the batch brought one."""
    if sender.status is None:
        return None, None, None
    status, received_us = sender.status
    clock = None if sender.clock is None else json.dumps(sender.clock._asdict())
    return status.model_dump_json(exclude_none=True), received_us, clock


def _read_block(session: Session, sender: _Sender, message: Message) -> Arrival:
    block = accept(message.payload)
    if not EARLIEST_US <= block.start_us <= message.received_us + MOST_AHEAD_US:
        raise wire.WireError.about(
            block.boot,
            block.seq,
            f"start is {from_us(block.start_us):%Y-%m-%d %H:%M} UTC, which is before 2000 or "
            "more than a day ahead: set the device's clock",
        )
    if block.bed not in sender.streams:
        sender.streams[block.bed] = session.execute(
            insert(Stream)
            .values(device_id=sender.id, bed=block.bed)
            .on_conflict_do_update(index_elements=["device_id", "bed"], set_={"bed": block.bed})
            .returning(Stream.id)
        ).scalar_one()
    return Arrival(sender.streams[block.bed], block, message.received_us)


def _note_status(sender: _Sender, message: Message) -> None:
    status, before = _read_status(message), sender.clock
    sender.status = status, message.received_us
    until_us = until_after(status, message.received_us, sender.old_node_until_us)
    sender.is_newly_old |= until_us > sender.old_node_until_us
    sender.old_node_until_us = until_us
    sender.clock = clock = read_clock(before, status, message.received_us)
    is_new_offset = clock is not None and clock.since_us == message.received_us
    if clock and clock.is_wrong and is_new_offset and sender.last_read_us is None:
        sender.last_read_us = before.read_us if before else 0


def _read_status(message: Message) -> wire.Status:
    if len(message.payload) > _MOST_STATUS_BYTES:
        raise wire.WireError(f"a status holds at most {_MOST_STATUS_BYTES} bytes")
    try:
        return wire.Status.model_validate_json(message.payload)
    except ValidationError as error:
        first = error.errors()[0]
        raise wire.WireError(
            f"status {'.'.join(map(str, first['loc']))}: {first['msg']}"
        ) from error
