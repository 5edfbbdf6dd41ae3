"""From all of a night's signals to one breathing signal, chosen moment by moment.

Chest and abdomen are summed where both show a body. Elsewhere the best signal that does carries
on, at the size and level of the one that it stands in for.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain

import numpy as np

from nightwave.analysis.evidence.breathing import JudgedSignal, judge_signal
from nightwave.analysis.limits import Joining
from nightwave.epochs import EPOCH_S
from nightwave.signal.gathering import (
    belts_of,
    best_first,
    gather,
    is_as_gathered,
    leading,
    shared_sensor,
)
from nightwave.signal.recording import (
    Recording,
    Samples,
    Signal,
)
from nightwave.signal.waves import Wave, in_place_of, matched, placed, summed
from nightwave.signal.windows import (
    Mask,
    at_rate,
    lasting,
    widen,
)


def best_breathing(recording: Recording) -> Recording:
    """The recording, with the best of its breathing signals in `values` at each moment."""
    return join_breathing(recording, judge_signals(recording))


def combine(
    signals: Sequence[Signal], *, start: datetime | None = None, warnings: Sequence[str] = ()
) -> Recording:
    """Make one recording of several signals.

    Args:
        signals: Each as it was recorded, at its own rate.
        start: The time of the first sample.
        warnings: Remarks for the report.

    Returns:
        A recording that holds the signals, and whose `values` are the best of their breathing.

    Raises:
        InputError: There is no signal.
    """
    return best_breathing(gather(signals, start=start, warnings=warnings))


def judge_signals(recording: Recording) -> dict[Signal, JudgedSignal]:
    """Each breathing signal by itself; none where `values` is the only one."""
    breathing = [each for each in recording.signals if each.kind.is_breathing]
    if len(breathing) < 2:
        return {}
    return {
        each: judge_signal(each, recording.presence) for each in breathing if each.can_show_breaths
    }


def join_breathing(recording: Recording, judged: Mapping[Signal, JudgedSignal]) -> Recording:
    """`best_breathing`, with the signals judged. Values that a caller has made are kept."""
    # A demodulated radar's presence and movement belong to its own samples.
    if len(judged) < 2 or recording.present is not None or not is_as_gathered(recording):
        return recording
    notes = list(recording.warnings)
    alive = _alive(judged, notes)
    used = leading(alive)
    rate_hz = max(each.rate_hz for each in used)
    length = round(recording.duration_s * rate_hz)
    values = placed(used[0], used[0].values, rate_hz, length)
    parts, labels = [values], tuple(each.label for each in used)
    if len(alive) > 1 and length:
        notes += [f"Channel '{s.label}': {note}" for s in alive for note in judged[s].warnings]
        waves = (_wave(each, judged[each], rate_hz, length) for each in alive)
        # What overflows when it is matched in size becomes infinite, and so a missing sample.
        with np.errstate(over="ignore", invalid="ignore"):
            values, parts, labels = _joined(waves, len(used), rate_hz, notes)
    return replace(
        recording,
        values=values,
        rate_hz=rate_hz,
        sensor=shared_sensor(used),
        channels=labels,
        warnings=tuple(dict.fromkeys(notes)),
        belts=belts_of(used, parts),
    )


def _alive(judged: Mapping[Signal, JudgedSignal], notes: list[str]) -> list[Signal]:
    """The signals that ever show a body, best first; or, if none does, the best."""
    ranked = best_first(judged)
    alive = [each for each in ranked if judged[each].body.any()]
    # A clip can be too short to tell.
    alive = alive or [each for each in ranked if np.isfinite(judged[each].measured).any()]
    alive = alive or ranked[:1]
    notes += [
        f"Channel '{each.label}' was left out: it shows no breathing."
        for each in ranked
        if each not in alive
    ]
    return best_first(alive)


def _wave(signal: Signal, judged: JudgedSignal, rate_hz: float, length: int) -> Wave:
    return Wave.of(signal, judged.measured, judged.breathing.grid, judged.body, rate_hz, length)


def _joined(
    waves: Iterator[Wave], n_summed: int, rate_hz: float, notes: list[str]
) -> tuple[Samples, list[Samples], tuple[str, ...]]:
    """The breathing, the parts that were summed, and the labels of all that went into it."""
    main = next(waves)
    parts, belts = [main.values], []
    if n_summed == 2:
        belts = [main, matched(main, next(waves), rate_hz=rate_hz, notes=notes)]
        main, parts = summed(*belts), [each.values for each in belts]
    values, labels = main.values.copy(), dict.fromkeys(main.labels)

    def in_samples(epochs: Mask) -> Mask:
        return at_rate(np.append(epochs, epochs[-1:]), 1 / EPOCH_S, rate_hz, len(values))

    def firm(wave: Wave) -> Mask:
        margin = Joining.MARGIN_EPOCHS
        return wave.body & ~widen(lasting(~wave.body, 3), margin, margin)

    wanted = in_samples(~firm(main)) & main.body.any() | np.isnan(values)
    others = chain(belts, waves)
    while wanted.any() and (other := next(others, None)):
        taken = wanted & np.isfinite(other.values)
        # Its own edges are as uncertain, unless the main signal has nothing there at all.
        if main.body.any():
            taken &= in_samples(firm(other)) | in_samples(other.body & ~main.body)
        if taken.any():
            values[taken] = in_place_of(main, other, rate_hz)[taken]
            wanted &= ~taken
            labels |= dict.fromkeys(other.labels)
            if (minutes := np.count_nonzero(taken) / rate_hz / 60) >= 1:
                notes.append(
                    f"For {minutes:,.0f} min the breathing was taken from '{other.labels[0]}' "
                    "alone, which stands in for a channel that was missing or showed no breathing."
                )
    return values, parts, tuple(labels)
