"""Oxygen saturation without its artefacts, and the falls in it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightwave.analysis.limits import Spo2
from nightwave.signal.recording import Signal
from nightwave.signal.windows import Floats, Mask, bridge, lasting, runs, widen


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
    # The same, where it was read often enough to show a fall.
    followed: Floats
    # A second device may have begun before the recording did.
    onset_s: int

    def valid_at(self, times_s: Floats) -> Mask:
        """Whether there was a true reading, however long ago it was taken."""
        return self._known_at(self.percent, times_s)

    def followed_at(self, times_s: Floats) -> Mask:
        """Whether a fall would have been seen."""
        return self._known_at(self.followed, times_s)

    def _known_at(self, percent: Floats, times_s: Floats) -> Mask:
        index = np.floor(times_s - self.onset_s).astype(np.intp)
        inside = (index >= 0) & (index < len(percent))
        return np.asarray(inside & ~np.isnan(percent.take(index, mode="clip")))


def merged(oximeters: Iterable[Saturation]) -> Saturation | None:
    """The valid SpO2 of several oximeters as one, the fullest first; None without any."""
    found = [each for each in oximeters if len(each.percent)]
    if not found:
        return None
    first = min(each.onset_s for each in found)
    both = np.full((2, max(each.onset_s + len(each.percent) for each in found) - first), np.nan)
    for each in sorted(found, key=lambda each: np.count_nonzero(~np.isnan(each.percent))):
        own = np.stack([each.percent, each.followed])
        np.copyto(both[:, each.onset_s - first :][:, : own.shape[1]], own, where=~np.isnan(own))
    percent, followed = both
    return Saturation(np.where(np.isnan(followed), percent, followed), followed, first)


def valid_spo2(signal: Signal) -> Saturation:
    """One value a second, with NaN for no reading, a probe coming off and impossible slopes."""
    seconds = np.arange(math.floor(signal.duration_s + 1e-6))
    at = ((seconds + 0.5) * signal.rate_hz).astype(np.intp)
    percent = signal.values.take(at, mode="clip").astype(np.float64) if len(at) else np.empty(0)
    no_reading = (percent < Spo2.LOWEST_PERCENT) | (percent > Spo2.HIGHEST_PERCENT)
    percent[no_reading] = np.nan
    percent = percent.clip(max=100).round(1)
    # The probe was already loose before a run of them, and takes a while to settle after it.
    loose = widen(lasting(no_reading, 3), Spo2.SETTLING_S, Spo2.SETTLING_S)
    # Between two readings that lie far apart, any step is possible.
    slow = _repeated(percent) | (signal.rate_hz * Spo2.LONGEST_INTERVAL_S < 0.99)
    percent[loose | _impossible(percent) & ~slow] = np.nan
    # Saturation changes slowly, so a short hole hides nothing, and must not cut a fall in two.
    known = ~lasting(np.isnan(percent), Spo2.LONGEST_HOLE_S + 1)
    known = lasting(known, Spo2.SHORTEST_READING_S) & ~np.isnan(percent).all()
    percent = np.where(known, bridge(percent[None])[0].round(1), np.nan)
    return Saturation(percent, np.where(slow, np.nan, percent), round(signal.onset_s))


def desaturations(saturation: Saturation) -> list[Desaturation]:
    """Falls of three points or more within two minutes, each counted once until it recovers."""
    percent = saturation.followed
    if len(percent) < 3:
        return []
    # A median of five: a level must hold for three seconds.
    levels = np.sort(sliding_window_view(np.pad(percent, 2, mode="edge"), 5), axis=1)[:, 2].tolist()
    found: list[Desaturation] = []
    peak = nadir = -1
    for time, level in enumerate([*levels, math.nan]):
        if nadir >= 0:
            depth = levels[peak] - levels[nadir]
            risen = (
                level - levels[nadir]
                >= max(Spo2.LEAST_RECOVERY_PERCENT, depth / 3) - Spo2.ROUNDING_PERCENT
            )
            if level < levels[nadir] and time - peak <= 2 * Spo2.LONGEST_FALL_S:
                nadir = time
            elif risen or math.isnan(level) or time - nadir > Spo2.LONGEST_FALL_S:
                found.append(_desaturation(levels, peak, nadir, saturation.onset_s))
                peak = nadir = -1
        if nadir >= 0:
            continue
        if math.isnan(level):
            peak = -1
        elif peak < 0 or level >= levels[peak]:
            peak = time
        elif time - peak > Spo2.LONGEST_FALL_S:
            peak = max(range(time, time - Spo2.LONGEST_FALL_S, -1), key=levels.__getitem__)
        elif levels[peak] - level >= Spo2.LEAST_FALL_PERCENT - Spo2.ROUNDING_PERCENT:
            nadir = time
    return found


def _desaturation(levels: list[float], peak: int, nadir: int, origin_s: int) -> Desaturation:
    top, end, best = levels[peak], nadir, nadir
    # It lasts until it is back, or has come as far as it will before the next fall.
    while end + 1 < len(levels) and end - nadir < Spo2.LONGEST_FALL_S and levels[end] < top - 1:
        if not levels[end + 1] > levels[best] - Spo2.LEAST_RECOVERY_PERCENT:
            end = best
            break
        end += 1
        best = end if levels[end] > levels[best] else best
    area = sum(max(top - level, 0) for level in levels[peak : end + 1]) / 60
    depth = round(top - levels[nadir], 1)
    return Desaturation(float(origin_s + peak), float(origin_s + nadir), depth, round(area, 2))


def _repeated(percent: Floats) -> Mask:
    """Stretches that hold each of a slow oximeter's readings until its next."""
    found = np.zeros(len(percent), bool)
    known = np.flatnonzero(~np.isnan(percent))
    changes = known[1:][np.diff(percent[known]) != 0]
    apart_s = np.diff(changes)
    # Few changes are enough if the signal has no others.
    enough = max(min(Spo2.HELD_CHANGES, len(apart_s)), Spo2.HELD_CHANGES // 3)
    edges = np.concatenate([[0], changes, [len(percent)]])
    for first, last in runs(lasting(apart_s >= Spo2.HELD_FROM_S, enough)).tolist():
        own_s, span = apart_s[first:last], slice(edges[first], edges[last + 2])
        step_s = np.median(own_s[own_s < 1.5 * own_s.min()])
        off_s = np.abs(own_s - step_s * np.round(own_s / step_s))
        in_step = np.mean(off_s <= max(2, 0.05 * step_s)) >= Spo2.HELD_IN_STEP_SHARE
        # Going to and fro between two levels says nothing of how often they were read.
        found[span] |= in_step and len(np.unique(percent[changes[first : last + 1]])) > 2
    return found


def _impossible(percent: Floats) -> Mask:
    """Stretches that are entered or left faster than saturation can change."""
    found = np.zeros(len(percent), bool)
    known = np.flatnonzero(~np.isnan(percent))
    steps = np.diff(percent[known])
    changes = known[1:][steps != 0]
    # Many oximeters give a new value only every few seconds.
    update_s = min(np.percentile(np.diff(changes), 10), 4) if len(changes) > 20 else 1
    elapsed_s = np.maximum(np.diff(known), update_s)
    falls, rises = (
        steps < -1 - Spo2.FASTEST_FALL_PER_S * elapsed_s,
        steps > 1 + Spo2.FASTEST_RISE_PER_S * elapsed_s,
    )
    for step in np.flatnonzero(falls | rises).tolist():
        # The false values are the low ones: after a fall, and before a rise.
        edge, way = (known[step], 1) if falls[step] else (known[step + 1], -1)
        beyond = percent[edge + way :: way][: Spo2.LONGEST_ARTEFACT_S]
        back = np.flatnonzero(beyond >= percent[edge] - Spo2.LEAST_RECOVERY_PERCENT)
        found[edge + way :: way][: back[0] if len(back) else Spo2.SHORTEST_READING_S] = True
    return found
