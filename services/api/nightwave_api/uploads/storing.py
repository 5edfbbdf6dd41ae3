"""Storing a recording as a stream of its own, from which nights are found as from any other."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from uuid import UUID, uuid4

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import clock, wire
from nightwave.clock import SECOND_US, from_us, to_us
from nightwave.errors import InputError, Option
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import MIN_RATE_HZ, SLOWEST_CLOCK, Recording, Sensor, Signal
from nightwave.sleep.periods import Period
from nightwave.wire.binary import verify
from nightwave.wire.cutting import Track, as_frames, cut_tracks, presence_tracks, track_of
from nightwave_api.local_time import zone_of
from nightwave_api.problems import conflict
from nightwave_platform.store.nights.ranking import lock_nights
from nightwave_platform.store.signal.blocks import Arrival, Span, store_blocks
from nightwave_platform.store.signal.chunk_format import decoded
from nightwave_platform.store.signal.recordings import FileSignal, Origin, block_batches
from nightwave_platform.store.tables import Assignment, Patient, Stream, Upload

_BLOCKS_AT_ONCE = 64
# EDF cannot say less than 1985, and says that for "unknown".
_FIRST_YEAR = 1986


def store_recording(
    db: Session,
    patient: Patient,
    source: Recording | Frames,
    start: datetime | None = None,
    upload_id: UUID | None = None,
) -> Upload:
    """Store all of a recording's signals. A start without a zone is on the patient's clock."""
    period, tracks = period_of(patient, source, start), _tracks(source)
    digest = hashlib.sha256()
    for track in tracks:
        digest.update(np.ascontiguousarray(track.frames.values).data)
    blocks = (
        block
        for boot, track in enumerate(tracks)
        for block in cut_tracks([track], boot, to_us(period.start), wire.MAX_BLOCK_S, last=True)
    )
    return _store(db, patient, _origin(source, digest.hexdigest()), period, blocks, upload_id)


def store_copy(db: Session, assignment: Assignment, patient: Patient, period: Period) -> Upload:
    """Store the signals of an uploaded stream again, for a patient and a period of that length."""
    stream = db.get_one(Stream, assignment.stream_id)
    first_us, shift_us = (
        to_us(assignment.starts_at),
        to_us(period.start) - to_us(assignment.starts_at),
    )

    def blocks() -> Iterator[wire.Block]:
        for batch in block_batches(db, Span(stream.id, first_us, stream.head_us)):
            yield from (replace(b, start_us=b.start_us + shift_us) for b in decoded(batch))

    return _store(db, patient, Origin.model_validate(stream.origin), period, blocks(), None)


def period_of(patient: Patient, source: Recording | Frames, start: datetime | None) -> Period:
    """The time that a recording would take up in a patient's record."""
    length_s = max(track.onset_s + track.frames.duration_s for track in _tracks(source))
    return period_from(patient, start or source.start, length_s)


def period_from(patient: Patient, start: datetime | None, length_s: float) -> Period:
    """Place a length of time on a patient's clock, unless its start cannot be right."""
    if start is None or start.year < _FIRST_YEAR:
        raise InputError(
            "the file does not say when the recording began; give its ", Option("start")
        )
    first = from_us(to_us(start if start.tzinfo else start.replace(tzinfo=zone_of(patient))))
    if first > clock.now():
        raise InputError(
            f"the recording would begin in the future, on {start:%Y-%m-%d}; give its ",
            Option("start"),
        )
    return Period(first, first + timedelta(microseconds=round(length_s * SECOND_US)))


def new_upload(db: Session, patient: Patient, upload_id: UUID | None) -> Upload:
    """Add an upload's row, unless it was cancelled while its file was on the way."""
    lock_nights(db, patient.id)
    if upload_id is not None and db.get(Upload, upload_id) is not None:
        raise conflict("An upload with this id has already been stored or cancelled.")
    upload = Upload(id=upload_id or uuid4(), patient_id=patient.id)
    db.add(upload)
    db.flush()
    return upload


def _store(
    db: Session,
    patient: Patient,
    origin: Origin,
    period: Period,
    blocks: Iterable[wire.Block],
    upload_id: UUID | None,
) -> Upload:
    upload = new_upload(db, patient, upload_id)
    same = (
        select(Upload.id)
        .join(Stream)
        .join(Assignment, Assignment.stream_id == Stream.id)
        .where(Upload.patient_id == patient.id, Upload.cancelled_at.is_(None))
        .where(Assignment.starts_at == period.start)
        .where(Stream.origin["sha256"].as_string() == origin.sha256)
    )
    if db.scalar(same.limit(1)) is not None:
        raise conflict("This recording has already been uploaded.")
    stream = Stream(origin=origin.model_dump(mode="json"))
    db.add(stream)
    db.flush()
    upload.stream_id = stream.id
    db.add(
        Assignment(
            stream_id=stream.id, patient_id=patient.id, starts_at=period.start, ends_at=period.end
        )
    )
    now_us = to_us(clock.now())
    arrivals = (Arrival(stream.id, verify(wire.encode(b, "float32")), now_us) for b in blocks)
    while batch := list(islice(arrivals, _BLOCKS_AT_ONCE)):
        store_blocks(db, batch, 0)
    return upload


def _tracks(source: Recording | Frames) -> list[Track]:
    return _signal_tracks(source) + presence_tracks(source)


def _signal_tracks(source: Recording | Frames) -> list[Track]:
    if isinstance(source, Recording) and source.signals:
        return [track_of(Kind.carrying(each.kind), each) for each in _storable_signals(source)] or [
            Track(as_frames(source))
        ]
    frames = as_frames(source)
    if frames.kind is Kind.LOCATION:
        raise InputError(
            "locations cannot be uploaded: beds are discovered over a week of streaming"
        )
    return [Track(frames)]


def _storable_signals(recording: Recording) -> list[Signal]:
    """All but breathing that is sampled too slowly to show a breath, which no analysis uses."""
    return [
        each
        for each in recording.all_signals
        if len(each.values)
        and (each.rate_hz >= SLOWEST_CLOCK * MIN_RATE_HZ or not each.kind.is_breathing)
    ]


def _origin(source: Recording | Frames, sha256: str) -> Origin:
    if isinstance(source, Frames):
        return Origin(sha256=sha256, sensor=Sensor.RADAR)
    return Origin(
        sha256=sha256,
        sensor=source.sensor,
        channels=tuple(map(_without_nul, source.channels)),
        warnings=tuple(map(_without_nul, source.warnings)),
        signals=tuple(
            FileSignal(kind=each.kind, label=_without_nul(each.label), sensor=each.sensor)
            for each in (_storable_signals(source) if source.signals else ())
        ),
    )


def _without_nul(text: str) -> str:
    """These texts quote the file, and PostgreSQL takes no NUL."""
    return text.replace("\x00", "")
