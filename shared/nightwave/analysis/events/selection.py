"""Which candidates count as events, and which epochs they show to be sleep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nightwave.analysis.events.candidates import Candidate, Standing
from nightwave.analysis.limits import Selecting
from nightwave.signal.windows import Floats, Mask, lasting
from nightwave.sleep.events import Event, EventKind
from nightwave.sleep.hypnogram import EPOCH_S


def select_events(
    candidates: Sequence[Candidate], wake_chance: Floats, asleep: Mask
) -> tuple[list[Event], Mask]:
    """The events, and `asleep` with the epochs added in which they show sleep.

    A stager reads the restless breathing of apnea as wake, and would so hide the worst of it.
    """
    if not candidates or not len(asleep):
        return [], asleep
    events = [each.event for each in candidates]
    times_s = np.array([(each.onset_s, each.end_s) for each in events])
    epochs = (times_s // EPOCH_S).astype(np.intp).clip(0, len(asleep) - 1)
    in_sleep = asleep[epochs].any(axis=1)
    desaturates = np.array([bool(each.desaturation_percent) for each in events])
    standing = np.array([each.standing for each in candidates])
    is_bare = np.array([each.is_bare_pause for each in candidates]) & ~desaturates
    held_breath = is_bare & ~in_sleep & (wake_chance[epochs[:, 0]] > Selecting.SURELY_AWAKE)
    clear = (standing == Standing.CLEAR) & ~held_breath

    # Long before the first sleep, a pause is the sleeper settling down.
    has_slept = epochs[:, 1] >= int(asleep.argmax()) - Selecting.DOZING_EPOCHS
    is_apnea = np.array([each.kind is EventKind.APNEA for each in events])
    # People who talk or turn over hold their breath several times in a row.
    by_model = np.array([each.by_model for each in candidates])
    may_run = clear & (by_model | desaturates | (wake_chance[epochs[:, 0]] < Selecting.WIDE_AWAKE))
    chosen = clear & (in_sleep | _in_runs(times_s, may_run) | is_apnea & desaturates & has_slept)
    hours = max(np.count_nonzero(asleep) * EPOCH_S / 3600, 1)
    admitted = np.interp(np.count_nonzero(chosen) / hours, Selecting.BORDERLINE_FROM_PER_H, (0, 1))
    chosen_s, onsets_s = times_s[chosen, 0], times_s[:, 0]
    nearby = np.searchsorted(chosen_s, onsets_s + Selecting.NEARBY_S) - np.searchsorted(
        chosen_s, onsets_s - Selecting.NEARBY_S
    )
    likely = (standing == Standing.LIKELY) & in_sleep & (nearby >= 2)
    awake = clear & ~in_sleep & has_slept & (~is_bare | (nearby >= 1))
    borderline = np.flatnonzero(~chosen & (likely | awake))
    best_first = borderline[np.argsort(-nearby[borderline], kind="stable")]
    chosen[best_first[: round(admitted * len(borderline))]] = True

    events = _joined([each for each, counts in zip(candidates, chosen, strict=True) if counts])
    asleep = asleep.copy()
    for event in events:
        ends = [min(int(at_s // EPOCH_S), len(asleep) - 1) for at_s in (event.onset_s, event.end_s)]
        if not asleep[ends].any():
            asleep[min(ends, key=lambda epoch: wake_chance[epoch])] = True
            asleep[ends[0] + 1 : ends[1]] = True
    return events, asleep


def _joined(candidates: Sequence[Candidate]) -> list[Event]:
    """The model tells events apart by itself; the others need a recovery between them."""
    kept: list[Candidate] = []
    for candidate in candidates:
        last, event = kept[-1] if kept else candidate, candidate.event
        are_two = (last.by_model and candidate.by_model) or bool(
            last.event.desaturation_percent and event.desaturation_percent
        )
        duration_s = event.end_s - last.event.onset_s
        is_close = event.onset_s - last.event.end_s < Selecting.SHORTEST_RECOVERY_S
        if not kept or are_two or not is_close or duration_s > Selecting.LONGEST_JOINED_S:
            kept.append(candidate)
            continue
        joined = replace(
            last.event,
            duration_s=duration_s,
            kind=EventKind.APNEA if event.kind is EventKind.APNEA else last.event.kind,
            desaturation_percent=last.event.desaturation_percent or event.desaturation_percent,
        )
        kept[-1] = replace(last, event=joined, by_model=last.by_model or candidate.by_model)
    return [each.event for each in kept]


def _in_runs(times_s: Floats, members: Mask) -> Mask:
    found = np.zeros(len(members), bool)
    if members.any():
        own_s = times_s[members]
        links = lasting(
            own_s[1:, 0] - own_s[:-1, 1] <= Selecting.RUN_GAP_S, Selecting.RUN_EVENTS - 1
        )
        found[members] = np.append(links, False) | np.append(False, links)
    return found
