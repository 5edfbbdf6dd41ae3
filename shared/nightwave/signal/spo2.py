"""Oxygen saturation without its artefacts, and the falls in it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightwave.signal.recording import Signal, SignalKind
from nightwave.signal.windows import Floats, Mask, bridge, lasting, widen

LEAST_FALL_PERCENT = 3.0

# Oximeters write 0, 127 or 255 for no reading, and are not calibrated this low.
_LOWEST_PERCENT = 45
# Points a second. Blood loses oxygen more slowly than the lungs put it back.
_FASTEST_FALL = 3
_FASTEST_RISE = 6
_SETTLING_S = 3
_LONGEST_HOLE_S = 6
_SHORTEST_READING_S = 10
_LONGEST_ARTEFACT_S = 90
_LONGEST_FALL_S = 120
_LEAST_RECOVERY_PERCENT = 2.0
# Files store whole percentages as 92.9997.
_ROUNDING = 0.051


@dataclass(frozen=True)
class Desaturation:
    onset_s: float
    """Where the fall begins, in seconds from the first sample."""
    nadir_s: float
    """Where it is lowest, in seconds from the first sample."""
    depth_percent: float
    """How far it falls, in percentage points."""
    area_percent_min: float
    """The area below where it began until it recovers, in percent times minutes."""


class Saturation(NamedTuple):
    """SpO2 once a second; NaN where there was no true reading."""

    percent: Floats
    # A second device may have begun before the recording did.
    onset_s: int

    def valid_at(self, times_s: Floats) -> Mask:
        index = np.floor(times_s - self.onset_s).astype(np.intp)
        inside = (index >= 0) & (index < len(self.percent))
        return np.asarray(inside & ~np.isnan(self.percent.take(index, mode="clip")))


def saturation_of(signals: Iterable[Signal]) -> Saturation | None:
    """The valid SpO2 among a night's signals, the fullest oximeter first; None without any."""
    found = [
        Saturation(valid_spo2(each), round(each.onset_s))
        for each in signals
        if each.kind is SignalKind.SPO2 and each.duration_s >= 1
    ]
    if not found:
        return None
    first = min(each.onset_s for each in found)
    merged = np.full(max(each.onset_s + len(each.percent) for each in found) - first, np.nan)
    for each in sorted(found, key=lambda each: np.count_nonzero(~np.isnan(each.percent))):
        place = merged[each.onset_s - first :][: len(each.percent)]
        np.copyto(place, each.percent, where=~np.isnan(each.percent))
    return Saturation(merged, first)


def valid_spo2(signal: Signal) -> Floats:
    """One value a second, with NaN for no reading, a probe coming off and impossible slopes."""
    seconds = np.arange(math.floor(signal.duration_s + 1e-6))
    at = ((seconds + 0.5) * signal.rate_hz).astype(np.intp)
    percent = signal.values.take(at, mode="clip").astype(np.float64) if len(at) else np.empty(0)
    # Upsampling overshoots a little at 100.
    no_reading = (percent < _LOWEST_PERCENT) | (percent > 101)
    percent[no_reading] = np.nan
    percent = percent.clip(max=100).round(1)
    # The probe was already loose before a run of them, and takes a while to settle after it.
    loose = widen(lasting(no_reading, 3), _SETTLING_S, _SETTLING_S)
    percent[loose | _impossible(percent)] = np.nan
    # Saturation changes slowly, so a short hole hides nothing, and must not cut a fall in two.
    known = ~lasting(np.isnan(percent), _LONGEST_HOLE_S + 1)
    if np.isnan(percent).all():
        return percent
    return np.where(lasting(known, _SHORTEST_READING_S), bridge(percent[None])[0].round(1), np.nan)


def desaturations(saturation: Saturation) -> list[Desaturation]:
    """Falls of three points or more within two minutes, each counted once until it recovers."""
    percent = saturation.percent
    if len(percent) < 3:
        return []
    # A median of five: a level must hold for three seconds.
    levels = np.sort(sliding_window_view(np.pad(percent, 2, mode="edge"), 5), axis=1)[:, 2].tolist()
    found: list[Desaturation] = []
    peak = nadir = -1
    for time, level in enumerate([*levels, math.nan]):
        if nadir >= 0:
            depth = levels[peak] - levels[nadir]
            risen = level - levels[nadir] >= max(_LEAST_RECOVERY_PERCENT, depth / 3) - _ROUNDING
            if level < levels[nadir] and time - peak <= 2 * _LONGEST_FALL_S:
                nadir = time
            elif risen or math.isnan(level) or time - nadir > _LONGEST_FALL_S:
                found.append(_desaturation(levels, peak, nadir, saturation.onset_s))
                peak = nadir = -1
        if nadir >= 0:
            continue
        if math.isnan(level):
            peak = -1
        elif peak < 0 or level >= levels[peak]:
            peak = time
        elif time - peak > _LONGEST_FALL_S:
            peak = max(range(time, time - _LONGEST_FALL_S, -1), key=levels.__getitem__)
        elif levels[peak] - level >= LEAST_FALL_PERCENT - _ROUNDING:
            nadir = time
    return found


def _desaturation(levels: list[float], peak: int, nadir: int, origin_s: int) -> Desaturation:
    top, end, best = levels[peak], nadir, nadir
    # It lasts until it is back, or has come as far as it will before the next fall.
    while end + 1 < len(levels) and end - nadir < _LONGEST_FALL_S and levels[end] < top - 1:
        if not levels[end + 1] > levels[best] - _LEAST_RECOVERY_PERCENT:
            end = best
            break
        end += 1
        best = end if levels[end] > levels[best] else best
    area = sum(max(top - level, 0) for level in levels[peak : end + 1]) / 60
    depth = round(top - levels[nadir], 1)
    return Desaturation(float(origin_s + peak), float(origin_s + nadir), depth, round(area, 2))


def _impossible(percent: Floats) -> Mask:
    """Stretches that are entered or left faster than saturation can change."""
    found = np.zeros(len(percent), bool)
    known = np.flatnonzero(~np.isnan(percent))
    steps = np.diff(percent[known])
    changes = known[1:][steps != 0]
    # Many oximeters give a new value only every few seconds.
    update_s = min(np.percentile(np.diff(changes), 10), 4) if len(changes) > 20 else 1
    elapsed_s = np.maximum(np.diff(known), update_s)
    falls, rises = steps < -1 - _FASTEST_FALL * elapsed_s, steps > 1 + _FASTEST_RISE * elapsed_s
    for step in np.flatnonzero(falls | rises).tolist():
        # The false values are the low ones: after a fall, and before a rise.
        edge, way = (known[step], 1) if falls[step] else (known[step + 1], -1)
        beyond = percent[edge + way :: way][:_LONGEST_ARTEFACT_S]
        back = np.flatnonzero(beyond >= percent[edge] - _LEAST_RECOVERY_PERCENT)
        found[edge + way :: way][: back[0] if len(back) else _SHORTEST_READING_S] = True
    return found
