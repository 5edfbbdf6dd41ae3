"""The reference nights, and how a bundle does on them."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nightwave.analysis import analyze
from nightwave.formats import read_recording, read_scoring
from nightwave.models.bundle import Bundle
from nightwave.models.card import Evaluation
from nightwave.report import Report
from nightwave.signal.recording import Recording
from nightwave.sleep.events import severity
from nightwave.sleep.hypnogram import Stage
from nightwave_lab.evaluation import metrics

STAGED = ("sc4001", "slp60")
# As the Apnea-ECG database lists them.
LISTED_AHI = {"a01": 69.6, "a02": 69.5, "b01": 0.24, "c01": 0.0}
ON_CPAP = ("cpap_apap", "cpap_vauto")
NIGHTS = (*STAGED, *LISTED_AHI, *ON_CPAP)

Results = dict[str, float | None]


@dataclass(frozen=True)
class _Night:
    report: Report
    live: Report


def read_nights(reference_data: Path) -> dict[str, Recording]:
    return {name: read_recording(reference_data / "nights" / f"{name}.edf") for name in NIGHTS}


def evaluate(bundle: Bundle, reference_data: Path) -> list[Evaluation]:
    """An unscored epoch counts as an error wherever the reference has a stage."""
    folder = reference_data / "nights"
    nights = {
        name: _Night(analyze(recording, bundle), analyze(recording, bundle, live=True))
        for name, recording in read_nights(reference_data).items()
    }
    agreement: Results = {
        f"agreement_{name}": _agreement(night.report.stages, night.live.stages)
        for name, night in nights.items()
    }
    agreement["agreement"] = _agreement(
        [stage for night in nights.values() for stage in night.report.stages],
        [stage for night in nights.values() for stage in night.live.stages],
    )
    findings = (
        ("stages", STAGED, _staging({n: nights[n].report for n in STAGED}, folder)),
        ("live stages", STAGED, _staging({n: nights[n].live for n in STAGED}, folder)),
        ("live stages against full-night stages", NIGHTS, agreement),
        (
            "events, from belts",
            LISTED_AHI,
            _events({n: nights[n].report for n in LISTED_AHI}, folder),
        ),
        ("events, on CPAP", ON_CPAP, {f"ahi_{n}": nights[n].report.ahi for n in ON_CPAP}),
    )
    return [
        Evaluation(
            what=what,
            nights=list(names),
            real=True,
            use="tuned",
            results={k: None if v is None else round(v, 3) for k, v in results.items()},
        )
        for what, names, results in findings
    ]


def _agreement(teacher: list[Stage], student: list[Stage]) -> float | None:
    """Over the epochs that the teacher scored."""
    counts = metrics.confusion(teacher, student, tuple(Stage))
    counts[tuple(Stage).index(Stage.UNSCORED)] = 0
    return metrics.accuracy(counts)


def _staging(reports: dict[str, Report], folder: Path) -> Results:
    counts = {}
    for name, report in reports.items():
        expert = read_scoring(folder / f"{name}.stages.csv").hypnogram
        assert expert is not None
        stages = expert.regrid(len(report.stages)).stages
        counts[name] = metrics.confusion(stages, report.stages, tuple(Stage))
    return {
        **_each_and_mean("kappa", {name: metrics.kappa(c) for name, c in counts.items()}),
        **_each_and_mean("accuracy", {name: metrics.accuracy(c) for name, c in counts.items()}),
    }


def _events(reports: dict[str, Report], folder: Path) -> Results:
    found = {name: report.ahi for name, report in reports.items() if report.ahi is not None}
    errors = metrics.errors([LISTED_AHI[name] for name in found], list(found.values()))
    minutes = {
        name: _minutes_right(r, folder / f"{name}.windows.csv") for name, r in reports.items()
    }
    return {
        **{f"ahi_{name}": report.ahi for name, report in reports.items()},
        "ahi_error": errors.mae if len(found) == len(reports) else None,
        "severity_right": sum(severity(found[n]) is severity(LISTED_AHI[n]) for n in found),
        **_each_and_mean("minutes_right", minutes),
    }


def _minutes_right(report: Report, path: Path) -> float | None:
    """A minute is taken to hold apnea if any event overlaps it."""
    onsets_s = np.array([event.onset_s for event in report.events])
    ends_s = np.array([event.end_s for event in report.events])
    expert, found = [], []
    for row in csv.DictReader(path.read_text("utf-8").splitlines()):
        first_s = float(row["onset_s"])
        expert.append(row["apnea"] == "1")
        found.append(
            bool(((onsets_s < first_s + float(row["duration_s"])) & (ends_s > first_s)).any())
        )
    return metrics.accuracy(metrics.confusion(expert, found, (False, True)))


def _each_and_mean(figure: str, by_night: Results) -> Results:
    each = {f"{figure}_{name}": value for name, value in by_night.items()}
    return {**each, figure: metrics.mean(list(by_night.values()))}
