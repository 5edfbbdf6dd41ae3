"""The samples that a revision was made from.

A stored block never changes, so a revision only notes which streams it read, over which time, and
when the last block that it saw had arrived. Blocks that arrive later are not its own.
"""

import io
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.clock import SECOND_US, from_us, to_us
from nightwave.signal.alignment import attach
from nightwave.signal.recording import Recording, Sensor, Signal, SignalKind
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.sleep.periods import Period
from nightwave_platform.store.nights.ranking import overlapping
from nightwave_platform.store.nights.reports import revisions_of
from nightwave_platform.store.signal.recordings import Tracks, load_tracks
from nightwave_platform.store.tables import Assignment, Device, Night, Patient, Revision, Stream
from nightwave_platform.store.upgrades import owns_unnamed_waveform, unnamed_samples

_EPOCH = timedelta(seconds=EPOCH_S)


class Listed(BaseModel, frozen=True):
    """One signal of a part."""

    kind: SignalKind
    label: str
    rate_hz: float


class Part(BaseModel, frozen=True):
    """What was read from one stream."""

    stream_id: int
    from_us: int
    to_us: int
    received_by_us: int
    # Empty for revisions from before a night could have several.
    signals: tuple[Listed, ...] = ()
    # Of a second device: its name, and how far its signals were moved to fit the night's clock.
    source: str | None = None
    shift_s: float = 0
    clock_offset_s: float | None = None

    @property
    def period(self) -> Period:
        return Period(from_us(self.from_us), from_us(self.to_us))

    @property
    def name(self) -> str:
        """Equal names, within one night, mean the same samples."""
        return f"{self.from_us}-{self.to_us}-{self.received_by_us}"

    @property
    def has_combined_breathing(self) -> bool:
        return sum(each.kind.is_breathing for each in self.signals) > 1


class Samples(BaseModel, frozen=True):
    """What `Revision.samples` holds. The night's own stream comes first."""

    version: int = 1
    parts: tuple[Part, ...]


class Loaded(NamedTuple):
    """A night's signals as they are now."""

    recording: Recording
    samples: Samples
    # Of its own stream.
    tracks: Tracks


def load_night(session: Session, night: Night) -> Loaded | None:
    """Load a night for analysis, joined with the oximeters that overlap it."""
    own = session.get_one(Stream, night.stream_id)
    tracks = load_tracks(session, own, _as_flagged(session, own, night))
    if tracks is None:
        return None
    recording, parts = tracks.recording(), [_part(night, tracks)]
    has_breathing = any(signal.kind.is_breathing for signal in tracks.all_signals)
    for other in overlapping(session, night) if has_breathing else ():
        stream = session.get_one(Stream, other.stream_id)
        if other.has_breathing or not (second := load_tracks(session, stream, other.period)):
            continue
        source = session.get_one(Device, stream.device_id).name if stream.device_id else "upload"
        recording = attach(recording, second.recording(), source)
        moved, unmoved = recording.signals[-1], second.all_signals[-1]
        shift_s = moved.onset_s - unmoved.onset_s - (second.start_us - tracks.start_us) / SECOND_US
        joined = {"source": source, "shift_s": shift_s, "clock_offset_s": moved.clock_offset_s}
        parts.append(_part(other, second).model_copy(update=joined))
    recording = replace(
        recording,
        age_years=session.get_one(Patient, night.patient_id).age_years_on(night.date),
        entry_observed=night.entry_observed,
        exit_observed=night.exit_observed,
    )
    return Loaded(recording, Samples(parts=tuple(parts)), tracks)


def keep_breathing(session: Session, night: Night, loaded: Loaded) -> None:
    """Keep demodulated radar with the night, for its newest analysis and its reviewed ones.

    Demodulating again for every look at the waveform would be slow.
    """
    radar = loaded.tracks.radar
    if radar is None or radar.start is None:
        return
    wanted = {
        _prefix(Samples.model_validate(each.samples).parts[0]) if each.samples else ""
        for each in revisions_of(session, night.id)
        if each.is_reviewed or each.samples is None
    }
    old = dict(np.load(io.BytesIO(night.waveform))) if night.waveform else {}
    kept = {name: array for name, array in old.items() if name[: name.rfind(".") + 1] in wanted}
    prefix = _prefix(loaded.samples.parts[0])
    new = {
        f"{prefix}values": radar.values,
        f"{prefix}rate_hz": radar.rate_hz,
        f"{prefix}start_us": to_us(radar.start),
    }
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **(new | kept))
    night.waveform = buffer.getvalue()


def revision_recording(session: Session, night: Night, revision: Revision) -> Recording | None:
    """Load all the signals that a revision was made from; None if they are no longer kept."""
    parts = parts_of(session, night, revision)
    tracks = _load(session, night, revision, parts[0], parts[0].period) if parts else None
    if tracks is None:
        return None
    recording = tracks.recording()
    added = [
        signal
        for part in parts[1:]
        for signal in part_signals(session, night, revision, part, tracks.start_us)
    ]
    return replace(recording, signals=(*recording.all_signals, *added)) if added else recording


