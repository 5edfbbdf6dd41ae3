"""From a file's channels to one breathing signal."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats._messages import listed, quoted
from nightwave.formats._names import PLAIN_NAMES, Role, fold, role_of
from nightwave.formats._source import Channel, Source, Trace, typical
from nightwave.signal.recording import MIN_RATE_HZ, Recording, Samples, Sensor

_SENSORS = {
    Role.CHEST: Sensor.BELT,
    Role.ABDOMEN: Sensor.BELT,
    Role.BELT: Sensor.BELT,
    Role.RADAR: Sensor.RADAR,
    Role.AIRFLOW: Sensor.AIRFLOW,
}
_BELT_NAMES = {Role.CHEST: "chest", Role.ABDOMEN: "abdomen"}
_WINDOW_S = 20
_MOST_WINDOWS = 300
# Bodies share a breath unevenly between the belts, but not more unevenly than this.
_NATURAL_RATIO = 8
# Obstructed breathing is paradoxical for part of a night; a reversed lead is so throughout.
_REVERSED_SHARE = 0.8
# A level this many times the breathing would leave it under 14 of float32's 24 bits.
_LARGEST_LEVEL = 1000


class _Loaded(NamedTuple):
    label: str
    role: Role | None
    trace: Trace


def breathing_of(source: Source, channel: str | None) -> Recording:
    chosen = _requested(source, channel) if channel else _best(source)
    first = chosen[0]
    if len(chosen) == 2:
        rate_hz = max(each.trace.rate_hz for each in chosen)
        values, parts = _summed(chosen[0], chosen[1], rate_hz, source.warnings)
    else:
        rate_hz, values = first.trace.rate_hz, _with_level(first.trace)
        parts = [values]
    sensors = {_SENSORS.get(each.role or Role.BREATHING, Sensor.UNKNOWN) for each in chosen}
    return Recording(
        values,
        rate_hz,
        start=source.start,
        sensor=sensors.pop() if len(sensors) == 1 else Sensor.UNKNOWN,
        channels=tuple(each.label for each in chosen),
        warnings=tuple(dict.fromkeys(source.warnings)),
        belts={
            _BELT_NAMES[each.role]: part
            for each, part in zip(chosen, parts, strict=True)
            if each.role in _BELT_NAMES
        },
    )


def requested_names(channel: str) -> list[str]:
    return [name.strip() for name in re.split("[,+]", channel) if name.strip()]


def _load(channel: Channel) -> _Loaded:
    known = role_of(channel.label)
    return _Loaded(channel.label, known[0] if known else None, channel.load())


def _requested(source: Source, channel: str) -> list[_Loaded]:
    # A label may itself hold a comma or a plus.
    names = [channel] if source.find(channel) else requested_names(channel)
    if len(names) not in (1, 2):
        raise InputError("--channel takes one name, or two joined by a comma")
    chosen = [_load(source.named(name)) for name in names]
    for each in chosen:
        if not np.isfinite(each.trace.values).any():
            raise InputError(f"channel {quoted(each.label)} has no values")
    return chosen


def _best(source: Source) -> list[_Loaded]:
    ranked = [(known, each) for each in source.channels if (known := role_of(each.label))]
    ranked.sort(key=lambda entry: entry[0][1])
    faults: dict[str, str] = {}
    poor: list[_Loaded] = []

    def usable(role: Role) -> list[_Loaded]:
        for channel in (each for known, each in ranked if known[0] is role):
            if channel.fault:
                faults[channel.label] = channel.fault
                continue
            loaded = _load(channel)
            if not (fault := _fault(loaded.trace)):
                return [loaded]
            faults[channel.label] = fault
            if not poor and _is_signal(loaded.trace):
                poor.append(loaded)
        return []

    chosen = usable(Role.CHEST) + usable(Role.ABDOMEN)
    for role in (Role.BELT, Role.RADAR, Role.AIRFLOW, Role.BREATHING):
        chosen = chosen or usable(role)
    # With nothing better, a flat or noisy signal is still read: the analysis leaves it unscored.
    if chosen := chosen or poor:
        faults.pop(chosen[0].label, None)
        source.warnings += [
            f"Channel {quoted(n)} was left out: {why}." for n, why in faults.items()
        ]
        return chosen
    if faults:
        reasons = "; ".join(f"{quoted(name)}: {why}" for name, why in faults.items())
        raise InputError(
            f"no breathing channel is usable ({reasons}); it has {source.labels()}: "
            "name another with --channel"
        )
    if source.fallback:
        if fold(source.fallback) not in PLAIN_NAMES:
            source.warnings.append(f"{quoted(source.fallback)} was taken to be breathing.")
        return _requested(source, source.fallback)
    raise InputError(
        f"no breathing channel among {source.labels()}; if one is, name it with --channel"
    )


def _is_signal(trace: Trace) -> bool:
    return trace.rate_hz >= 0.99 * MIN_RATE_HZ and bool(np.isfinite(trace.values).any())


def _fault(trace: Trace) -> str | None:
    if not _is_signal(trace):
        slow = trace.rate_hz < MIN_RATE_HZ
        return f"its {trace.rate_hz:.3g} Hz is under 1 Hz" if slow else "it has no values"
    windows = _windows(trace.values, trace.rate_hz)
    windows = windows[np.isfinite(windows).all(axis=1)]
    power = np.mean(windows**2, axis=1)
    if len(windows) and np.mean(power > 0) < 0.1:
        return "it is flat"
    if len(windows) and trace.rate_hz >= 8 and windows.shape[1] >= 5 * trace.rate_hz:
        # Breathing hardly changes in an eighth of a second; an open input's noise does.
        lag = round(trace.rate_hz / 8)
        alike = np.mean(windows[:, lag:] * windows[:, :-lag], axis=1)
        if np.mean(np.abs(alike) > 0.2 * power) < 0.05:
            return "it holds only noise"
    return None


def _windows(values: Samples, rate_hz: float) -> NDArray[np.float64]:
    """Stretches of a few breaths from all over the recording, each around its own mean."""
    length = max(1, min(len(values), round(_WINDOW_S * rate_hz)))
    rows = values[: len(values) // length * length].reshape(-1, length)
    most = max(1, min(_MOST_WINDOWS, 1_000_000 // length))
    some = rows[:: -(-len(rows) // most)].astype(np.float64)
    some -= some[:, :1].copy()
    some -= some.mean(axis=1, keepdims=True)
    return some


def _amplitude(windows: NDArray[np.float64]) -> float:
    spread = np.sqrt(np.mean(windows**2, axis=1))
    return typical(spread[spread > 0])


def _with_level(trace: Trace) -> Samples:
    """The file's own values, unless their level would drown the breathing in rounding."""
    values = trace.values
    amplitude = _amplitude(_windows(values, trace.rate_hz))
    if not amplitude or abs(trace.level) <= _LARGEST_LEVEL * amplitude:
        values += np.float32(trace.level)
    return values


