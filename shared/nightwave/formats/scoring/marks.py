"""From timed labels, whichever file they came from, to a scoring."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import accumulate, pairwise

import numpy as np

from nightwave.errors import InputError, Message, Option
from nightwave.formats.channels.names import fold
from nightwave.formats.channels.source import Floats
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files import limits
from nightwave.formats.files.messages import counted, listed, quoted
from nightwave.formats.scoring.labels import (
    STAGES,
    event_kind,
    is_also_event,
    is_lights_mark,
    stage_codes,
)
from nightwave.formats.scoring.scoring import Scoring
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram

_USUAL_EPOCHS_S = (30, 20, 15, 10, 5, 4, 2, 1)
# More epochs than this under labels that mean nothing here, and the figures would mislead.
_MOST_UNKNOWN = 0.02


def scoring_of(
    marks: Sequence[Annotation],
    start: datetime | None,
    warnings: list[str],
    *,
    scheme: str | None,
    epoch_s: float | None,
    only_stages: bool = False,
    events_scored: bool = False,
) -> Scoring:
    """`only_stages`: every label is meant as a stage. `events_scored`: no event means none."""
    limits.check(len(marks), limits.MAX_ANNOTATIONS, "labels")
    for mark in marks:
        limits.check_duration(abs(mark.onset_s) + (mark.duration_s or 0))
    marks = sorted(marks, key=lambda mark: mark.onset_s)
    labels = list(dict.fromkeys(mark.text for mark in marks))
    codes = stage_codes(labels, scheme, numbers=only_stages)
    staged = _stage_marks(marks, codes, only_stages)
    zero_s = staged[0].onset_s if staged else 0.0
    events = tuple(
        Event(round(mark.onset_s - zero_s, 6), mark.duration_s or 0.0, kind)
        for mark in dict.fromkeys(marks)
        if (kind := event_kind(mark.text))
    )
    found_events = events if events or events_scored else None
    if not staged and found_events is None:
        among = f" among {listed(labels, 12)}" if labels else ""
        raise InputError(f"there are no sleep stages or breathing events{among}")
    if not staged:
        return Scoring(None, found_events, start, tuple(warnings))

    epochs, length_s = _epochs(staged, codes, epoch_s, warnings)
    start = start + timedelta(seconds=zero_s) if start else None
    return Scoring(
        Hypnogram(tuple(STAGES[code] for code in epochs), length_s, start),
        found_events,
        start,
        tuple(warnings),
        None if "light" in epochs else tuple(None if code == "?" else code for code in epochs),
        zero_s,
    )


def _stage_marks(
    marks: Sequence[Annotation], codes: dict[str, str], only_stages: bool
) -> list[Annotation]:
    """The known stages, and whatever else takes an epoch's place instead of lying on one.

    That tells "Artefact" the stage from "Artefact" the event, and finds stages in unknown words.
    """
    sure = {label for label in codes if not is_also_event(label)}
    staged = [mark for mark in marks if mark.text in sure]
    if not staged:
        return list(marks) if all(mark.text in codes for mark in marks) else []
    onsets_s = [mark.onset_s for mark in staged]
    covered_s = list(accumulate((each.onset_s + (each.duration_s or 2) for each in staged), max))
    step_s = min(EPOCH_S, _usual_step_s(np.array(onsets_s)) or EPOCH_S)

    def takes_a_place(mark: Annotation) -> bool:
        if event_kind(mark.text) or is_lights_mark(mark.text):
            return False
        before = bisect_right(onsets_s, mark.onset_s) - 1
        if before >= 0 and mark.onset_s < covered_s[before] - min(1.01, step_s / 15):
            return False
        if not (only_stages or mark.text in codes):
            inside = 0 <= before < len(staged) - 1
            if not mark.duration_s or not (inside or mark.duration_s == step_s):
                return False
        return _fits(np.array([mark.onset_s - onsets_s[0], mark.duration_s or 0]), step_s)

    return [mark for mark in marks if mark.text in sure or takes_a_place(mark)]


def _usual_step_s(onsets_s: Floats) -> float | None:
    steps = np.diff(onsets_s)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    near = steps[np.abs(steps - usual) <= usual / 10]
    mean = float(near.mean())
    return float(round(mean)) if mean > 0.9 and abs(mean / round(mean) - 1) < 0.005 else mean


def _fits(times_s: Floats, epoch_s: float) -> bool:
    """Whether all times fall on epoch boundaries, give or take a clock's rounding."""
    off_s = np.abs(times_s - np.round(times_s / epoch_s) * epoch_s)
    return bool(off_s.max() <= min(1.01, epoch_s / 15))


