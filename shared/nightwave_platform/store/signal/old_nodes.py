"""The presence flag of the nodes that call themselves 0.1.0, which send NaN for an empty bed.

Their blocks stay as they came. The flag that they imply is made here, as the blocks are read.
"""

from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

import numpy as np
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.analysis.limits import Stays
from nightwave.clock import DAY_US, SECOND_US
from nightwave.signal.frames import Kind
from nightwave.signal.windows import lasting
from nightwave.wire import Block
from nightwave_platform.store.signal.blocks import Span, detect_nights_again
from nightwave_platform.store.signal.chunk_format import Stored, decoded
from nightwave_platform.store.tables import Boot, Device, Stream

_SOFTWARE = "nightwave 0.1.0"
_STILL_RUNNING_US = 2**63 - 1
_RATE_HZ = 10
# They send no piece of 5 s without a sample in it, so lost samples never last this long.
_SURE_ABSENCE_S = 15


class OldNode(NamedTuple):
    """What is known of whether a device is such a node. By default it is none."""

    # It was one for the blocks that arrived before this.
    until_us: int = 0
    # Some radars never say that the bed is empty, and then a sample does not mean somebody.
    has_shown_absence: bool = False
    # Files that were replayed with its credentials, in which NaN is a missing sample.
    replayed_boots: frozenset[int] = frozenset()

    def presence_blocks(self, stored: Iterable[Stored]) -> list[Block]:
        """A block of flags for each run of such a node's wave: 0 at NaN, and otherwise 1."""
        if not self.until_us:
            return []
        sent = (b for b in stored if b.received_us < self.until_us and b.kind is Kind.DISPLACEMENT)
        flags = [
            _flags_of(block)
            for block in decoded(sent, join=True)
            if block.rate_hz == _RATE_HZ and block.boot not in self.replayed_boots
        ]
        least = _SURE_ABSENCE_S * _RATE_HZ
        shows_absence = (lasting(block.values == 0, least).any() for block in flags)
        return flags if self.has_shown_absence or any(shows_absence) else []


def until_after(status: wire.Status, received_us: int, until_us: int) -> int:
    """`OldNode.until_us` once this status has arrived."""
    if status.software == _SOFTWARE:
        return _STILL_RUNNING_US
    return until_us if status.software is None else min(until_us, received_us)


def old_node_of(session: Session, stream: Stream) -> OldNode:
    """What is known of a stream's device."""
    known = select(Device.nan_is_empty_until_us, Device.has_shown_absence)
    row = (
        session.execute(known.filter_by(id=stream.device_id)).first() if stream.device_id else None
    )
    if row is None or not row[0]:
        return OldNode()
    longest_us = Stays.LONGEST_RECORDING.total_seconds() * SECOND_US
    replayed = select(Boot.boot).filter_by(stream_id=stream.id, ended=True)
    boots = session.scalars(replayed.where(Boot.end_us - Boot.start_us <= longest_us))
    return OldNode(row[0], row[1], frozenset(boots))


def detect_last_day_again(session: Session, stream_ids: Iterable[int]) -> None:
    """Have the blocks read anew that came before their device had said what it is."""
    heads = select(Stream.id, Stream.head_us).where(Stream.id.in_(stream_ids), Stream.head_us > 0)
    for stream_id, head_us in session.execute(heads).all():
        detect_nights_again(session, Span(stream_id, head_us - DAY_US, head_us))


def note_absence(session: Session, stream: Stream) -> None:
    """Remember that a stream's radar does say when the bed is empty."""
    session.execute(update(Device).filter_by(id=stream.device_id).values(has_shown_absence=True))


def _flags_of(wave: Block) -> Block:
    # Past the constructor, since joined blocks are longer than one may be sent.
    flags = copy(wave)
    vars(flags).update(kind=Kind.PRESENCE, values=np.isfinite(wave.values).astype(np.float32))
    return flags
