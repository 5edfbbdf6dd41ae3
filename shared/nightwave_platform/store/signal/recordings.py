"""A stream's stored blocks as a Recording with all its signals."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel
from sqlalchemy.orm import Session

from nightwave.analysis.evidence.joining import best_breathing
from nightwave.beds import Site
from nightwave.clock import HOUR_US, MINUTE_US, SECOND_US, from_us, to_us
from nightwave.signal.frames import Kind
from nightwave.signal.gathering import gather
from nightwave.signal.recording import Presence, Recording, Sensor, Signal, SignalKind
from nightwave.sleep.periods import Period
from nightwave.wire import Block
from nightwave.wire.assembly import assemble_presence, assemble_signals, overlap_s
from nightwave_platform.store.signal.blocks import Span, load_blocks
from nightwave_platform.store.signal.chunk_format import Stored, decoded
from nightwave_platform.store.signal.demodulation import RadarBreathing
from nightwave_platform.store.signal.old_nodes import OldNode, old_node_of
from nightwave_platform.store.signal.rooms import sites_in
from nightwave_platform.store.tables import Stream

_NOTABLE_OVERLAP_S = 5
_TWO_SIGNALS = "The device sent two signals for the same time; the later start was used."
# Blocks are read in steps that grow from the shortest until they hold about this many bytes.
_STEP_BYTES = 32 * 2**20
_SHORTEST_STEP_US = 5 * MINUTE_US


class FileSignal(BaseModel, frozen=True):
    """What a file said of one of its signals, which blocks do not carry."""

    kind: SignalKind
    label: str
    sensor: Sensor


class Origin(BaseModel, frozen=True):
    """What an uploaded file said of itself, as kept in `Stream.origin`."""

    sha256: str
    sensor: Sensor
    channels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The nth is stored as boot n. Empty where the stream holds a single, unnamed signal.
    signals: tuple[FileSignal, ...] = ()


@dataclass(frozen=True, eq=False)
class Tracks:
    """A stream's signals over a span, not yet gathered. Onsets count from `start_us`."""

    start_us: int
    # Demodulated raw radar, which may begin after `start_us`.
    radar: Recording | None
    signals: tuple[Signal, ...]
    warnings: tuple[str, ...]
    origin: Origin | None
    # When the last of its blocks to arrive did so.
    received_us: int
    presence: Presence | None = None

    @property
    def all_signals(self) -> tuple[Signal, ...]:
        """The signals, with the radar's breathing first."""
        if self.radar is None or self.radar.start is None:
            return self.signals
        onset_s = (to_us(self.radar.start) - self.start_us) / SECOND_US
        kind, values, rate_hz = SignalKind.BREATHING, self.radar.values, self.radar.rate_hz
        return (Signal(kind, values, rate_hz, "Radar", Sensor.RADAR, onset_s), *self.signals)

    @property
    def end_us(self) -> int:
        length_s = max(each.onset_s + each.duration_s for each in self.all_signals)
        return self.start_us + round(length_s * SECOND_US)

    def counted_from(self, start_us: int) -> "Tracks":
        """The same signals, with their onsets counted from another moment."""
        lead_s = (self.start_us - start_us) / SECOND_US
        signals = tuple(replace(each, onset_s=each.onset_s + lead_s) for each in self.signals)
        presence = self.presence and replace(self.presence, onset_s=self.presence.onset_s + lead_s)
        return replace(self, start_us=start_us, signals=signals, presence=presence)

    def recording(self) -> Recording:
        """Gather the signals, as a file's reader does."""
        signals, start, origin = self.all_signals, from_us(self.start_us), self.origin
        warnings = (*(origin.warnings if origin else ()), *self.warnings)
        first = signals[0]
        is_unnamed = len(signals) == 1 and not (origin and origin.signals)
        if is_unnamed and first.kind in (SignalKind.BREATHING, SignalKind.AIRFLOW):
            sensor, channels = (origin.sensor, origin.channels) if origin else (first.sensor, ())
            whole = Recording(first.values, first.rate_hz, start, sensor, channels, warnings)
        else:
            whole = gather(signals, start=start, warnings=warnings)
        whole = replace(whole, presence=self.presence)
        if self.radar is None or any(each.kind.is_breathing for each in self.signals):
            return whole
        return _with_demodulated(whole, self.radar, first.onset_s)


def load_recording(session: Session, stream: Stream, period: Period) -> Recording | None:
    """Load all the signals of a period, from its first sample to its last; None if it has none."""
    tracks = load_tracks(session, stream, period)
    return None if tracks is None else best_breathing(tracks.recording())


