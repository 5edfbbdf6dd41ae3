"""Reads the reference scorings, and fits the simulator's parameters to them.

python -m nightwave_lab.bundled.fit --reference-data DIR
"""

import argparse
import csv
import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from nightwave.errors import InputError
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_lab.simulator.draws import FITTED_FILE
from nightwave_lab.simulator.stages import CONTEXTS, N1, N2, N3, REM, WAKE, History, Stages

# The two nights on which staging is evaluated, and the other night of the same sleeper.
_LEFT_OUT = ("SC4001E0", "SC4002E0", "slp60_stages")
_AASM = {"0": WAKE, "1": N1, "2": N2, "3": N3, "4": REM}
_SLPDB = {"W": WAKE, "1": N1, "2": N2, "3": N3, "4": N3, "R": REM}
_UCDDB = {"0": WAKE, "1": REM, "2": N1, "3": N2, "4": N3, "5": N3}
# Folder, files, the stage's column, header lines, codes, and whether the sleepers have apnea.
_SETS = (
    ("boas", "sub-*.csv", 1, 1, _AASM, False),
    ("dod/dodh", "*.csv", 0, 1, _AASM, False),
    ("dod/dodo", "*.csv", 0, 1, _AASM, True),
    ("sleepedf", "S[CT]*.txt", 0, 0, _AASM, False),
    ("slpdb", "*_stages.csv", 1, 1, _SLPDB, True),
    ("ucddb", "*_stage.txt", 0, 0, _UCDDB, True),
)
_DAY_S = 24 * 3600
_BACK_TO_BACK_S = 60


def read_hypnograms(reference_data: Path) -> list[tuple[Stages, bool]]:
    """Each real night's stages, and whether it comes from a study of sleep apnea."""
    nights = [
        (_read_stages(path, column, header, codes), apneic)
        for folder, pattern, column, header, codes, apneic in _SETS
        for path in sorted((reference_data / "hypnograms" / folder).glob(pattern))
        if path.stem not in _LEFT_OUT
    ]
    if not nights:
        raise InputError(f"{reference_data} has no scorings in hypnograms/")
    return nights


def fit(reference_data: Path) -> dict[str, Any]:
    """The simulator's parameters: stage transitions, sleep latency and event timing."""
    counts = np.zeros((*CONTEXTS, 5), int)
    latencies = []
    for stages, _ in read_hypnograms(reference_data):
        asleep = np.flatnonzero(stages != WAKE)
        if asleep[0]:
            latencies.append(asleep[0])
        history = History()
        for stage in stages[asleep[0] + 1 : asleep[-1] + 1].tolist():
            counts[(*history.context(), stage)] += 1
            history.add(stage)

    durations_s, recoveries_s = [], []
    events_in, epochs_in = np.zeros(5), np.zeros(5)
    for stages, events in _timed_events(reference_data / "hypnograms" / "ucddb"):
        durations_s += [duration_s for _, duration_s in events]
        recoveries_s += [b[0] - a[0] - a[1] for a, b in pairwise(events)]
        epochs = [onset_s // EPOCH_S for onset_s, _ in events if onset_s < len(stages) * EPOCH_S]
        events_in += np.bincount(stages[epochs], minlength=5)
        epochs_in += np.bincount(stages, minlength=5)
    return {
        "log_latency_epochs": _log_normal(latencies),
        "log_event_s": _log_normal(durations_s),
        "log_recovery_s": _log_normal([s for s in recoveries_s if 0 < s < _BACK_TO_BACK_S]),
        "events_by_stage": (events_in / epochs_in / (events_in / epochs_in)[N2]).round(3).tolist(),
        "transition_counts": counts.ravel().tolist(),
    }


def _read_stages(path: Path, column: int, header: int, codes: dict[str, int]) -> Stages:
    """Read one scoring. An epoch that was not scored continues the stage before it."""
    stages = [WAKE]
    for row in list(csv.reader(path.read_text("utf-8").splitlines()))[header:]:
        if row:
            stages.append(codes.get(row[column].strip(), stages[-1]))
    return np.array(stages[1:])


def _timed_events(folder: Path) -> Iterator[tuple[Stages, list[tuple[int, int]]]]:
    for subject in csv.DictReader((folder / "SubjectDetails.csv").read_text("utf-8").splitlines()):
        name, start_s = subject["Study Number"].lower(), _clock_s(subject["PSG Start Time"])
        events = []
        for line in (folder / f"{name}_respevt.txt").read_text("latin-1").splitlines():
            words = line.split()
            if len(words) > 2 and words[1].startswith(("APNEA", "HYP")):
                duration_s = next(int(word) for word in words[2:] if word.isdigit())
                events.append(((_clock_s(words[0]) - start_s) % _DAY_S, duration_s))
        yield _read_stages(folder / f"{name}_stage.txt", 0, 0, _UCDDB), events


def _clock_s(text: str) -> int:
    hours, minutes, seconds = map(int, text.split(":"))
    return 3600 * hours + 60 * minutes + seconds


def _log_normal(values: list[int]) -> list[float]:
    logs = np.log(values)
    return [round(float(logs.mean()), 3), round(float(logs.std()), 3)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fit the simulator to the reference scorings.")
    parser.add_argument("--reference-data", type=Path, required=True)
    FITTED_FILE.write_text(json.dumps(fit(parser.parse_args().reference_data)) + "\n", "utf-8")