def _on_grid(trace: Trace, rate_hz: float) -> Trace:
    if trace.rate_hz == rate_hz:
        return trace
    step = trace.rate_hz / rate_hz
    values = np.empty(round(len(trace.values) / step), np.float32)
    for begin in range(0, len(values), 1 << 19):
        at = np.arange(begin, min(len(values), begin + (1 << 19))) * step
        known = trace.values[int(at[0]) : int(at[-1]) + 2]
        values[begin : begin + len(at)] = np.interp(at - int(at[0]), np.arange(len(known)), known)
    return Trace(values, trace.level, rate_hz)


def _summed(
    first: _Loaded, second: _Loaded, rate_hz: float, warnings: list[str]
) -> tuple[Samples, list[Samples]]:
    """The sum, and its two parts as they went into it."""
    one, other = (_with_level(_on_grid(each.trace, rate_hz)) for each in (first, second))
    length = min(len(one), len(other))
    one, other = one[:length], other[:length]
    names = listed((first.label, second.label))

    windows = _windows(one, rate_hz), _windows(other, rate_hz)
    sizes = _amplitude(windows[0]), _amplitude(windows[1])
    if min(sizes) > 0 and max(sizes) > _NATURAL_RATIO * min(sizes):
        other *= np.float32(sizes[0] / sizes[1])
        warnings.append(
            f"Channels {names} differ {max(sizes) / min(sizes):,.0f}-fold in size "
            "and were given equal weight."
        )
    together = np.mean(windows[0] * windows[1], axis=1)
    together = together[np.abs(together) > 0]
    if len(together) >= 3 and np.mean(together < 0) >= _REVERSED_SHARE:
        other *= -1
        warnings.append(
            f"Channels {names} move against each other throughout; "
            "the second was taken to be reversed, and turned over."
        )

    total = one + other
    for present, absent in ((one, other), (other, one)):
        alone = np.isnan(absent)
        alone &= np.isfinite(present)
        if alone.any():
            total[alone] = 2 * present[alone] + np.float32(typical(absent) - typical(present))
            warnings.append(f"Where one of {names} is missing, the other stands in for it.")
    return total, [one, other]
