"""Reports with every kind of content, made without an analysis."""

from dataclasses import replace
from datetime import date

from nightwave.analysis.indices.events import EventStatistics
from nightwave.analysis.indices.oximetry import Oximetry
from nightwave.report import SignalUse
from nightwave.signal.evidence import Evidence
from nightwave.sleep.statistics import SleepStatistics
from tests.sleep.known import known_report

DAY = date(2025, 1, 11)
GAP = "No data for the last 100 minutes."
OXIMETRY = Oximetry(23.4, 18.1, 92.6, 71, 48, 61.5, 470, "sleep", True)
RING = SignalUse(
    label="Ring SpO2",
    kind="spo2",
    rate_hz=0.25,
    used_for=["oximetry", "events"],
    usable_percent=98,
    source="ring.csv",
    clock_offset_s=-42,
)


def full_report(day=DAY, **changed):
    """A moderate night with airflow, a loose belt and a second device's oximetry."""
    report = known_report(day, ahi=20)
    epochs = len(report.stages)
    content = {
        "ahi": 20.0,
        "severity": "moderate",
        "unsupported": {},
        "epoch_evidence": [Evidence.BODY] * (epochs - 200) + [Evidence.NO_DATA] * 200,
        "epoch_spo2_percent": [95, 88] * (epochs // 2),
        "oximetry": OXIMETRY,
        "event_statistics": EventStatistics(
            12, 8, 9, 2, 1, 21, 64, 33.3, 16.6, {"supine": 41.2, "left": None}, 25
        ),
        "event_method": "Apneas from airflow.",
        "hypopnea_rule": "A fall of 30% with a desaturation of 3%.",
        "signals": [
            SignalUse(
                label="Flow", kind="airflow", rate_hz=25, used_for=["events"], usable_percent=79
            ),
            SignalUse(label="<Thorax>", kind="chest", rate_hz=10, used_for=[], usable_percent=3),
            RING,
        ],
    }
    return type(report).model_validate(vars(report) | content | changed)


def ungraded_report(day=DAY):
    """Its AHI of 3 is only a lower bound, and its latency was not observed."""
    return full_report(
        day,
        ahi=3.0,
        severity=None,
        oximetry=None,
        statistics=replace(known_report(day).statistics, sol_min=None),
        unsupported=dict.fromkeys(["ahi", "severity", "tst_min"], GAP)
        | {"sol_min": "The time before sleep was not recorded."},
    )


def oximetry_report(day=DAY):
    epochs = len(known_report(day).stages)
    return full_report(
        day,
        ahi=None,
        severity=None,
        events=[],
        stages=["unscored"] * epochs,
        statistics=SleepStatistics(tib_min=epochs / 2, unscored_min=epochs / 2),
        epoch_evidence=[Evidence.NO_DATA] * epochs,
        epoch_quality=[0] * epochs,
        oximetry=replace(OXIMETRY, per_hour_of="recording"),
        event_statistics=None,
        event_method=None,
        hypopnea_rule=None,
        signals=[RING.model_copy(update={"source": None, "used_for": ["oximetry"]})],
    )
