"""The figures of an evaluation, as JSON. docs/evaluation.md defines each."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Any

import numpy as np
from scipy import stats

from nightwave.models.card import Card
from nightwave.sleep.events import Severity, severity
from nightwave.sleep.hypnogram import SCORED_STAGES
from nightwave_lab.dataset import NightFiles, manifest_warnings
from nightwave_lab.evaluation import metrics
from nightwave_lab.evaluation.compare import Comparison
from nightwave_lab.labels import labels_in
from nightwave_lab.provenance import is_independent

Json = dict[str, Any]

_STATISTICS = (
    *("tst_min", "sol_min", "waso_min", "se_percent", "rem_latency_min"),
    *("light_min", "deep_min", "rem_min"),
)
_ATTRIBUTES = ("sex", "age", "race", "bmi", "condition", "source")
# The edges between bands, and the bands' names.
_BANDS = {
    "age": ((18, 40, 60), ("0 to 17", "18 to 39", "40 to 59", "60 and over")),
    "bmi": ((18.5, 25, 30), ("0 to 18.4", "18.5 to 24.9", "25 to 29.9", "30 and over")),
}
_FEW_PATIENTS = 10


def summarize(
    comparisons: Sequence[Comparison],
    cards: Sequence[Card],
    left_out: Mapping[str, str],
    *,
    live: bool = False,
    one_signal: bool = False,
) -> Json:
    """Pool the nights' comparisons into figures. `cards` is what `cards_used` gives."""
    return {
        "format_version": 1,
        "model": cards[0].model_dump(include={"name", "version", "trained_on"}),
        "helped_by": [card.name for card in cards[1:]],
        "live": live,
        "one_signal": one_signal,
        "nights": len(comparisons),
        "patients": _patients(comparisons),
        "simulated_nights": sum(each.night.simulated for each in comparisons),
        "use": dict(Counter(each.use for each in comparisons)),
        "staging": _staging(comparisons),
        "ahi": _ahi(comparisons),
        "events": _events(comparisons),
        "statistics": _statistics(comparisons),
        "groups": {name: gaps for name in _ATTRIBUTES if (gaps := _gaps(comparisons, name))},
        "continuity": _continuity(comparisons),
        "per_night": [_night(each) for each in comparisons],
        "left_out": dict(left_out),
        "warnings": _warnings(comparisons, left_out),
    }


def defined_pairs(pairs: Sequence[tuple[float | None, float | None]]) -> list[tuple[float, float]]:
    return [(a, b) for a, b in pairs if a is not None and b is not None]


def _patients(comparisons: Sequence[Comparison]) -> int:
    return len({each.night.sleeper for each in comparisons})


def _agreement(counts: metrics.Confusion, labels: Sequence[str]) -> Json:
    return {
        "accuracy": metrics.accuracy(counts),
        "kappa": metrics.kappa(counts),
        "macro_f1": metrics.macro_f1(counts),
        "f1": dict(zip(labels, metrics.f1_scores(counts), strict=True)),
        "sensitivity": dict(zip(labels, metrics.sensitivities(counts), strict=True)),
        "labels": list(labels),
        "confusion": counts.tolist(),
    }


def _staging(comparisons: Sequence[Comparison]) -> Json | None:
    staged = [each for each in comparisons if each.reference_epochs]
    if not staged:
        return None
    counts = np.sum([each.stages for each in staged], axis=0)
    return {
        "nights": len(staged),
        "epochs": int(counts.sum()),
        "coverage": int(counts.sum()) / sum(each.reference_epochs for each in staged),
        "mean_kappa": metrics.mean([metrics.kappa(each.stages) for each in staged]),
        **_agreement(counts, SCORED_STAGES),
    }


def _measure(pairs: Sequence[tuple[float | None, float | None]]) -> Json:
    """Errors and ICC of one figure. `missed` counts nights for which only the reference has it."""
    both = defined_pairs(pairs)
    reference, estimate = [a for a, _ in both], [b for _, b in both]
    icc = metrics.icc(reference, estimate)
    return {
        **asdict(metrics.errors(reference, estimate)),
        "icc": icc and asdict(icc),
        "missed": sum(a is not None and b is None for a, b in pairs),
    }


def _ahi(comparisons: Sequence[Comparison]) -> Json | None:
    pairs = [each.ahi for each in comparisons if each.ahi[0] is not None]
    if not pairs:
        return None
    both = defined_pairs(pairs)
    grades = list(Severity)
    graded = [(severity(c.ahi[0]), c.grade) for c in comparisons if c.ahi[0] is not None]
    counts = metrics.confusion([a for a, _ in graded], [b for _, b in graded], grades)
    return {
        **_measure(pairs),
        "severity": {**_agreement(counts, grades), "ungraded": len(graded) - int(counts.sum())},
        "auroc_at": {
            str(cut): metrics.auroc([a >= cut for a, _ in both], [b for _, b in both])
            for cut in (5, 15, 30)
        },
    }


def _events(comparisons: Sequence[Comparison]) -> Json | None:
    marked, covered = (np.concatenate([c.windows[side] for c in comparisons]) for side in (0, 1))
    if not len(marked):
        return None
    counts = metrics.confusion(marked, covered > 0, (False, True))
    timed = [each.events for each in comparisons if each.events is not None]
    found, right = ([bool(hit) for pair in timed for hit in pair[side]] for side in (0, 1))
    specificity, sensitivity = metrics.sensitivities(counts)
    return {
        "nights": sum(len(each.windows[0]) > 0 for each in comparisons),
        "windows": len(marked),
        "auroc": metrics.auroc(marked, covered),
        "accuracy": metrics.accuracy(counts),
        "sensitivity": sensitivity,
        "specificity": specificity,
        "timed_events": len(found),
        "event_recall": metrics.mean(found),
        "event_precision": metrics.mean(right),
    }


