"""Laying a night's signals side by side as one `Recording`, without judging any of them.

File readers and the store do no more than this. Judging then finds where a signal fails, and lets
another stand in for it.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from nightwave.epochs import EPOCH_S, whole_epochs
from nightwave.errors import InputError
from nightwave.signal.recording import Recording, Samples, Sensor, Signal, SignalKind
from nightwave.signal.waves import Wave, in_place_of, matched, placed, summed
from nightwave.signal.windows import EPOCH, blanked, missing_samples, shares, to_grid

BELTS = (SignalKind.CHEST, SignalKind.ABDOMEN)


def gather(
    signals: Sequence[Signal], *, start: datetime | None = None, warnings: Sequence[str] = ()
) -> Recording:
    """A recording of these signals, whose `values` are the belts' sum or else the best kind."""
    if not signals:
        raise InputError("a recording needs at least one signal")
    notes = [
        *warnings,
        *(
            f"Channel '{each.label}' was left out: its {each.rate_hz:.3g} Hz is under 1 Hz."
            for each in signals
            if each.kind.is_breathing and not each.can_show_breaths
        ),
    ]
    end_s = max(each.onset_s + each.duration_s for each in signals)
    breathing = best_first(signals)
    if not breathing:
        nothing = np.full(max(round(end_s), 0), np.nan, np.float32)
        return Recording(nothing, 1.0, start, warnings=tuple(notes), signals=tuple(signals))

    used = leading(breathing)
    rate_hz = max(each.rate_hz for each in used)
    # A slow signal's last sample may reach a little past the breathing.
    own_end_s = max(each.onset_s + each.duration_s for each in breathing)
    length = max(round((own_end_s if end_s - own_end_s < EPOCH_S else end_s) * rate_hz), 0)
    parts = [placed(each, each.values, rate_hz, length) for each in used]
    values = parts[0]
    if len(used) == 2 and length:
        first, second = (_as_recorded(each, rate_hz, length) for each in used)
        values, parts = _plain_sum(first, second, rate_hz)
    return Recording(
        values,
        rate_hz,
        start,
        shared_sensor(used),
        tuple(each.label for each in used),
        tuple(dict.fromkeys(notes)),
        belts=belts_of(used, parts),
        signals=tuple(signals),
    )


def is_as_gathered(recording: Recording) -> bool:
    """Whether `values` is just what its signals give, and not something that a caller has made."""
    used = leading(best_first(recording.signals))
    if not used or recording.channels != tuple(each.label for each in used):
        return False
    values, belts = recording.values, list(recording.belts.values())
    if len(used) == 1:
        expected = placed(used[0], used[0].values, recording.rate_hz, len(values))
    elif [len(belt) for belt in belts] == [len(values)] * 2:
        with np.errstate(over="ignore", invalid="ignore"):
            expected = belts[0] + belts[1]
    else:
        return False
    return bool(((values == expected) | np.isnan(expected)).all())


def best_first(signals: Iterable[Signal]) -> list[Signal]:
    """The signals that can show breaths: one of each kind in order of preference, then the rest."""
    fast = [each for each in signals if each.can_show_breaths]
    # A channel that is only called breathing may be anything, so known airflow goes before it.
    fast.sort(key=lambda each: (_sensor(each) is Sensor.UNKNOWN, list(SignalKind).index(each.kind)))
    firsts = {each.kind: each for each in reversed(fast)}
    return sorted(fast, key=lambda each: firsts[each.kind] is not each)


def leading(ranked: Sequence[Signal]) -> Sequence[Signal]:
    """Both belts if they come first, and otherwise the first signal."""
    return ranked[:2] if tuple(each.kind for each in ranked[:2]) == BELTS else ranked[:1]


def belts_of(used: Sequence[Signal], parts: Sequence[Samples]) -> dict[str, Samples]:
    """`Recording.belts`, from the signals that were summed and their parts of the sum."""
    return {s.kind.value: part for s, part in zip(used, parts, strict=True) if s.kind in BELTS}


def shared_sensor(signals: Sequence[Signal]) -> Sensor:
    """The kind of sensor, if all the signals are of one."""
    sensors = {_sensor(each) for each in signals}
    return sensors.pop() if len(sensors) == 1 else Sensor.UNKNOWN


def _plain_sum(first: Wave, second: Wave, rate_hz: float) -> tuple[Samples, list[Samples]]:
    """The belts' sum, with one alone where the other has no sample, and the parts of it."""
    # What overflows when it is matched in size becomes infinite, and so a missing sample.
    with np.errstate(over="ignore", invalid="ignore"):
        belts = first, matched(first, second, rate_hz=rate_hz, notes=[])
        total = summed(*belts)
        values = total.values
        for belt in belts:
            if (holes := np.isnan(values)).any():
                values = np.where(holes, in_place_of(total, belt, rate_hz), values)
    return values, [belt.values for belt in belts]


def _as_recorded(signal: Signal, rate_hz: float, length: int) -> Wave:
    values = blanked(signal.values, missing_samples(signal.values))
    grid = to_grid(Recording(values, signal.rate_hz))
    has_samples = shares(np.isfinite(grid), EPOCH, whole_epochs(signal.duration_s)) > 0.5
    return Wave.of(signal, signal.values, grid, has_samples, rate_hz, length)


def _sensor(signal: Signal) -> Sensor:
    if signal.sensor is Sensor.UNKNOWN and signal.kind in BELTS:
        return Sensor.BELT
    return Sensor.AIRFLOW if signal.kind is SignalKind.AIRFLOW else signal.sensor
