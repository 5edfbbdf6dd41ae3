"""An uploaded recording becomes a stream of its own, and from there a night like any other."""

import hashlib
from datetime import datetime, timedelta
from itertools import islice

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import clock, wire
from nightwave.clock import from_us, to_us
from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Recording, Sensor
from nightwave.sleep.nights import Period
from nightwave.wire.binary import verify
from nightwave.wire.cutting import as_frames, cut, frames_per_block
from nightwave_api.local_time import zone_of
from nightwave_api.problems import conflict
from nightwave_platform.store.blocks import Arrival, store_blocks
from nightwave_platform.store.tables import Assignment, Patient, Stream

_BLOCKS_AT_ONCE = 64
# EDF cannot say less than 1985, and says that for "unknown".
_FIRST_YEAR = 1986


def store_recording(
    db: Session, patient: Patient, source: Recording | Frames, start: datetime | None = None
) -> Period:
    """A start without a zone is on the patient's clock."""
    frames = as_frames(source)
    if frames.kind is Kind.LOCATION:
        raise InputError(
            "locations cannot be uploaded: beds are discovered over a week of streaming"
        )
    start = start or source.start
    if start is None or start.year < _FIRST_YEAR:
        raise InputError("the file does not say when the recording began; give its start")
    start_us = to_us(start if start.tzinfo else start.replace(tzinfo=zone_of(patient)))
    if from_us(start_us) > clock.now():
        raise InputError(
            f"the recording would begin in the future, on {start:%Y-%m-%d}; give its start"
        )
    period = Period(from_us(start_us), from_us(start_us) + timedelta(seconds=frames.duration_s))

    digest = hashlib.sha256(np.ascontiguousarray(frames.values).data).hexdigest()
    same = (
        select(Stream.id)
        .join(Assignment)
        .where(
            Assignment.patient_id == patient.id,
            Assignment.starts_at == period.start,
            Stream.origin["sha256"].as_string() == digest,
        )
    )
    if db.scalar(same.limit(1)) is not None:
        raise conflict("This recording has already been uploaded.")
    described = source if isinstance(source, Recording) else None
    stream = Stream(
        origin={
            "sha256": digest,
            "sensor": described.sensor if described else Sensor.RADAR,
            "channels": _storable(described.channels if described else ()),
            "warnings": _storable(described.warnings if described else ()),
        }
    )
    db.add(stream)
    db.flush()
    db.add(
        Assignment(
            stream_id=stream.id, patient_id=patient.id, starts_at=period.start, ends_at=period.end
        )
    )
    blocks = cut(frames, 0, start_us, frames_per_block(frames, wire.MAX_BLOCK_S), last=True)
    now_us = to_us(clock.now())
    while batch := list(islice(blocks, _BLOCKS_AT_ONCE)):
        store_blocks(
            db, [Arrival(stream.id, verify(wire.encode(b, "float32")), now_us) for b in batch], 0
        )
    return period


def _storable(texts: tuple[str, ...]) -> list[str]:
    """They quote the file, and PostgreSQL takes no NUL."""
    return [text.replace("\x00", "") for text in texts]
