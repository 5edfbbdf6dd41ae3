"""What goes on the bundled model's card: how it does on the reference nights, and on simulated."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightwave.analysis import analyze
from nightwave.models.bundle import Bundle
from nightwave.models.card import Evaluation
from nightwave.report import Report
from nightwave.sleep.events import apnea_hypopnea_index, severity
from nightwave.sleep.hypnogram import Stage
from nightwave_lab.bundled.variations import ragged, waxing_and_waning
from nightwave_lab.dataset import NightFiles, Reference, find_nights
from nightwave_lab.evaluation import metrics
from nightwave_lab.evaluation.compare import breathing_only, compare
from nightwave_lab.simulator import simulate_night

_STAGED = ("sc4001", "slp60")
# As the Apnea-ECG database lists them.
_LISTED_AHI = {"a01": 69.6, "a02": 69.5, "b01": 0.24, "c01": 0.0}
_ON_CPAP = ("cpap_apap", "cpap_vauto")
_FIRST_UNSEEN_SEED = 3_000_000
SIMULATED_NIGHTS = 60

_Results = dict[str, float | None]


@dataclass(frozen=True)
class _Analysed:
    night: NightFiles
    reference: Reference
    # From the belts, or else the night's one breathing signal.
    report: Report
    live: Report
    # The same with airflow and oximetry, where the night has them.
    all_signals: Report


def evaluated(bundle: Bundle, reference_data: Path, simulated_nights: int) -> Bundle:
    """The bundle, with the evaluations and the verdict on its card measured anew."""
    evaluations = on_real_nights(bundle, reference_data)
    evaluations.append(on_simulated_nights(bundle, simulated_nights))
    update = {"evaluations": evaluations, "verdict": _verdict(evaluations)}
    return replace(bundle, card=bundle.card.model_copy(update=update))


def reference_nights(reference_data: Path) -> list[NightFiles]:
    """The eight public nights that the card's figures come from."""
    names = (*_STAGED, *_LISTED_AHI, *_ON_CPAP)
    return [find_nights(reference_data / "nights" / f"{name}.edf")[0] for name in names]


def on_real_nights(bundle: Bundle, reference_data: Path) -> list[Evaluation]:
    """Evaluate stages and events on the reference nights."""
    nights = {}
    for night in reference_nights(reference_data):
        recording = night.read()
        alone = breathing_only(recording)
        report, live = analyze(alone, bundle), analyze(alone, bundle, live=True)
        best = analyze(recording, bundle) if night.name in _LISTED_AHI else report
        nights[night.name] = _Analysed(night, night.reference(recording), report, live, best)
    staged = [nights[name] for name in _STAGED]
    listed = [nights[name] for name in _LISTED_AHI]
    findings = (
        ("stages", _STAGED, _staging(staged, live=False)),
        ("live stages", _STAGED, _staging(staged, live=True)),
        ("live stages against full-night stages", nights, _agreement(nights.values())),
        ("events, from belts", _LISTED_AHI, _events([(n, n.report) for n in listed])),
        ("events, from all signals", _LISTED_AHI, _events([(n, n.all_signals) for n in listed])),
        ("events, on CPAP", _ON_CPAP, {f"ahi_{n}": nights[n].report.ahi for n in _ON_CPAP}),
    )
    return [
        Evaluation(what=what, nights=list(names), real=True, use="tuned", results=_rounded(results))
        for what, names, results in findings
    ]


def on_simulated_nights(bundle: Bundle, count: int) -> Evaluation:
    """Evaluate on unseen simulated nights, the only ones with mild or moderate apnea.

    Each is staged again, half with ragged breathing and half with Cheyne-Stokes breathing.
    """
    seeds = range(_FIRST_UNSEEN_SEED, _FIRST_UNSEEN_SEED + count)
    counts, pairs = defaultdict(list), []
    for index, seed in enumerate(seeds):
        night = simulate_night(seed, rate_hz=2)
        report = analyze(night.recording, bundle)
        counts[""].append(_counts(night.hypnogram.stages, report.stages))
        rng = np.random.default_rng(seed)
        if index % 2:
            kind, changed = "ragged_", ragged(rng, night.recording, 0.8)
        else:
            cycle_s = rng.uniform(40, 150)
            kind, changed = "cheyne_stokes_", waxing_and_waning(rng, night.recording, cycle_s)
        counts[kind].append(_counts(night.hypnogram.stages, analyze(changed, bundle).stages))
        true_ahi = apnea_hypopnea_index(night.events, night.hypnogram)
        if true_ahi is not None and report.ahi is not None:
            pairs.append((true_ahi, report.ahi))
    results: _Results = {}
    for kind, each in counts.items():
        results[f"{kind}kappa"] = metrics.mean([metrics.kappa(night) for night in each])
        results |= {
            kind + name: value for name, value in _deep_and_rem(np.sum(each, axis=0)).items()
        }
    for name, low, high in (("under_5", 0, 5), ("5_to_30", 5, 30), ("over_30", 30, 1000)):
        band = [pair for pair in pairs if low <= pair[0] < high]
        results[f"true_ahi_{name}"] = metrics.mean([true for true, _ in band])
        results[f"found_ahi_{name}"] = metrics.mean([found for _, found in band])
    return Evaluation(
        what="stages and events, simulated",
        nights=[f"seed {seed}" for seed in seeds],
        real=False,
        use="held out",
        results=_rounded(results),
    )


