"""The desaturation that follows an event, and the standing which that gives it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nightwave.analysis.events.candidates import Candidate, Standing, is_mostly
from nightwave.analysis.evidence.spo2 import Desaturation
from nightwave.analysis.limits import Confirming
from nightwave.signal.windows import Mask
from nightwave.sleep.events import MIN_EVENT_S, Event


def falls_after(
    events: Sequence[Event], falls: Sequence[Desaturation]
) -> list[Desaturation | None]:
    """For each event, the desaturation that followed it. None is given to two events."""
    found: list[Desaturation | None] = [None] * len(events)
    onsets_s = np.array([event.onset_s for event in events])
    ends_s = np.array([event.end_s for event in events])
    for fall in falls if events else ():
        delay_s = fall.nadir_s - ends_s
        fits = (delay_s > Confirming.SHORTEST_DELAY_S) & (delay_s <= Confirming.LONGEST_DELAY_S)
        fits &= fall.nadir_s > onsets_s + MIN_EVENT_S
        unusual_s = np.abs(delay_s - Confirming.USUAL_DELAY_S)
        for index in sorted(np.flatnonzero(fits), key=unusual_s.__getitem__):
            if found[index] is None:
                found[index] = fall
                break
    return found


def with_desaturations(
    candidates: Sequence[Candidate],
    falls: Sequence[Desaturation],
    has_oximetry: Mask,
    by_flow: Mask,
) -> list[Candidate]:
    """Each candidate with the desaturation that followed it, and the standing which that gives.

    One goes to a slight candidate only if no better one can have caused it.
    """
    if not (falls or has_oximetry.any()):
        return list(candidates)
    depths = [0.0 if is_mostly(has_oximetry, each.event) else None for each in candidates]
    for is_slight in (False, True):
        tier = [n for n, c in enumerate(candidates) if (c.standing is Standing.SLIGHT) == is_slight]
        after = falls_after([candidates[n].event for n in tier], falls)
        for n, fall in zip(tier, after, strict=True):
            depths[n] = fall.depth_percent if fall else depths[n]
        taken = set(after)
        falls = [fall for fall in falls if fall not in taken]
    found = []
    for each, depth in zip(candidates, depths, strict=True):
        standing = each.standing
        if depth:
            is_sure = depth >= Confirming.SURE_FALL_PERCENT or is_mostly(by_flow, each.event)
            standing = max(standing, Standing.CLEAR if is_sure else Standing.LIKELY)
        event = replace(each.event, desaturation_percent=depth)
        found.append(replace(each, event=event, standing=standing))
    return found