def load_tracks(
    session: Session,
    stream: Stream,
    period: Period,
    received_by_us: float = math.inf,
    *,
    radar: bool = True,
) -> Tracks | None:
    """Load a period's signals from the blocks that had arrived by then; None if it has none."""
    span = Span(stream.source_id, to_us(period.start), to_us(period.end))
    batches = (
        [b for b in batch if b.received_us <= received_by_us and (radar or not b.kind.is_radar)]
        for batch in block_batches(session, span)
    )
    site = sites_in(session, [stream.room_id]).get(stream.id)
    tracks = tracks_of(batches, stream, site, old_node_of(session, stream), span)
    return tracks if tracks.all_signals else None


def tracks_of(
    batches: Iterable[Sequence[Stored]],
    stream: Stream,
    site: Site | None,
    old_node: OldNode,
    span: Span,
) -> Tracks:
    """Lay out blocks, which come in order of time, as the signals of one bed."""
    _, start_us, end_us = span
    demodulator = RadarBreathing(start_us, end_us, site)
    plain: list[Block] = []
    of_old_node: list[Stored] = []
    received_us, is_doubled = 0, False
    for batch in batches:
        own = [block for block in batch if is_of_bed(block, site)]
        received_us = max([received_us, *(block.received_us for block in own)])
        # Blocks that follow each other are joined only if no other kind lies between them.
        blocks = decoded(sorted(own, key=lambda block: block.kind), join=True)
        demodulator.add([block for block in blocks if block.kind.is_radar])
        plain += [block for block in blocks if not block.kind.is_radar]
        of_old_node += own if old_node.until_us else ()
        is_doubled |= stream.origin is None and overlap_s(blocks) > _NOTABLE_OVERLAP_S
    radar = demodulator.result()
    origin = None if stream.origin is None else Origin.model_validate(stream.origin)
    signals = _signals(plain, origin, start_us, end_us)
    firsts_us = [start_us + round(each.onset_s * SECOND_US) for each in signals]
    radar_us = [to_us(radar.start)] if radar and radar.start else []
    first_us = min(firsts_us + radar_us, default=start_us)
    presence = assemble_presence(old_node.presence_blocks(of_old_node) + plain, first_us, end_us)
    shifted = tuple(
        replace(each, onset_s=(at_us - first_us) / SECOND_US)
        for each, at_us in zip(signals, firsts_us, strict=True)
    )
    warnings = (*(radar.warnings if radar else ()), *[_TWO_SIGNALS] * is_doubled)
    return Tracks(first_us, radar, shifted, warnings, origin, received_us, presence)


def is_of_bed(block: Stored, site: Site | None) -> bool:
    """Locations belong to a room's discovered beds, which have a site; all else to the stream."""
    return (block.kind is Kind.LOCATION) == (site is not None)


def _signals(
    blocks: Sequence[Block], origin: Origin | None, start_us: int, end_us: int
) -> list[Signal]:
    if origin is None or not origin.signals:
        return assemble_signals(blocks, start_us, end_us)
    return [
        replace(signal, label=named.label, sensor=named.sensor)
        for boot, named in enumerate(origin.signals)
        for signal in assemble_signals((b for b in blocks if b.boot == boot), start_us, end_us)
    ]


def block_batches(session: Session, span: Span) -> Iterator[list[Stored]]:
    """Each block that overlaps the span, once and in order of time."""
    at_us, step_us = span.from_us, _SHORTEST_STEP_US
    while at_us < span.to_us:
        until_us = min(at_us + step_us, span.to_us)
        (stored,) = load_blocks(session, [Span(span.stream_id, at_us, until_us)])
        yield [block for block in stored if at_us == span.from_us or block.start_us >= at_us]
        size = sum(len(block.message) for block in stored)
        # After a gap nothing is known of what follows.
        step_us = min(step_us * _STEP_BYTES // size, 12 * HOUR_US) if size else 0
        at_us, step_us = until_us, max(step_us, _SHORTEST_STEP_US)


def _with_demodulated(whole: Recording, radar: Recording, onset_s: float) -> Recording:
    """Give a recording, whose only breathing is the radar's, the radar's view of the bed."""
    if radar.present is None or radar.moving is None or whole.rate_hz != radar.rate_hz:
        return whole
    first = round(onset_s * radar.rate_hz)
    flags = np.zeros((2, max(len(whole.values), first + len(radar.values))), bool)
    flags[:, first : first + len(radar.values)] = radar.present, radar.moving
    present, moving = flags[:, : len(whole.values)]
    return replace(whole, present=present, moving=moving)
