"""Events and desaturations against the scorers' marks, against psgscoring, and in simulation."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import mne  # type: ignore[import-untyped]
import numpy as np
import psgscoring
from scipy.signal import resample_poly

from benchmarks._command import main
from benchmarks._cpu import fastest_cpu_s, one_thread
from nightwave import Recording, Report, analyze, read_recording, read_scoring
from nightwave.errors import InputError
from nightwave.signal.channels import combine
from nightwave.signal.recording import SignalKind
from nightwave.sleep.events import Event, EventKind
from nightwave.sleep.hypnogram import Stage
from nightwave_lab.simulator import ALL_SIGNALS, Profile, simulate_night

# As the Apnea-ECG database lists them.
_LISTED_AHI = {"a01": 69.6, "a02": 69.5, "b01": 0.24, "c01": 0.0}
_CPAP = ("laumonier1", "snore1", "snore3")
_THEIR_CHANNELS = {
    SignalKind.AIRFLOW: "flow_thermistor",
    SignalKind.CHEST: "thorax",
    SignalKind.ABDOMEN: "abdomen",
    SignalKind.SPO2: "spo2",
}
_THEIR_STAGES = {Stage.LIGHT: "N2", Stage.DEEP: "N3", Stage.REM: "R"}
# Its filters are made for laboratory rates, so it is not handed these nights' 1 Hz.
_THEIR_RATE_HZ = 32
# The rules were tuned on seeds under 6 million.
_FIRST_UNSEEN_SEED = 6_000_000


@one_thread()
def measure(
    reference_data: str = os.environ.get("NIGHTWAVE_REFERENCE_DATA", ""), simulated: int = 24
) -> dict[str, Any]:
    """psgscoring stages nothing, so it is given our hypnogram, and runs its default profile."""
    folder = Path(reference_data)
    if not (folder / "nights").is_dir():
        raise InputError("name the folder of real nights with --reference-data")
    return {
        "apnea_ecg": {name: _against_psgscoring(folder / "nights", name) for name in _LISTED_AHI},
        "cpap": _short_apneas(folder / "cpap"),
        "simulated": _simulated(simulated),
    }


def _against_psgscoring(folder: Path, name: str) -> dict[str, Any]:
    path = folder / f"{name}.edf"
    night = read_recording(path)
    ours, theirs = analyze(night), dict[str, Any]()
    our_s = fastest_cpu_s(lambda: analyze(read_recording(path)), repeats=2)
    their_s = fastest_cpu_s(lambda: theirs.update(_psgscoring(night, ours)), repeats=1)
    their_events = [Event(e["onset_s"], e["duration_s"]) for e in theirs["respiratory"]["events"]]
    with (folder / f"{name}.windows.csv").open() as file:
        minutes = [
            (Event(float(row["onset_s"]), 60), row["apnea"] == "1") for row in csv.DictReader(file)
        ]

    def minutes_right(events: Sequence[Event]) -> float:
        return round(
            100 * fmean(_overlaps(minute, events) == marked for minute, marked in minutes), 1
        )

    assert ours.oximetry is not None
    oxygen, chest = theirs["spo2"]["summary"], analyze(_only(night, SignalKind.CHEST))
    return {
        "listed_ahi": _LISTED_AHI[name],
        "ahi": ours.ahi,
        "ahi_from_the_chest": chest.ahi,
        "their_ahi": theirs["respiratory"]["summary"]["ahi_total"],
        "minutes_right_percent": minutes_right(ours.events),
        "their_minutes_right_percent": minutes_right(their_events),
        "odi3": ours.oximetry.odi3,
        "their_odi3": oxygen["odi_3pct"],
        "odi4": ours.oximetry.odi4,
        "their_odi4": oxygen["odi_4pct"],
        "times_faster": round(their_s / our_s, 1),
    }


def _psgscoring(night: Recording, ours: Report) -> dict[str, Any]:
    rows = [
        signal.values.repeat(_THEIR_RATE_HZ).round()
        if signal.kind is SignalKind.SPO2
        else resample_poly(signal.values, _THEIR_RATE_HZ, 1)
        for signal in night.signals
    ]
    names = [_THEIR_CHANNELS[signal.kind] for signal in night.signals]
    raw = mne.io.RawArray(np.array(rows), mne.create_info(names, _THEIR_RATE_HZ), verbose="error")
    stages = [_THEIR_STAGES.get(stage, "W") for stage in ours.stages]
    return dict(psgscoring.run_pneumo_analysis(raw, stages, {name: name for name in names}))


def _short_apneas(folder: Path) -> dict[str, Any]:
    found, ahis = [], []
    for name in _CPAP:
        report = analyze(read_recording(folder / f"{name}.edf"))
        marked = read_scoring(folder / f"{name}.events.csv").events or ()
        found += [_overlaps(e, report.events) for e in marked if e.kind is EventKind.APNEA]
        ahis.append(report.ahi)
    return {"apneas": len(found), "found": sum(found), "ahi": ahis}


def _simulated(count: int) -> dict[str, Any]:
    """A third of the nights are healthy; the others have an AHI of 5 to 60."""
    rows: dict[str, list[tuple[Report, Sequence[Event], float]]] = {"all": [], "chest": []}
    for index in range(count):
        seed, ahi = _FIRST_UNSEEN_SEED + index, 5 + 55 * index / count if index % 3 else 1
        night = simulate_night(
            seed, Profile(person=seed, ahi=ahi), duration_s=6 * 3600, rate_hz=4, signals=ALL_SIGNALS
        )
        true_ahi = len(night.events) * 3600 / night.hypnogram.sleep_s
        for name, recording in (
            ("all", night.recording),
            ("chest", _only(night.recording, SignalKind.CHEST)),
        ):
            rows[name].append((analyze(recording), night.events, true_ahi))
    return {"nights": count} | {name: _agreement(nights) for name, nights in rows.items() if nights}


def _agreement(nights: Sequence[tuple[Report, Sequence[Event], float]]) -> dict[str, Any]:
    pairs = [
        (true, next((event for event in report.events if _overlaps(true, [event])), None))
        for report, events, _ in nights
        for true in events
        if true.kind is EventKind.APNEA
    ]
    causes = [true.cause is found.cause for true, found in pairs if found and found.cause]
    real = [_overlaps(event, events) for report, events, _ in nights for event in report.events]
    healthy = [report.ahi or 0 for report, _, ahi in nights if ahi < 5]
    return {
        "apneas": len(pairs),
        "apneas_found_percent": round(100 * fmean(found is not None for _, found in pairs)),
        "events_that_are_real_percent": round(100 * fmean(real)),
        "apneas_with_a_cause": len(causes),
        "causes_right_percent": round(100 * fmean(causes)) if causes else None,
        "mean_ahi_error": round(
            fmean(abs((report.ahi or 0) - ahi) for report, _, ahi in nights), 1
        ),
        "healthy_nights": len(healthy),
        "healthy_ahis": sorted(healthy),
    }


def _only(night: Recording, kind: SignalKind) -> Recording:
    return combine([signal for signal in night.signals if signal.kind is kind])


def _overlaps(event: Event, others: Sequence[Event]) -> bool:
    return any(event.onset_s < other.end_s and other.onset_s < event.end_s for other in others)


if __name__ == "__main__":
    main(__doc__, measure)
