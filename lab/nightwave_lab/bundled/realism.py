"""How far simulated breathing is from real breathing.

python -m nightwave_lab.bundled.realism --reference-data DIR
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal
from sklearn.ensemble import HistGradientBoostingClassifier

from nightwave.analysis.evidence.rhythm import breathing_of
from nightwave.signal.features import night_features
from nightwave.signal.recording import Recording
from nightwave.signal.windows import EPOCH, GRID_HZ, Floats, bridge
from nightwave_lab.bundled.evaluations import reference_nights
from nightwave_lab.evaluation import metrics
from nightwave_lab.simulator import simulate_night

_FIRST_SEED = 2_000_000
_STRETCH = 10 * EPOCH
_STATISTICS = ("breaths_per_min", "period_variation", "depth_variation")


def breath_statistics(recording: Recording) -> Floats:
    """A row of _STATISTICS for each usable five minutes, by counting breaths.

    This shares nothing with the networks' features, so it is a second opinion on them.
    """
    breathing = breathing_of(recording)
    band = signal.butter(2, (0.1, 0.5), "bandpass", fs=GRID_HZ, output="sos")
    wave = signal.sosfiltfilt(band, bridge(breathing.grid[None])[0])
    rows = []
    for first in range(0, len(breathing.usable) - 9, 10):
        fine = signal.resample_poly(wave[first * EPOCH :][:_STRETCH], 5, 1)
        peaks, found = signal.find_peaks(fine, prominence=0.7 * np.median(np.abs(fine)))
        if breathing.usable[first : first + 10].all() and len(peaks) > 10:
            periods_s, depths = np.diff(peaks) / (5 * GRID_HZ), found["prominences"]
            rows.append([60 / np.median(periods_s), _variation(periods_s), _variation(depths)])
    return np.array(rows).reshape(-1, len(_STATISTICS))


def separability(some: Sequence[Floats], others: Sequence[Floats]) -> float | None:
    """The AUROC of a classifier that tells the epochs of two sets of nights apart.

    It is tested on nights it has not seen: within a night it would only recognise the sleeper.
    """
    nights = [*some, *others]
    features = np.concatenate(nights)
    night = np.repeat(np.arange(len(nights)), [len(rows) for rows in nights])
    labels, folds = night < len(some), night % 4
    scores = np.empty(len(labels))
    for fold in range(4):
        model = HistGradientBoostingClassifier(max_iter=60, class_weight="balanced", random_state=0)
        model.fit(features[folds != fold], labels[folds != fold])
        scores[folds == fold] = model.predict_proba(features[folds == fold])[:, 1]
    area = metrics.auroc(labels, scores)
    return None if area is None else round(area, 2)


def measure(reference_data: Path, simulated_nights: int = 64) -> dict[str, Any]:
    """Compare the breathing of simulated nights with that of the reference nights."""
    real = [night.read() for night in reference_nights(reference_data)]
    seeds = range(_FIRST_SEED, _FIRST_SEED + simulated_nights)
    simulated = [
        simulate_night(seed, rate_hz=real[seed % len(real)].rate_hz).recording for seed in seeds
    ]
    results: dict[str, Any] = {"real_nights": len(real), "simulated_nights": len(simulated)}
    for kind, recordings in (("real", real), ("simulated", simulated)):
        rows = np.concatenate([breath_statistics(recording) for recording in recordings])
        centiles = np.percentile(rows, (10, 50, 90), axis=0).T.round(2).tolist()
        results[f"{kind}_centiles_10_50_90"] = dict(zip(_STATISTICS, centiles, strict=True))
    # The first feature is the amplitude, in the sensor's own unit.
    tables = [
        night_features(each := breathing_of(night))[each.usable][::3, 1:].astype(float)
        for night in (*real, *simulated)
    ]
    count = len(real)
    results["auroc_real_against_simulated"] = separability(tables[:count], tables[count:])
    results["auroc_simulated_against_simulated"] = separability(
        tables[count : 2 * count], tables[2 * count :]
    )
    return results


def _variation(values: Floats) -> float:
    return float(values.std() / values.mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compare simulated with real breathing.")
    parser.add_argument("--reference-data", type=Path, required=True)
    print(json.dumps(measure(parser.parse_args().reference_data), indent=2))
