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
from nightwave.formats.files.days import DAY_S, days_of, joined
from nightwave.formats.files.messages import counted, listed, quoted
from nightwave.formats.files.reading import ChannelUse, Reading, Span
from nightwave.formats.scoring.labels import (
    IGNORE,
    STAGES,
    event_cause,
    event_kind,
    is_also_event,
    is_lights_mark,
    is_like_an_event,
    is_other_mark,
    renamer,
    stage_codes,
)
from nightwave.formats.scoring.scoring import Scoring
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram

_USUAL_EPOCHS_S = (30, 20, 15, 10, 5, 4, 2, 1)
# More epochs than this under labels that mean nothing here, and the figures would mislead.
_MOST_UNKNOWN = 0.02
# Stages on both sides of a long break are one night only within this; else one is a nap.
_LONGEST_NIGHT_S = 12 * 3600
_SHORTEST_NIGHT_S = 1800
_MOST_LISTED = 200


def scoring_of(
    marks: Sequence[Annotation],
    start: datetime | None,
    reading: Reading,
    *,
    only_stages: bool = False,
    events_scored: bool = False,
    one_night: bool = False,
) -> Scoring:
    """One night's scoring from labels that are timed from `start`.

    `only_stages` says that every label is meant as a stage, `events_scored` that no event means
    none, and `one_night` that the caller has chosen the night.
    """
    limits.check(len(marks), limits.MAX_ANNOTATIONS, "labels")
    for mark in marks:
        limits.check_duration(mark.duration_s or 0)
        if not abs(mark.onset_s) < (100 * 365 * DAY_S if start else 0):
            limits.check_duration(abs(mark.onset_s))
    meaning = renamer(reading.labels)
    marks = sorted((m._replace(text=meaning(m.text)) for m in marks), key=lambda m: m.onset_s)
    marks = [mark for mark in marks if mark.text != IGNORE]
    labels = list(dict.fromkeys(mark.text for mark in marks))
    codes = stage_codes(labels, reading.scheme, numbers=only_stages)
    if not one_night:
        marks, start = _one_night(marks, codes, start, reading)
    for mark in marks[:1] + marks[-1:]:
        limits.check_duration(abs(mark.onset_s) + (mark.duration_s or 0))
    staged = _stage_marks(marks, codes, only_stages)
    zero_s = staged[0].onset_s if staged else 0.0
    events = tuple(
        Event(round(mark.onset_s - zero_s, 6), mark.duration_s or 0.0, kind, event_cause(mark.text))
        for mark in dict.fromkeys(marks)
        if (kind := event_kind(mark.text))
    )
    found_events = events if events or events_scored else None
    if not staged and found_events is None:
        among = Message(f" among {listed(labels, 12)}; say what they mean with ", Option("labels"))
        raise InputError("there are no sleep stages or breathing events", among if labels else "")
    warnings = reading.warnings
    _account_for_labels(marks, staged, codes, reading)
    if not staged:
        return Scoring(None, found_events, start, tuple(dict.fromkeys(warnings)))

    epochs, length_s = _epochs(staged, codes, reading.epoch_s, warnings)
    _check_is_a_night(staged, codes, len(epochs) * length_s, warnings)
    start = start + timedelta(seconds=zero_s) if start else None
    return Scoring(
        Hypnogram(tuple(STAGES[code] for code in epochs), length_s, start),
        found_events,
        start,
        tuple(dict.fromkeys(warnings)),
        None if "light" in epochs else tuple(None if code == "?" else code for code in epochs),
        zero_s,
    )


def _check_is_a_night(
    staged: list[Annotation], codes: dict[str, str], duration_s: float, warnings: list[str]
) -> None:
    """Object to the stages of a whole night that pass within minutes."""
    changes = sum(one.text != other.text for one, other in pairwise(staged))
    cycled = {"N3", "R"} <= {codes.get(mark.text) for mark in staged}
    if duration_s >= _SHORTEST_NIGHT_S or changes < 8 or not cycled:
        return
    doubt = (
        f"{changes} changes of stage lie within {duration_s / 60:.3g} min, which is no night; "
        "check the unit of its times, and that they have no thousands separators"
    )
    lengths_s = np.diff([mark.onset_s for mark in staged])
    if duration_s < 10 * changes and np.ptp(lengths_s) > np.mean(lengths_s) / 10:
        raise InputError(f"its {doubt}")
    warnings.append(f"Its {doubt}.")