def _ends_s(staged: list[Annotation], epoch_s: float | None, warnings: list[str]) -> Floats:
    onsets_s: Floats = np.array([mark.onset_s for mark in staged])
    stated_s: Floats = np.array([mark.duration_s or np.nan for mark in staged])
    if np.isfinite(stated_s).all():
        return onsets_s + stated_s
    step_s = _usual_step_s(onsets_s) or epoch_s or EPOCH_S
    repeats = sum(one.text == other.text for one, other in pairwise(staged))
    next_s = np.append(onsets_s, np.inf)[np.searchsorted(onsets_s, onsets_s, side="right")]
    steps_s = np.diff(np.unique(onsets_s))
    even = not len(steps_s) or bool(np.abs(steps_s - step_s).max() <= step_s / 10)
    if step_s <= 300 and (even or repeats > 0.2 * len(staged)):
        # A row for each epoch, so a missing row is an unscored epoch.
        ends_s = np.where(
            np.abs(next_s - onsets_s - step_s) <= step_s / 4, next_s, onsets_s + step_s
        )
        if epoch_s and abs(epoch_s - step_s) > 0.01:
            warnings.append(
                Message(
                    f"The file's epochs are {step_s:g} s apart; ",
                    Option("epoch_s"),
                    " was not used.",
                )
            )
    else:
        last_s = 0 if fold(staged[-1].text) in ("end", "stop") else epoch_s or EPOCH_S
        ends_s = np.where(np.isfinite(next_s), next_s, onsets_s + last_s)
        if last_s:
            warnings.append("The file lists changes of stage; the last was given one epoch.")
    return np.where(np.isfinite(stated_s), onsets_s + stated_s, ends_s)


def _epochs(
    staged: list[Annotation],
    codes: dict[str, str],
    epoch_s: float | None,
    warnings: list[str],
) -> tuple[list[str], float]:
    zero_s = staged[0].onset_s
    onsets_s = np.array([mark.onset_s for mark in staged]) - zero_s
    ends_s = _ends_s(staged, epoch_s, warnings) - zero_s
    # The last epoch may be cut short by the end of the recording.
    edges_s = np.concatenate([onsets_s, ends_s[:-1] if len(staged) > 1 else ends_s])
    typical_s = round(float(np.median(ends_s - onsets_s)), 6)
    lengths_s = [typical_s] if 0.1 <= typical_s < EPOCH_S and typical_s % 1 else []
    lengths_s += [*_USUAL_EPOCHS_S[:-1], *([typical_s] if 0.1 <= typical_s <= 300 else [])]
    if len(staged) == 1:
        lengths_s.sort(key=lambda each: each != EPOCH_S)
    length_s = next((each for each in lengths_s if _fits(edges_s, each)), 1)
    limits.check(ends_s.max() / length_s, 2 * limits.MAX_ANNOTATIONS, "epochs")

    firsts = np.round(onsets_s / length_s).astype(int).tolist()
    lasts = np.floor(ends_s / length_s + 0.5).astype(int).tolist()
    epochs: list[str] = []
    clashes = []
    unknown: Counter[str] = Counter()
    for mark, first, last in zip(staged, firsts, lasts, strict=True):
        code = codes.get(mark.text, "?")
        if mark.text not in codes and last > first:
            unknown[mark.text] += last - first
        if first < min(last, len(epochs)) and epochs[first] != code:
            clashes.append(mark)
            if len(clashes) > max(2, min(50, _MOST_UNKNOWN * len(staged))):
                raise InputError(
                    f"it gives two stages for the same time, first at {clashes[0].onset_s:g} s; "
                    "keep one night and one scorer in a file"
                )
            epochs[first:last] = [code] * (last - first)
        epochs += [""] * (first - len(epochs))
        epochs += [code] * (last - len(epochs))
    if not epochs:
        raise InputError(f"its only stage, {quoted(staged[0].text)}, lasts under a second")
    if clashes:
        warnings.append(f"Stages overlap at {clashes[0].onset_s:g} s; the later one was kept.")
    _report_unknown(unknown, len(epochs), warnings)
    if holes := epochs.count(""):
        warnings.append(
            f"No stage is given for {round(holes * length_s / 60, 2):g} min, which are unscored."
        )
    return [code or "?" for code in epochs], length_s


def _report_unknown(unknown: Counter[str], n_epochs: int, warnings: list[str]) -> None:
    labels = listed((label for label, _ in unknown.most_common()), 8)
    if unknown.total() > max(3, _MOST_UNKNOWN * n_epochs):
        raise InputError(
            f"{unknown.total()} epochs have labels that are no known stage ({labels}); "
            "write them as W, N1, N2, N3, R, light, deep or ?"
        )
    if unknown:
        warnings.append(
            f"Unknown stages ({labels}) left {counted(unknown.total(), 'epoch')} unscored."
        )