def _counts(reference: Iterable[Stage], estimate: Iterable[Stage]) -> metrics.Confusion:
    """Confusion over the epochs that the reference scored; an unscored one counts as wrong."""
    counts = metrics.confusion(list(reference), list(estimate), tuple(Stage))
    counts[tuple(Stage).index(Stage.UNSCORED)] = 0
    return counts


def _deep_and_rem(counts: metrics.Confusion) -> _Results:
    """For each: the share of its epochs that was found, and of the found that were right."""
    recall, precision = metrics.sensitivities(counts), metrics.sensitivities(counts.T)
    return {
        f"{stage}_{figure}": values[tuple(Stage).index(stage)]
        for stage in (Stage.DEEP, Stage.REM)
        for figure, values in (("recall", recall), ("precision", precision))
    }


def _staging(nights: list[_Analysed], *, live: bool) -> _Results:
    counts = {
        each.night.name: _counts(expert.stages, (each.live if live else each.report).stages)
        for each in nights
        if (expert := each.reference.hypnogram)
    }
    return {
        **_each_and_mean("kappa", {name: metrics.kappa(c) for name, c in counts.items()}),
        **_each_and_mean("accuracy", {name: metrics.accuracy(c) for name, c in counts.items()}),
    }


def _agreement(nights: Iterable[_Analysed]) -> _Results:
    shares = {
        n.night.name: metrics.accuracy(_counts(n.report.stages, n.live.stages)) for n in nights
    }
    return _each_and_mean("agreement", shares)


def _events(nights: list[tuple[_Analysed, Report]]) -> _Results:
    minutes: _Results = {}
    for each, report in nights:
        marked, covered = compare(each.night, each.reference, report, "tuned").windows
        minutes[each.night.name] = metrics.mean((marked == (covered > 0)).tolist())
    found = {each.night.name: report.ahi for each, report in nights}
    pairs = [(_LISTED_AHI[name], ahi) for name, ahi in found.items() if ahi is not None]
    return {
        **{f"ahi_{name}": ahi for name, ahi in found.items()},
        "ahi_error": metrics.errors(*zip(*pairs, strict=True)).mae
        if len(pairs) == len(nights)
        else None,
        "severity_right": sum(
            severity(_LISTED_AHI[each.night.name]) is report.severity for each, report in nights
        ),
        **_each_and_mean("minutes_right", minutes),
    }


def _each_and_mean(figure: str, by_night: _Results) -> _Results:
    each = {f"{figure}_{name}": value for name, value in by_night.items()}
    return {**each, figure: metrics.mean(list(by_night.values()))}


def _rounded(results: _Results) -> _Results:
    return {name: None if value is None else round(value, 3) for name, value in results.items()}


def _verdict(evaluations: list[Evaluation]) -> str:
    results = {evaluation.what: evaluation.results for evaluation in evaluations}

    def shown(what: str, figure: str, style: str) -> str:
        value = results[what][figure]
        return "undefined" if value is None else format(value, style)

    return (
        "Trained on simulated breathing and checked on only eight real nights, none from a radar, "
        "which also guided its design: expect less on others. "
        f"On two nights its stages matched an expert's on {shown('stages', 'accuracy', '.0%')} of "
        f"epochs (kappa {shown('stages', 'kappa', '.2f')}; "
        f"live {shown('live stages', 'kappa', '.2f')}). "
        "On four, its AHI from belts alone was off by "
        f"{shown('events, from belts', 'ahi_error', '.1f')} "
        f"on average, and {shown('events, from belts', 'severity_right', '.0f')} were graded "
        "right; none had mild or moderate apnea, which it undercounts in simulation."
    )
