"""Joining a second device's signals to a night, whose clock they need not share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nightwave.analysis.evidence.breathing import judge_signal
from nightwave.analysis.evidence.joining import best_breathing, combine
from nightwave.analysis.evidence.spo2 import valid_spo2
from nightwave.analysis.limits import Clocks
from nightwave.errors import InputError
from nightwave.signal.depth import depth_of
from nightwave.signal.pulse import PULSE_PER_MIN
from nightwave.signal.recording import Recording, Signal, SignalKind
from nightwave.signal.windows import GRID_HZ, Floats, at_rate, bridge, smooth


def attach(night: Recording, other: Recording, source: str) -> Recording:
    """Join a second device's signals to a night, moved by the offset found between their clocks.

    Args:
        night: The recording whose clock, start and length stand.
        other: A second device's recording of the same sleeper.
        source: What to call that device in the report.

    Returns:
        The night with the signals of both.

    Raises:
        InputError: Either has no start, or they do not overlap.
    """
    if night.start is None or other.start is None:
        raise InputError(f"{source} cannot be joined to the night: both need a start time")
    # A time without a zone is taken to be in the other's.
    starts = (night.start, other.start)
    if (night.start.tzinfo is None) != (other.start.tzinfo is None):
        starts = (night.start.replace(tzinfo=None), other.start.replace(tzinfo=None))
    night = best_breathing(night)
    lead_s = (starts[1] - starts[0]).total_seconds()
    own = night.all_signals
    theirs = [replace(s, onset_s=s.onset_s + lead_s, source=source) for s in other.all_signals]
    offset_s = clock_offset_s(own, theirs)
    lead_s -= offset_s or 0
    if lead_s >= night.duration_s or lead_s + other.duration_s <= 0:
        raise InputError(
            f"{source} does not overlap the night: it begins at {other.start:%Y-%m-%d %H:%M}, "
            f"and the night at {night.start:%Y-%m-%d %H:%M}"
        )
    added = [
        replace(s, onset_s=s.onset_s - (offset_s or 0), clock_offset_s=offset_s) for s in theirs
    ]
    warnings = (*night.warnings, *other.warnings, _about_the_clock(source, offset_s))
    joined = replace(night, signals=(*own, *added), warnings=tuple(dict.fromkeys(warnings)))
    # A radar's presence and movement belong to its own samples.
    if night.present is not None or not any(each.kind.is_breathing for each in added):
        return joined
    best = combine(joined.signals, start=night.start, warnings=joined.warnings)
    length = round(night.duration_s * best.rate_hz)
    return replace(
        joined,
        values=best.values[:length],
        rate_hz=best.rate_hz,
        sensor=best.sensor,
        channels=best.channels,
        warnings=best.warnings,
        belts={name: belt[:length] for name, belt in best.belts.items()},
        moving=None,
    )


def clock_offset_s(own: Sequence[Signal], theirs: Sequence[Signal]) -> float | None:
    """How far the clock of `theirs` is ahead; None where the signals have too little in common."""
    for one, other, delay_s in _comparable(own, theirs):
        if (lag_s := _best_lag(one, other)) is not None:
            offset_s = float(round(lag_s - delay_s))
            return 0.0 if delay_s and abs(offset_s) <= Clocks.OXIMETER_ERROR_S else offset_s
    return None


def _comparable(
    own: Sequence[Signal], theirs: Sequence[Signal]
) -> Iterator[tuple[Signal, Signal, float]]:
    """Pairs that follow the same events, and by how much the second lags in the body."""
    firsts = [
        {"breathing" if s.kind.is_breathing else s.kind.value: s for s in reversed(signals)}
        for signals in (own, theirs)
    ]
    for one, other, delay_s in (
        ("breathing", "breathing", 0),
        ("spo2", "spo2", 0),
        ("pulse", "pulse", 0),
        ("breathing", "spo2", Clocks.CIRCULATION_S),
        ("spo2", "breathing", -Clocks.CIRCULATION_S),
    ):
        if one in firsts[0] and other in firsts[1]:
            yield firsts[0][one], firsts[1][other], delay_s


def _best_lag(one: Signal, other: Signal) -> float | None:
    first, second = _changes(one), _changes(other)
    if min(np.count_nonzero(first), np.count_nonzero(second)) < Clocks.LEAST_OVERLAP_S:
        return None
    size = 1 << (len(first) + len(second)).bit_length()

    def correlation(a: Floats, b: Floats) -> Floats:
        both = np.fft.irfft(np.fft.rfft(a, size).conj() * np.fft.rfft(b, size), size)
        return np.roll(both, len(a))[: len(a) + len(b)]

    overlap_s = correlation((first != 0) * 1.0, (second != 0) * 1.0)
    lags_s = np.arange(-len(first), len(second)) + other.onset_s - one.onset_s
    possible = (overlap_s >= Clocks.LEAST_OVERLAP_S) & (np.abs(lags_s) <= Clocks.LARGEST_OFFSET_S)
    if np.count_nonzero(possible) < Clocks.LEAST_OVERLAP_S:
        return None
    scores = correlation(first, second)[possible] / np.sqrt(overlap_s[possible])
    best = int(scores.argmax())
    return (
        float(lags_s[possible][best])
        if scores[best] > Clocks.LEAST_PROMINENCE_SD * scores.std()
        else None
    )


def _changes(signal: Signal) -> Floats:
    """Once a second: what rises and falls with events, on a common scale; 0 where unknown."""
    seconds = int(signal.duration_s)
    if signal.kind is SignalKind.SPO2:
        track = valid_spo2(signal).followed
    elif signal.kind is SignalKind.PULSE:
        track = at_rate(signal.values, signal.rate_hz, 1, seconds).astype(float)
        track[~((track >= PULSE_PER_MIN[0]) & (track <= PULSE_PER_MIN[1]))] = np.nan
    elif signal.can_show_breaths:
        judged = judge_signal(signal)
        depth = depth_of(judged.breathing, judged.seen)
        with np.errstate(invalid="ignore", divide="ignore"):
            track = np.sqrt(depth.size / depth.upper)[::GRID_HZ].clip(max=1.5)
    else:
        return np.zeros(0)
    known = np.isfinite(track)
    if np.count_nonzero(known) < 2:
        return np.zeros(0)
    whole = bridge(np.where(known, track, np.nan)[None])[0]
    if signal.kind is SignalKind.SPO2:
        # Breathing sets how fast saturation changes, not how high it is.
        whole = np.gradient(whole)
    change = smooth(whole, 3) - smooth(whole, 30)
    # Evened out, so that a few large movements do not decide.
    size = smooth(change**2, 120).clip(min=0)
    return np.asarray(change / np.sqrt(size + 0.3 * size.mean() + 1e-12) * known)


def _about_the_clock(source: str, offset_s: float | None) -> str:
    if offset_s is None:
        return f"{source} was joined by its own clock: the signals gave no estimate of its offset."
    if not offset_s:
        return f"{source} was joined to the night; the signals show that the two clocks agree."
    way = "ahead" if offset_s > 0 else "behind"
    return f"{source} was joined to the night, allowing for a clock {abs(offset_s):,.0f} s {way}."
