"""An evaluation in words, and as one HTML file that needs nothing else."""

from collections.abc import Sequence
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined

from nightwave.display.figures import UNDEFINED, Figure, number
from nightwave.report import NOT_A_MEDICAL_DEVICE
from nightwave_lab.evaluation import plots
from nightwave_lab.evaluation.compare import Comparison
from nightwave_lab.evaluation.summary import Json, defined_pairs

_USES = {
    "trained": "in the model's training set",
    "tuned": "used to tune the model",
    "same patient": "of a patient whose other nights the model learned from",
    "held out": "held out from the model's training",
    "not listed": "not listed in the model's card as used for training",
}
_STATISTICS = {
    "tst_min": "Total sleep time (min)",
    "sol_min": "Sleep latency (min)",
    "waso_min": "Wake after sleep onset (min)",
    "se_percent": "Sleep efficiency (%)",
    "rem_latency_min": "REM latency (min)",
    "light_min": "Light sleep (min)",
    "deep_min": "Deep sleep (min)",
    "rem_min": "REM sleep (min)",
}


def exposure(summary: Json) -> str:
    """A sentence that says how many of the nights the model had seen."""
    uses = [f"{summary['use'][use]} {text}" for use, text in _USES.items() if use in summary["use"]]
    return f"Of {_nights(summary['nights'])}: {'; '.join(uses)}."


def headline(summary: Json) -> list[Figure]:
    """The main figures of an evaluation."""
    figures = []
    if staging := summary["staging"]:
        basis = f"{staging['epochs']:,} epochs of {_nights(staging['nights'])}"
        by_night = f"{_ratio(staging['mean_kappa'])} as a mean of nights"
        figures += [
            Figure("Staging accuracy", _percent(staging["accuracy"]), basis),
            Figure("Kappa", _ratio(staging["kappa"]), by_night),
            Figure("Macro F1", _ratio(staging["macro_f1"])),
            Figure("Coverage", _percent(staging["coverage"]), "of the reference's epochs scored"),
        ]
    if ahi := summary["ahi"]:
        figures += [
            Figure("AHI mean absolute error", number(ahi["mae"], "/h"), _nights(ahi["n"])),
            Figure("AHI ICC", _icc(ahi["icc"]), "95% interval" if ahi["icc"] else "needs 3 nights"),
            Figure("Severity grade right", _percent(ahi["severity"]["accuracy"])),
        ]
    if events := summary["events"]:
        basis = f"{events['windows']:,} windows of {_nights(events['nights'])}"
        figures += [
            Figure("Event AUROC", _ratio(events["auroc"]), basis),
            Figure("Windows right", _percent(events["accuracy"])),
        ]
    return figures


def evaluation_html(summary: Json, comparisons: Sequence[Comparison]) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.filters.update(ratio=_ratio, percent=_percent, icc=_icc, number=number)
    source = (files("nightwave_lab.evaluation") / "page.html").read_text("utf-8")
    statistics = [each.statistics for each in comparisons if each.statistics]
    return environment.from_string(source).render(
        **summary,
        plots=plots,
        exposure=exposure(summary),
        headline=headline(summary),
        titles=_STATISTICS,
        ahi_pairs=defined_pairs([each.ahi for each in comparisons]),
        statistic_pairs={
            name: defined_pairs([(getattr(a, name), getattr(b, name)) for a, b in statistics])
            for name in summary["statistics"]
        },
        windows=[np.concatenate([each.windows[side] for each in comparisons]) for side in (0, 1)],
        small_print=NOT_A_MEDICAL_DEVICE,
    )


def _nights(count: int) -> str:
    return f"{count} night{'s' * (count != 1)}"


def _ratio(value: float | None) -> str:
    return number(value, digits=2)


def _percent(share: float | None) -> str:
    return number(None if share is None else 100 * share, "%")


def _icc(icc: Json | None) -> str:
    if icc is None:
        return UNDEFINED
    return f"{_ratio(icc['value'])} ({_ratio(icc['low'])} to {_ratio(icc['high'])})"