def _statistics(comparisons: Sequence[Comparison]) -> Json:
    pairs = [each.statistics for each in comparisons if each.statistics]
    return {
        name: _measure([(getattr(a, name), getattr(b, name)) for a, b in pairs])
        for name in (_STATISTICS if pairs else ())
    }


def _groups_of(night: NightFiles, attribute: str) -> list[str]:
    labels = labels_in(night.details, attribute)
    if labels and attribute in _BANDS:
        edges, names = _BANDS[attribute]
        return [names[int(np.digitize(float(labels[0]), edges))]]
    return labels or (["none"] if attribute == "condition" else [])


def _gaps(comparisons: Sequence[Comparison], attribute: str) -> Json | None:
    members = defaultdict(list)
    for each in comparisons:
        for group in _groups_of(each.night, attribute):
            members[group].append(each)
    if len(members) < 2:
        return None
    groups = {name: _group(members[name]) for name in sorted(members)}
    gaps = {}
    for figure in ("accuracy", "kappa", "ahi_mae"):
        values = [group[figure] for group in groups.values() if group[figure] is not None]
        gaps[figure] = max(values) - min(values) if len(values) > 1 else None
    return {"groups": groups, "gap": gaps}


def _group(comparisons: Sequence[Comparison]) -> Json:
    """One group's figures. Each patient counts once, lest repeated nights narrow the interval."""
    by_patient = defaultdict(list)
    for each in comparisons:
        by_patient[each.night.sleeper].append(_night(each))

    def each_patient(figure: str) -> list[float]:
        means = (metrics.mean([night[figure] for night in own]) for own in by_patient.values())
        return [mean for mean in means if mean is not None]

    accuracies, interval = each_patient("accuracy"), None
    if len(accuracies) > 1:
        reach = stats.t.ppf(0.975, len(accuracies) - 1) * stats.sem(accuracies)
        interval = np.clip([fmean(accuracies) - reach, fmean(accuracies) + reach], 0, 1).tolist()
    return {
        "nights": len(comparisons),
        "patients": len(by_patient),
        "accuracy": metrics.mean(accuracies),
        "accuracy_interval": interval,
        "kappa": metrics.mean(each_patient("kappa")),
        "ahi_mae": metrics.mean(each_patient("ahi_error")),
    }


def _continuity(comparisons: Sequence[Comparison]) -> Json:
    """The share of nights whose mean sleep bout outlasts each time, by the reference's grade."""
    bouts_min: dict[str, list[list[float]]] = {name: [] for name in ("all", *Severity)}
    for each in comparisons:
        if each.statistics:
            means = [fmean(side.sleep_bouts_min or (0,)) for side in each.statistics]
            bouts_min["all"].append(means)
            if each.ahi[0] is not None:
                bouts_min[severity(each.ahi[0])].append(means)
    return {
        name: {
            "nights": len(pairs),
            "reference": asdict(metrics.kaplan_meier([a for a, _ in pairs])),
            "model": asdict(metrics.kaplan_meier([b for _, b in pairs])),
        }
        for name, pairs in bouts_min.items()
        if pairs
    }


def _night(each: Comparison) -> Json:
    (reference_ahi, ahi), (marked, covered) = each.ahi, each.windows
    return {
        "name": each.night.name,
        "use": each.use,
        "epochs": int(each.stages.sum()),
        "accuracy": metrics.accuracy(each.stages),
        "kappa": metrics.kappa(each.stages),
        "reference_ahi": reference_ahi,
        "reference_ahi_from": each.ahi_from,
        "ahi": ahi,
        "ahi_error": None if ahi is None or reference_ahi is None else abs(ahi - reference_ahi),
        "window_accuracy": metrics.mean((marked == (covered > 0)).tolist()),
        "warnings": list(each.warnings),
    }


def _warnings(comparisons: Sequence[Comparison], left_out: Mapping[str, str]) -> list[str]:
    total = len(comparisons)
    cautions = {
        "were used to train or tune the model, or are of a patient who was: the figures "
        "flatter it": sum(not is_independent(each.use) for each in comparisons),
        "are simulated, which says nothing of accuracy on people": sum(
            each.night.simulated for each in comparisons
        ),
        "have a reference that began as a model's scoring, which favours that model": sum(
            "model-labelled" in each.night.details.get("labels", "") for each in comparisons
        ),
        "have no reference stages, so their reference AHI is per hour of recording": sum(
            each.ahi_from == "recording time" for each in comparisons
        ),
        "have a reference AHI and got none from the model; the AHI figures leave them out": sum(
            each.ahi[0] is not None and each.ahi[1] is None for each in comparisons
        ),
        "got an AHI but no grade from the model; the figures of severity leave them out": sum(
            None not in each.ahi and each.grade is None for each in comparisons
        ),
    }
    warnings = [f"{count} of {total} nights {text}." for text, count in cautions.items() if count]
    warnings += manifest_warnings(each.night for each in comparisons)
    if left_out:
        warnings.append(f"Left out: {len(left_out)} of {total + len(left_out)} nights.")
    if (patients := _patients(comparisons)) < _FEW_PATIENTS:
        warnings.append(f"With few patients ({patients}), every figure is very uncertain.")
    return warnings
