"""What a report says of each of the night's signals."""

from collections.abc import Iterator, Sequence

import numpy as np

from nightwave.analysis.events import FoundEvents
from nightwave.analysis.evidence import JudgedNight
from nightwave.analysis.evidence.spo2 import Saturation
from nightwave.analysis.limits import Measuring
from nightwave.analysis.report import SignalUse
from nightwave.epochs import EPOCH_S
from nightwave.signal.pulse import PULSE_PER_MIN
from nightwave.signal.recording import Position, Recording, Signal, SignalKind
from nightwave.signal.windows import at_rate


def signal_uses(night: JudgedNight, found: FoundEvents) -> list[SignalUse]:
    """For each signal: what it was used for, and how much of it was usable."""
    recording = night.recording
    signals = recording.all_signals
    is_only = sum(each.kind.is_breathing for each in signals) == 1
    uses = []
    for signal in signals:
        stages = signal.kind.is_breathing and (
            is_only or signal.label in recording.channels or signal.values is recording.values
        )
        usable = _usable_share(signal, night)
        is_spo2 = signal.kind is SignalKind.SPO2
        shows_falls = is_spo2 and np.isfinite(night.oximeters[signal].followed).any()
        purposes = {
            "stages": stages,
            "events": stages or signal is found.airflow or (shows_falls and night.main.body.any()),
            "cause": signal in found.efforts,
            "oximetry": is_spo2,
            "position": signal.kind is SignalKind.POSITION,
        }
        uses.append(
            SignalUse(
                label=signal.label,
                kind=signal.kind,
                rate_hz=signal.rate_hz,
                used_for=[name for name, is_used in purposes.items() if is_used and usable],
                usable_percent=round(100 * usable, 1),
                source=signal.source,
                clock_offset_s=signal.clock_offset_s,
            )
        )
    return uses


def unused_signals(uses: Sequence[SignalUse]) -> Iterator[str]:
    """Warnings about oximeters that gave little; judging speaks for the breathing signals."""
    for use in uses:
        if use.kind is SignalKind.SPO2 and use.usable_percent < Measuring.LEAST_USABLE_SPO2_PERCENT:
            yield (
                f"Channel '{use.label}' had a valid reading for only {use.usable_percent:.0f}% of "
                "its time; the rest was left out."
            )


def epoch_saturation(
    saturation: Saturation | None, count: int
) -> tuple[list[float | None], list[float]]:
    """Each epoch's lowest valid SpO2, and the share of it in which a fall would show."""
    if saturation is None:
        return [], []
    epochs, followed = (
        at_rate(each, 1, 1, count * EPOCH_S, onset_s=saturation.onset_s).reshape(count, EPOCH_S)
        for each in (saturation.percent, saturation.followed)
    )
    lowest = np.fmin.reduce(epochs, axis=1).astype(float).round(1).tolist()
    valid = (~np.isnan(followed)).mean(axis=1).round(2).tolist()
    return [None if np.isnan(each) else each for each in lowest], valid


def epoch_positions(recording: Recording, count: int) -> list[str | None]:
    """The position in the middle of each epoch; nothing without such a signal."""
    signal = next((each for each in recording.signals if each.kind is SignalKind.POSITION), None)
    if signal is None or not len(signal.values):
        return []
    at = np.floor(((np.arange(count) + 0.5) * EPOCH_S - signal.onset_s) * signal.rate_hz)
    codes = signal.values.take(at.astype(np.intp), mode="clip").round()
    codes[(at < 0) | (at >= len(signal.values))] = np.nan
    names = {float(position): position.name.lower() for position in Position}
    return [names.get(code) for code in codes.tolist()]


def _usable_share(signal: Signal, night: JudgedNight) -> float:
    values = signal.values
    if signal.kind.is_breathing:
        usable = night.signals.get(signal, night.main).body & signal.can_show_breaths
    elif signal.kind is SignalKind.SPO2:
        usable = ~np.isnan(night.oximeters[signal].percent)
    elif signal.kind is SignalKind.PULSE:
        usable = (values >= PULSE_PER_MIN[0]) & (values <= PULSE_PER_MIN[1])
    else:
        usable = np.isin(values.round(), list(Position))
    return float(usable.mean()) if len(usable) else 0.0
