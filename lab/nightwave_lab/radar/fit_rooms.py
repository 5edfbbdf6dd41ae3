"""Fits the bed classifier and the entry and exit model on simulated homes."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.svm import SVC

from nightwave.signal.windows import Floats, Mask
from nightwave.sleep.room import BedArea, _fitted
from nightwave.sleep.room._tags import tag
from nightwave.sleep.room.discovery import candidates
from nightwave.sleep.room.occupancy import (
    STEP_S,
    Observations,
    Zone,
    nearest_person,
    observe,
    viterbi,
)
from nightwave_lab.radar.homes import Home, simulate_home
from nightwave_lab.radar.routines import DAY_S

# Benchmarks and tests use seeds from 1000 up.
FITTING_SEEDS = range(12)

_DAYS = 3
_LABELLED_DAYS = 2


class _Labelled(NamedTuple):
    seen: Observations
    in_bed: Mask


def fit(seeds: range = FITTING_SEEDS) -> str:
    """The text of the module of fitted parameters."""
    features, is_bed, labelled = [], [], []
    for seed in seeds:
        home = simulate_home(seed, _DAYS)
        beds = {}
        for candidate in candidates(home.summaries(_DAYS)):
            bed = home.bed_under(candidate.area)
            used = candidate.features()[candidate.stationary_s > 0]
            features.append(used)
            is_bed += [bed is not None] * len(used)
            if bed is not None:
                beds[bed] = candidate.area
        labelled += _label(home, beds)
    svm = SVC(kernel="linear", class_weight="balanced").fit(np.concatenate(features), is_bed)
    log_transition, log_emission = _fit_hmm(labelled)
    return (
        f'"""Fitted on {len(seeds)} simulated homes. '
        'Written by `python -m nightwave_lab.radar.fit_rooms`."""\n\n'
        "# fmt: off\n"
        f"SVM_WEIGHTS = {svm.coef_[0].round(4).tolist()}\n"
        f"SVM_BIAS = {svm.intercept_[0]:.4f}\n"
        f"LOG_TRANSITION = {_literal(log_transition)}\n"
        f"LOG_EMISSION = {_literal(log_emission)}\n"
    )


def _label(home: Home, areas: dict[int, BedArea]) -> list[_Labelled]:
    tags = tag(home.between(0, _LABELLED_DAYS * DAY_S))
    labelled = []
    for bed, area in areas.items():
        nearest = nearest_person(tags, area, [other for other in areas.values() if other != area])
        seen = observe(nearest.zone, nearest.moving)
        middles = (np.arange(len(seen.zones)) + 0.5) * STEP_S * home.frames.rate_hz
        labelled.append(_Labelled(seen, home.beds[bed].present[middles.astype(np.intp)]))
    return labelled


def _fit_hmm(labelled: list[_Labelled]) -> tuple[Floats, Floats]:
    """Fit the HMM by counting, as in the paper; then temper it, as steps are not independent."""
    transitions = np.ones((2, 2, 2))
    emissions = np.ones((2, 2, len(Zone) ** 2))
    for (zones, moved), in_bed in labelled:
        state = in_bed.astype(np.intp)
        np.add.at(transitions, (moved[1:], state[:-1], state[1:]), 1)
        np.add.at(emissions, (state, moved, zones), 1)
    log_transition, log_emission = (
        np.log(counts / counts.sum(axis=-1, keepdims=True)) for counts in (transitions, emissions)
    )

    def wrong_steps(weight: float) -> int:
        return sum(
            int((viterbi(seen, log_transition, weight * log_emission)[0] != in_bed).sum())
            for seen, in_bed in labelled
        )

    return log_transition, min((1, 0.7, 0.5, 0.35, 0.25, 0.15), key=wrong_steps) * log_emission


def _literal(table: NDArray[np.float64]) -> str:
    text = np.array2string(table, 92, separator=", ", formatter={"float_kind": "{:.2f}".format})
    return "(\n    " + text.replace("\n\n", "\n").replace("\n", "\n    ") + "\n)"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(_fitted.__file__))
    parser.parse_args().out.write_text(fit(), "utf-8")
