"""A range of a night's signals, at no more points than can be drawn."""

import math
from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy.orm import Session

from nightwave.analysis.evidence.joining import best_breathing
from nightwave.clock import from_us
from nightwave.signal.recording import Samples, SignalKind
from nightwave.sleep.periods import Period
from nightwave_api.nights.schemas import SignalWaveform, Waveform
from nightwave_platform.store.nights.overviews import OVERVIEW_POINTS, Extremes, read_overview
from nightwave_platform.store.nights.samples import (
    Listed,
    Part,
    part_signals,
    parts_of,
    revision_recording,
)
from nightwave_platform.store.tables import Night, Revision

_UNITS = {SignalKind.SPO2: "%", SignalKind.PULSE: "/min"}


def read_breathing(
    db: Session, night: Night, revision: Revision, from_s: float, to_s: float, points: int
) -> Waveform:
    """The one breathing signal that the analysis made of the night's own."""
    parts = parts_of(db, night, revision)
    if not parts:
        return _envelope(None, from_s, points)
    own = parts[0]
    if not own.has_combined_breathing:
        signals = _signals(db, night, revision, own, own, from_s, to_s, points)
        breathing = next((found for listed, found in signals if listed.kind.is_breathing), None)
        return _envelope(breathing, from_s, points)
    is_overview = _is_overview(own, from_s, to_s, points)
    if is_overview and (overview := read_overview(night, own)):
        return _envelope(overview[-1], from_s, points)
    # How several signals are combined at one moment depends on the whole night.
    whole = revision_recording(db, night, revision)
    if whole is None:
        return _envelope(None, from_s, points)
    combined = Extremes.of(best_breathing(whole)).between(from_s, to_s)
    return _envelope(combined.at_most(OVERVIEW_POINTS) if is_overview else combined, from_s, points)


def read_signals(
    db: Session, night: Night, revision: Revision, from_s: float, to_s: float, points: int
) -> list[SignalWaveform]:
    """Every signal as it was recorded. Any range gives the same ones, in the same order."""
    parts = parts_of(db, night, revision)
    found = [
        (part, listed, signal)
        for part in parts
        for listed, signal in _signals(db, night, revision, parts[0], part, from_s, to_s, points)
    ]
    return [
        SignalWaveform(
            index=index,
            unit=_UNITS.get(listed.kind),
            source=part.source,
            **dict(listed),
            **dict(_envelope(signal, from_s, points)),
        )
        for index, (part, listed, signal) in enumerate(found)
    ]


def _signals(
    db: Session,
    night: Night,
    revision: Revision,
    own: Part,
    part: Part,
    from_s: float,
    to_s: float,
    points: int,
) -> Iterator[tuple[Listed, Extremes | None]]:
    is_overview = part is own and _is_overview(own, from_s, to_s, points)
    if is_overview and (overview := read_overview(night, own)):
        yield from zip(own.signals, overview, strict=False)
        return
    loaded = part_signals(db, night, revision, part, own.from_us, _range(own, from_s, to_s))
    # A revision that lists no signals was made from one.
    listing = part.signals or [
        Listed(kind=each.kind, label=each.label, rate_hz=each.rate_hz)
        for each in (loaded or part_signals(db, night, revision, part, own.from_us))[:1]
    ]
    for listed in listing:
        signal = next((s for s in loaded if (s.kind, s.label) == (listed.kind, listed.label)), None)
        loaded = [each for each in loaded if each is not signal]
        found = None if signal is None else Extremes.of(signal)
        yield listed, found.at_most(OVERVIEW_POINTS) if found and is_overview else found


def _is_overview(own: Part, from_s: float, to_s: float, points: int) -> bool:
    """Whether an overview can answer. The answer must be the same whether one is kept or not."""
    is_whole = from_s == 0 and to_s >= own.period.length.total_seconds() - 1e-3
    return is_whole and bool(own.signals) and 1.5 * points <= OVERVIEW_POINTS


def _range(own: Part, from_s: float, to_s: float) -> Period:
    start = from_us(own.from_us)
    return own.period.clip(Period(*(start + timedelta(seconds=at_s) for at_s in (from_s, to_s))))


def _envelope(signal: Extremes | None, from_s: float, points: int) -> Waveform:
    if signal is None or not len(signal.low):
        return Waveform(start_s=from_s, step_s=1, low=[], high=[])
    drawn = signal.at_most(points)
    return Waveform(
        start_s=round(drawn.onset_s, 6),
        step_s=drawn.step_s,
        low=_listed(drawn.low),
        high=_listed(drawn.high),
    )


def _listed(values: Samples) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