def _one_night(
    marks: list[Annotation], codes: dict[str, str], start: datetime | None, reading: Reading
) -> tuple[list[Annotation], datetime | None]:
    """The marks of the night asked for, where there are several, timed from its beginning."""
    staged = [mark for mark in marks if mark.text in codes and not is_also_event(mark.text)]
    timed = staged or [mark for mark in marks if event_kind(mark.text)]
    if not timed:
        return marks, start
    spans = [Span(mark.onset_s, mark.onset_s + (mark.duration_s or 0)) for mark in timed]
    if spans[-1].end_s - spans[0].begin_s > DAY_S:
        parts = joined(spans, _LONGEST_NIGHT_S) if staged else joined(spans)
    elif staged:
        # In a list of changes, a stage lasts until the next.
        ends_s = _ends_s(staged, None, []).tolist()
        parts = joined(map(Span, (mark.onset_s for mark in staged), ends_s), _LONGEST_NIGHT_S)
    else:
        parts = [Span(spans[0].begin_s, spans[-1].end_s)]
    nights = [day for part in parts for day in days_of(part, start)]
    index = reading.choose_night(nights, start)
    if len(nights) == 1:
        return marks, start
    cuts_s = [-np.inf, *((a.end_s + b.begin_s) / 2 for a, b in pairwise(nights)), np.inf]
    zero_s = nights[index].begin_s if start else 0.0
    own = [
        mark._replace(onset_s=round(mark.onset_s - zero_s, 6))
        for mark in marks
        if cuts_s[index] <= mark.onset_s < cuts_s[index + 1]
    ]
    return own, start and start + timedelta(seconds=zero_s)


def _account_for_labels(
    marks: list[Annotation], staged: list[Annotation], codes: dict[str, str], reading: Reading
) -> None:
    """Note what became of each label, and name those that were dropped without being known."""
    stages = {mark.text for mark in staged}
    dropped: Counter[str] = Counter()
    for label, count in Counter(mark.text for mark in marks).most_common():
        kind = event_kind(label)
        if label in stages:
            use, why = "stage", f"read as {STAGES[codes.get(label, '?')]}"
        elif kind:
            use, why = "event", f"read as {event_cause(label) or ''} {kind}".replace("  ", " ")
        elif label in codes or is_other_mark(label):
            use, why = None, "no stage, apnea or hypopnea"
        else:
            use, why = None, "its meaning is unknown"
            dropped[label] = count
        if label and len(reading.uses) < _MOST_LISTED:
            reading.uses.append(ChannelUse(label, use, f"{why} ({counted(count, 'time')})"))
    if not dropped:
        return
    names = ", ".join(f"{quoted(label)} ({count})" for label, count in dropped.most_common(8))
    names += f" and {len(dropped) - 8} more" * (len(dropped) > 8)
    doubtful = [label for label, count in dropped.items() if count >= 3 and is_like_an_event(label)]
    if doubtful and not staged:
        raise InputError(
            f"the labels {names} are unknown, and may be breathing events; say what they mean "
            "with ",
            Option("labels", f"{doubtful[0][:40]}=apnea"),
        )
    reading.warnings.append(
        Message(
            f"Left out unknown labels: {names}. If one is a stage or a breathing event, say so "
            "with ",
            Option("labels"),
            ".",
        )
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
        if only_stages and (mark.duration_s or 0) >= EPOCH_S:
            return True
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
            "say what they mean with ",
            Option("labels", f"{unknown.most_common(1)[0][0][:40]}=light"),
        )
    if unknown:
        warnings.append(
            f"Unknown stages ({labels}) left {counted(unknown.total(), 'epoch')} unscored."
        )