def parts_of(session: Session, night: Night, revision: Revision) -> Sequence[Part]:
    """The streams that a revision read, the night's own first.

    A second device's record that was withdrawn by itself may be somebody else's, and is left out.
    """
    samples = revision.samples or unnamed_samples(night, revisions_of(session, night.id), revision)
    if samples is None:
        return []
    own, *joined = Samples.model_validate(samples).parts
    return [
        own,
        *(each for each in joined if night.withdrawn_at or not _is_withdrawn(session, each)),
    ]


def part_signals(
    session: Session,
    night: Night,
    revision: Revision,
    part: Part,
    origin_us: int,
    within: Period | None = None,
) -> list[Signal]:
    """Load a part's signals within a period of the night's clock. Onsets count from the origin."""
    period = part.period
    if within is not None:
        period = period.clip(Period(*(at - timedelta(seconds=part.shift_s) for at in within)))
    tracks = _load(session, night, revision, part, period) if period.start < period.end else None
    if tracks is None:
        return []
    lead_s = (tracks.start_us - origin_us) / SECOND_US + part.shift_s
    return [
        replace(
            s, onset_s=s.onset_s + lead_s, source=part.source, clock_offset_s=part.clock_offset_s
        )
        for s in tracks.all_signals
    ]


def _as_flagged(session: Session, stream: Stream, night: Night) -> Period:
    """A night's period, with its ends moved to where the sensor saw the sleeper come and go.

    Nights are found in epochs of the clock, and staged in epochs from going to bed, as in a file.
    """

    def change_near(moment: datetime, to: int) -> datetime:
        tracks = load_tracks(session, stream, Period(moment, moment).widen(_EPOCH), radar=False)
        if tracks is None or (flag := tracks.presence) is None:
            return moment
        # A recording that was begun or ended here is taken whole.
        if not tracks.start_us < to_us(moment) < tracks.end_us:
            return moment
        changes = np.flatnonzero((flag.values[:-1] == 1 - to) & (flag.values[1:] == to)) + 1
        onsets_s = (flag.onset_s + changes / flag.rate_hz).tolist()
        times = (from_us(tracks.start_us) + timedelta(seconds=each) for each in onsets_s)
        return next((each for each in times if abs(each - moment) <= _EPOCH), moment)

    # A night that was reviewed in epochs of the clock keeps them, and so needs no new review.
    reviewed = (each for each in revisions_of(session, night.id) if each.is_reviewed)
    if any(p.period == night.period for r in reviewed for p in parts_of(session, night, r)[:1]):
        return night.period
    assignment = session.get_one(Assignment, night.assignment_id)
    period = Period(change_near(night.starts_at, 1), change_near(night.ends_at, 0))
    return period.clip(Period(assignment.starts_at, assignment.ends_at or period.end))


def _load(
    session: Session, night: Night, revision: Revision, part: Part, period: Period
) -> Tracks | None:
    stream = session.get(Stream, part.stream_id)
    if stream is None:
        return None
    kept = None if part.source else _kept_breathing(session, night, revision, part, period)
    tracks = load_tracks(session, stream, period, part.received_by_us, radar=kept is None)
    if kept is None or kept.start is None:
        return tracks
    if tracks is None:
        return Tracks(to_us(kept.start), kept, (), (), None, part.received_by_us)
    return replace(tracks.counted_from(min(tracks.start_us, to_us(kept.start))), radar=kept)


def _kept_breathing(
    session: Session, night: Night, revision: Revision, part: Part, period: Period
) -> Recording | None:
    if night.waveform is None:
        return None
    prefix = _prefix(part)
    if not revision.samples and owns_unnamed_waveform(revisions_of(session, night.id), revision):
        prefix = ""
    kept = np.load(io.BytesIO(night.waveform))
    if f"{prefix}values" not in kept:
        return None
    rate_hz, start_us = float(kept[f"{prefix}rate_hz"]), int(kept[f"{prefix}start_us"])
    first, stop = (max(0, round((to_us(t) - start_us) * rate_hz / SECOND_US)) for t in period)
    values = kept[f"{prefix}values"][first:stop]
    start = from_us(start_us + round(first * SECOND_US / rate_hz))
    return Recording(values, rate_hz, start, Sensor.RADAR) if len(values) else None


def _is_withdrawn(session: Session, part: Part) -> bool:
    records = select(Night.withdrawn_at).where(
        Night.stream_id == part.stream_id,
        Night.starts_at < part.period.end,
        Night.ends_at > part.period.start,
        Night.superseded_by_id.is_(None),
    )
    withdrawn_at = session.scalars(records).all()
    return bool(withdrawn_at) and all(withdrawn_at)


def _prefix(part: Part) -> str:
    return f"{part.name}."


def _part(night: Night, tracks: Tracks) -> Part:
    return Part(
        stream_id=night.stream_id,
        from_us=tracks.start_us,
        to_us=tracks.end_us,
        received_by_us=tracks.received_us,
        signals=tuple(
            Listed(kind=each.kind, label=each.label, rate_hz=each.rate_hz)
            for each in tracks.all_signals
        ),
    )
