"""What goes on the bundled model's card: how it does on the reference nights, and on simulated."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from nightwave.analysis import analyze
from nightwave.models.bundle import Bundle
from nightwave.models.card import Evaluation
from nightwave.report import Report
from nightwave.sleep.events import apnea_hypopnea_index, severity
from nightwave.sleep.hypnogram import Stage
from nightwave_lab.dataset import Night, Reference, find_nights
from nightwave_lab.evaluation import metrics
from nightwave_lab.evaluation.compare import compare
from nightwave_lab.simulator import simulate_night

_STAGED = ("sc4001", "slp60")
# As the Apnea-ECG database lists them.
_LISTED_AHI = {"a01": 69.6, "a02": 69.5, "b01": 0.24, "c01": 0.0}
_ON_CPAP = ("cpap_apap", "cpap_vauto")
_FIRST_UNSEEN_SEED = 3_000_000

_Results = dict[str, float | None]


@dataclass(frozen=True)
class _Analysed:
    night: Night
    reference: Reference
    report: Report
    live: Report


def reference_nights(reference_data: Path) -> list[Night]:
    names = (*_STAGED, *_LISTED_AHI, *_ON_CPAP)
    return [find_nights(reference_data / "nights" / f"{name}.edf")[0] for name in names]


def on_real_nights(bundle: Bundle, reference_data: Path) -> list[Evaluation]:
    nights = {}
    for night in reference_nights(reference_data):
        recording = night.read()
        reports = analyze(recording, bundle), analyze(recording, bundle, live=True)
        nights[night.name] = _Analysed(night, night.reference(recording), *reports)
    staged = [nights[name] for name in _STAGED]
    findings = (
        ("stages", _STAGED, _staging(staged, live=False)),
        ("live stages", _STAGED, _staging(staged, live=True)),
        ("live stages against full-night stages", nights, _agreement(nights.values())),
        ("events, from belts", _LISTED_AHI, _events([nights[name] for name in _LISTED_AHI])),
        ("events, on CPAP", _ON_CPAP, {f"ahi_{n}": nights[n].report.ahi for n in _ON_CPAP}),
    )
    return [
        Evaluation(what=what, nights=list(names), real=True, use="tuned", results=_rounded(results))
        for what, names, results in findings
    ]


def on_simulated_nights(bundle: Bundle, count: int) -> Evaluation:
    """Not the model's accuracy, but all there is to go on for mild and moderate apnea."""
    seeds = range(_FIRST_UNSEEN_SEED, _FIRST_UNSEEN_SEED + count)
    kappas, pairs = [], []
    for seed in seeds:
        night = simulate_night(seed, rate_hz=2)
        report = analyze(night.recording, bundle)
        kappas.append(metrics.kappa(_counts(night.hypnogram.stages, report.stages)))
        true_ahi = apnea_hypopnea_index(night.events, night.hypnogram)
        if true_ahi is not None and report.ahi is not None:
            pairs.append((true_ahi, report.ahi))
    results = {"kappa": metrics.mean(kappas)}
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
    """Over the epochs that the reference scored; leaving one of them unscored is an error."""
    counts = metrics.confusion(list(reference), list(estimate), tuple(Stage))
    counts[tuple(Stage).index(Stage.UNSCORED)] = 0
    return counts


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


def _events(nights: list[_Analysed]) -> _Results:
    minutes: _Results = {}
    for each in nights:
        marked, covered = compare(each.night, each.reference, each.report, "tuned").windows
        minutes[each.night.name] = metrics.mean((marked == (covered > 0)).tolist())
    found = {each.night.name: each.report.ahi for each in nights}
    pairs = [(_LISTED_AHI[name], ahi) for name, ahi in found.items() if ahi is not None]
    return {
        **{f"ahi_{name}": ahi for name, ahi in found.items()},
        "ahi_error": metrics.errors(*zip(*pairs, strict=True)).mae
        if len(pairs) == len(nights)
        else None,
        "severity_right": sum(severity(listed) is severity(ahi) for listed, ahi in pairs),
        **_each_and_mean("minutes_right", minutes),
    }


def _each_and_mean(figure: str, by_night: _Results) -> _Results:
    each = {f"{figure}_{name}": value for name, value in by_night.items()}
    return {**each, figure: metrics.mean(list(by_night.values()))}


def _rounded(results: _Results) -> _Results:
    return {name: None if value is None else round(value, 3) for name, value in results.items()}
