"""One batch of MQTT messages: read, commit, and say what to acknowledge."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import UUID

from pydantic import ValidationError
from sqlalchemy import Engine, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.clock import SECOND_US, from_us
from nightwave.wire.block import EARLIEST_US, MOST_AHEAD_US
from nightwave.wire.message import accept
from nightwave_ingest import metrics
from nightwave_platform.store.blocks import Arrival, store_blocks
from nightwave_platform.store.tables import Device, RefusedMessage, Stream

_MOST_STATUS_BYTES = 4096


class Message(NamedTuple):
    device: str
    channel: str
    payload: bytes
    received_us: int


class _Refused(NamedTuple):
    message: Message
    boot: int | None
    refusal: wire.Refusal


@dataclass
class _Sender:
    id: UUID
    shard: int
    streams: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Receipt:
    # By topic; there is one for each boot that a device sent blocks of.
    acks: list[tuple[str, wire.Ack]]
    heads_us_by_shard: dict[int, dict[int, int]]


def take_in(engine: Engine, messages: Sequence[Message], survey_every_s: float) -> Receipt:
    """Returns only after the commit."""
    with Session(engine) as session, session.begin():
        senders = _senders(session, {message.device for message in messages})
        known = [message for message in messages if message.device in senders]
        arrivals: dict[Arrival, Message] = {}
        statuses: dict[str, tuple[wire.Status, int]] = {}
        refused: list[_Refused] = []
        for message in known:
            try:
                if message.channel == "status":
                    statuses[message.device] = _read_status(message), message.received_us
                else:
                    arrivals[_read_block(session, senders[message.device], message)] = message
            except wire.WireError as error:
                refusal = wire.Refusal(seq=error.seq, reason=_printable(str(error)))
                refused.append(_Refused(message, error.boot, refusal))

        outcome = store_blocks(session, list(arrivals), survey_every_s)
        for clash in outcome.clashing:
            reason = "this boot and seq already name another block; use a new boot at each start"
            refusal = wire.Refusal(seq=clash.block.seq, reason=reason)
            refused.append(_Refused(arrivals.pop(clash), clash.block.boot, refusal))
        _note_devices(session, senders, statuses, refused)

    metrics.count(
        stored=len(outcome.new),
        duplicate=len(arrivals) - len(outcome.new),
        refused=len(refused),
        unknown_device=len(messages) - len(known),
    )
    heads_us: dict[int, dict[int, int]] = defaultdict(dict)
    for arrival in outcome.new:
        shard = senders[arrivals[arrival].device].shard
        heads_us[shard][arrival.stream_id] = outcome.heads_us[arrival.stream_id]
    return Receipt(_acks(senders, arrivals, refused), heads_us)


def _senders(session: Session, names: Iterable[str]) -> dict[str, _Sender]:
    """Asked anew for each batch, so that a revocation counts at once, whatever the broker does."""
    ids = []
    for name in names:
        try:
            ids.append(UUID(name))
        except ValueError:
            continue
    rows = session.execute(
        select(Device.id, Device.shard, Stream.bed, Stream.id)
        .join(Stream, Stream.device_id == Device.id)
        .where(Device.id == func.any(ids), Device.revoked_at.is_(None))
    )
    senders: dict[str, _Sender] = {}
    for device_id, shard, bed, stream_id in rows:
        senders.setdefault(str(device_id), _Sender(device_id, shard)).streams[bed] = stream_id
    return senders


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


def _note_devices(
    session: Session,
    senders: dict[str, _Sender],
    statuses: dict[str, tuple[wire.Status, int]],
    refused: Sequence[_Refused],
) -> None:
    refusals = Counter(each.message.device for each in refused)
    for name in sorted(statuses.keys() | refusals.keys()):
        change = update(Device).where(Device.id == senders[name].id)
        change = change.values(refused_messages=Device.refused_messages + refusals[name])
        if name in statuses:
            status, received_us = statuses[name]
            change = change.values(
                status=status.model_dump(exclude_none=True), status_at=from_us(received_us)
            )
            if status.clock_s is not None:
                change = change.values(clock_offset_s=status.clock_s - received_us / SECOND_US)
        session.connection().execute(change)
    session.add_all(
        RefusedMessage(
            device_id=senders[message.device].id,
            reason=refusal.reason,
            message=message.payload[: wire.MAX_MESSAGE_BYTES],
        )
        for message, _, refusal in refused
    )


def _acks(
    senders: dict[str, _Sender], arrivals: dict[Arrival, Message], refused: Sequence[_Refused]
) -> list[tuple[str, wire.Ack]]:
    answers: dict[tuple[str, int | None], tuple[list[int], list[wire.Refusal]]]
    answers = defaultdict(lambda: ([], []))
    for arrival, message in arrivals.items():
        answers[message.device, arrival.block.boot][0].append(arrival.block.seq)
    for message, boot, refusal in refused:
        answers[message.device, boot][1].append(refusal)
    return [
        (wire.topic(senders[name].shard, name, "ack"), wire.Ack(boot=boot, seqs=seqs, refused=no))
        for (name, boot), (seqs, no) in answers.items()
    ]


def _printable(reason: str) -> str:
    """A reason may quote the message, and PostgreSQL text takes neither NUL nor surrogates."""
    return "".join(character if character.isprintable() else "?" for character in reason[:300])
