"""From all of a night's signals to one recording."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from nightwave.errors import InputError
from nightwave.signal.recording import Recording, Sensor, Signal, SignalKind


def combine(
    signals: Sequence[Signal], *, start: datetime | None = None, warnings: Sequence[str] = ()
) -> Recording:
    """A recording that holds these signals, and whose `values` are the best of their breathing."""
    if not signals:
        raise InputError("a recording needs at least one signal")
    order = list(SignalKind)
    usable = [
        s
        for s in signals
        if s.kind.is_breathing and np.nanstd(np.append(s.values, np.nanmean(s.values))) > 0
    ]
    usable = sorted(
        usable or [s for s in signals if s.kind.is_breathing], key=lambda s: order.index(s.kind)
    )
    if not usable:
        length = round(max(each.onset_s + each.duration_s for each in signals))
        nothing = np.full(length, np.nan, np.float32)
        return Recording(nothing, 1.0, start, warnings=tuple(warnings), signals=tuple(signals))
    belts = [s for s in usable if s.kind in (SignalKind.CHEST, SignalKind.ABDOMEN)][:2]
    chosen = belts if len({(len(s.values), s.rate_hz) for s in belts}) == 1 else usable[:1]
    return Recording(
        chosen[0].values if len(chosen) == 1 else chosen[0].values + chosen[1].values,
        chosen[0].rate_hz,
        start,
        Sensor(chosen[0].sensor),
        tuple(each.label for each in chosen),
        tuple(warnings),
        belts={each.kind.value: each.values for each in chosen if each in belts},
        signals=tuple(signals),
    )
