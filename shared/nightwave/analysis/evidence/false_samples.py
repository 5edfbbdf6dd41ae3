"""Samples that a sensor sent without having measured them."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from nightwave.analysis.limits import FalseValues
from nightwave.signal.recording import Samples
from nightwave.signal.windows import Mask, runs

_Row = TypeVar("_Row", Samples, Mask)


class FalseSamples(NamedTuple):
    """Masks over the samples."""

    # One value held, or a straight line drawn across a hole.
    frozen: Mask
    # A number that stands for "no sample", such as 0 or -9999.
    fill: Mask
    # Kept as a pause in breathing, though it begins too abruptly to be sure of.
    cut_off: Mask


def false_samples(values: Samples, rate_hz: float, *, is_airflow: bool) -> FalseSamples:
    """Find frozen and fill values. A flow meter's zero in an apnea is neither."""
    frozen, fill, cut_off = (np.zeros(len(values), bool) for _ in range(3))
    some = _excerpt(values, rate_hz)
    levels = np.unique(some[np.isfinite(some)]).astype(np.float64)
    step = float(np.diff(levels).min()) if len(levels) > 1 else 0.0
    context, second = round(FalseValues.CONTEXT_S * rate_hz), max(round(rate_hz), 2)

    held = runs((values[1:] == values[:-1]) & np.isfinite(values[1:])) + np.array([0, 1])
    held = held[np.diff(held).ravel() >= _shortest_hold(rate_hz)]
    paused = np.zeros(len(values), bool)
    for first, last in held.tolist():
        value, length_s = float(values[first]), (last - first) / rate_hz
        around = np.concatenate([values[max(first - context, 0) : first], values[last:][:context]])
        around = around[np.isfinite(around) & (around != value)].astype(np.float64)
        size = float(around.std()) if len(around) else 0.0
        if length_s > FalseValues.LONGEST_APNEA_S or size == 0:
            frozen[first:last] = length_s >= FalseValues.FROZEN_S
            continue
        from_rest = abs(value - around.mean()) / size
        is_zero_flow = is_airflow and abs(value) <= step and from_rest < FalseValues.ZERO_FLOW_SD
        beside = (values[max(first - second, 0) : first], values[last : last + second])
        quiet = [
            bool((np.abs(part.astype(np.float64) - value) <= 3 * step).all()) for part in beside
        ]
        # A pause that is flat only for the sensor's rounding fades in and out.
        if all(quiet) or (length_s < FalseValues.FROZEN_S and any(quiet)):
            paused[first:last] = True
        elif is_zero_flow or (
            size < FalseValues.COARSE_STEPS * step and from_rest < FalseValues.AT_REST_SD
        ):
            paused[first:last] = True
            before = values[max(first - max(round(rate_hz / 4), 1), 0)]
            cut_off[first:last] = (
                length_s >= FalseValues.FROZEN_S
                and abs(before - value) > FalseValues.CUT_OFF_SD * size
            )
        else:
            is_clipped = not around.min() < value < around.max()
            is_fine = size > FalseValues.FINE_STEPS * step
            frozen[first:last] = length_s >= FalseValues.FROZEN_S or (is_fine and not is_clipped)

    if len(held):
        some = some[~_excerpt(frozen | paused, rate_hz)]
    for filler in _fill_values(values, some, rate_hz):
        fill |= (values == filler) & ~paused & ~frozen
    if len(levels) > 1:
        rounding = 3e-7 * float(np.percentile(np.abs(levels), 90))
        frozen |= _straight_lines(values, rate_hz, max(1.5 * step, rounding))
    return FalseSamples(frozen, fill, cut_off)


def false_in_epoch(values: Samples, rate_hz: float, *, is_airflow: bool) -> FalseSamples | None:
    """`false_samples` of one live epoch; None, and quickly, where there can be none."""
    ranked, stride = np.sort(values), _line_stride(rate_hz)
    slow = values[::stride]
    with np.errstate(invalid="ignore", over="ignore"):
        spread = ranked[-1 - len(ranked) // 8] - ranked[len(ranked) // 8]
        is_calm = ranked[-1] - ranked[0] < 8 * spread
        straight = np.count_nonzero(abs(slow[2:] + slow[:-2] - 2 * slow[1:-1]) < spread / 100)
    may_be_line = straight + 1 >= FalseValues.FROZEN_S * rate_hz / stride
    held = _shortest_hold(rate_hz) - 1
    if is_calm and not may_be_line and not (ranked[held:] == ranked[:-held]).any():
        return None
    return false_samples(values, rate_hz, is_airflow=is_airflow)


def _shortest_hold(rate_hz: float) -> int:
    return max(math.ceil(FalseValues.BRIEFLY_FROZEN_S * rate_hz), 5)


def _line_stride(rate_hz: float) -> int:
    return max(1, int(rate_hz / 2))


def _excerpt(values: _Row, rate_hz: float) -> _Row:
    """Enough of a long or fast signal to learn its values from."""
    return values[:: max(1, min(int(rate_hz), len(values) // 30_000))]


def _fill_values(values: Samples, some: Samples, rate_hz: float) -> list[np.float32]:
    """Values far from all others, or far commoner than their neighbours and reached by a jump."""
    levels, counts = np.unique(some[np.isfinite(some)], return_counts=True)
    if len(levels) < 12:
        return []
    wide = levels.astype(np.float64)
    spread = wide[-1 - len(wide) // 8] - wide[len(wide) // 8]
    gaps = np.diff(wide)
    found = []
    for end, inward in ((0, 1), (-1, -1)):
        for depth in (0, 1):
            at = end + depth * inward
            far = FalseValues.FAR_SPREADS if counts[at] >= 3 else FalseValues.LONE_FAR_SPREADS
            if gaps[at] > far * spread:
                found += [levels[end], levels[at]]
    for at in {int(counts.argmax()), int(np.searchsorted(levels, 0))}:
        # A sensor that clips is often at its lowest and highest values, and rightly.
        if at == len(levels):
            continue
        is_at_rail = min(wide[at] - wide[0], wide[-1] - wide[at]) < 0.02 * (wide[-1] - wide[0])
        if is_at_rail and not (wide[at] == 0 and gaps[min(at, len(gaps) - 1)] > 0.05 * spread):
            continue
        near = np.delete(counts[max(at - 5, 0) : at + 6], min(at, 5))
        is_common = counts[at] > FalseValues.COMMONER_RATIO * (near.max() + 1)
        if is_common and _is_jumped_to(values, levels[at], rate_hz):
            found.append(levels[at])
    return found


def _is_jumped_to(values: Samples, value: np.float32, rate_hz: float) -> bool:
    entries = np.flatnonzero((values[1:] == value) & (values[:-1] != value))
    stride = max(1, min(int(rate_hz), len(values) // 30_000))
    with np.errstate(invalid="ignore"):
        usual = np.abs(np.subtract(values[1::stride], values[:-1:stride], dtype=np.float64))
        jumps = np.abs(values[entries].astype(np.float64) - value)
    usual, jumps = usual[np.isfinite(usual) & (usual > 0)], jumps[np.isfinite(jumps)]
    # At 1 Hz every step of a breath is a jump, so the value's excess has to be enough.
    least = 2 if rate_hz >= 4 else 0.5
    return bool(len(usual) and len(jumps) and np.median(jumps) > least * np.median(usual))


def _straight_lines(values: Samples, rate_hz: float, tolerance: float) -> Mask:
    """Sloping stretches without any bend, which only interpolation makes."""
    found = np.zeros(len(values), bool)
    stride = _line_stride(rate_hz)
    slow = values[::stride].astype(np.float64)
    with np.errstate(invalid="ignore"):
        straight = runs(np.abs(np.diff(slow, 2)) <= tolerance)
    long = straight[np.diff(straight).ravel() + 1 >= FalseValues.FROZEN_S * rate_hz / stride]
    for first, last in long.tolist():
        line = slow[first : last + 2]
        bend = np.abs(line - np.linspace(line[0], line[-1], len(line))).max()
        if bend <= tolerance and abs(line[-1] - line[0]) > 10 * tolerance:
            found[first * stride + 1 : (last + 1) * stride] = True
    return found
