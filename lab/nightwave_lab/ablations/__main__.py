"""python -m nightwave_lab.ablations [EXPERIMENT ...] [--seed N] [--scale X]

Prints one JSON object. Its nights are sines, so it shows only which way a method pushes.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from nightwave.models.architectures.he_events import SAMPLES_PER_EPOCH, HeEvents, events_from
from nightwave.models.bundle import load_bundle
from nightwave.models.waveform import WaveformStager, prepare
from nightwave.signal.windows import runs
from nightwave_lab.ablations._cohorts import (
    EEG_CHANNEL,
    RATES_HZ,
    ToyNight,
    easy_night,
    probe_accuracy,
    write_cohort,
)
from nightwave_lab.dataset import NightFiles, find_nights
from nightwave_lab.evaluation import metrics
from nightwave_lab.recipes import Job, run_recipe

Results = dict[str, Any]

_TINY = {"width": 4, "samples_per_epoch": 32, "window_epochs": 16, "batch_size": 4}
_EPOCHS = 160
# The first night's seed, then how many nights of which source go to which split.
_COHORTS = {
    "clinic": (100, [(13, "a", "train"), (3, "b", "train"), (4, "a", "test"), (4, "b", "test")]),
    "radar": (200, [(2, "radar", "train"), (4, "radar", "test")]),
}
# How fast its sleepers breathe, and its sensor's noise.
_SOURCES = {"a": (0.9, 0.2), "b": (1.08, 0.4), "radar": (0.75, 0.5)}


def _night(seed: int, source: str, split: str) -> ToyNight:
    rng = np.random.default_rng([seed, 1])
    pace, noise = _SOURCES[source]
    pace *= rng.uniform(0.92, 1.08)
    return easy_night(
        seed,
        epochs=_EPOCHS,
        ahi=rng.uniform(0, 50),
        rates_hz={stage: pace * rate_hz for stage, rate_hz in RATES_HZ.items()},
        noise=noise,
        patient=seed,
        source=source,
        split=split,
    )


@cache
def _cohort(folder: Path, name: str) -> Path:
    first, groups = _COHORTS[name]
    kinds = [(source, split) for count, source, split in groups for _ in range(count)]
    return write_cohort(folder / name, (_night(first + i, *kind) for i, kind in enumerate(kinds)))


class _Bench:
    def __init__(self, folder: Path, seed: int, scale: float) -> None:
        self._folder, self._seed, self._scale = folder, seed, scale
        self._done: dict[str, tuple[Results, Path]] = {}

    def fit(self, recipe: str, cohort: str = "clinic", /, **options: Any) -> tuple[Results, Path]:
        """The figures on the test nights, and the bundle's folder."""
        steps = max(round(self._scale * options.pop("steps", 100)), 1)
        options = {"learning_rate": 0.004, **options, "steps": steps}
        key = repr((recipe, cohort, options))
        if key not in self._done:
            out = self._folder / f"model-{len(self._done)}"
            job = Job(out, _cohort(self._folder, cohort), self._seed, "cpu")
            self._done[key] = run_recipe(recipe, job, options)["test"], out
        return self._done[key]

    def probed(self, recipe: str, column: str, split: str, **options: Any) -> Results:
        results, out = self.fit(recipe, **_TINY, **options)
        network = cast(WaveformStager, load_bundle(out).stager)
        return {**results, f"{column}_probe": probe_accuracy(network, self.nights(split), column)}

    def nights(self, split: str) -> list[NightFiles]:
        nights = find_nights(_cohort(self._folder, "clinic"))
        return [night for night in nights if night.details["split"] == split]


def _ressleepnet(bench: _Bench) -> Results:
    return {
        "whole": bench.probed("ressleepnet", "source", "test"),
        "no adversary": bench.probed("ressleepnet", "source", "test", adversary_weight=0),
        "no AHI head": bench.fit("ressleepnet", **_TINY, ahi_weight=0)[0],
        "64 samples an epoch": bench.fit("ressleepnet", **_TINY | {"samples_per_epoch": 64})[0],
    }


def _fine_tune(bench: _Bench) -> Results:
    start = {"model": str(bench.fit("ressleepnet", **_TINY)[1]), "batch_size": 4}
    return {
        "not adapted": bench.fit("fine-tune", "radar", **start, steps=0, learning_rate=1e-12)[0],
        "radar alone": bench.fit("ressleepnet", "radar", **_TINY, steps=30)[0],
        "fine-tuned": bench.fit("fine-tune", "radar", **start, steps=30, learning_rate=2e-3)[0],
    }


def _causal(bench: _Bench) -> Results:
    options = {"model": str(bench.fit("ressleepnet", **_TINY)[1]), "batch_size": 16, "steps": 60}
    return {
        f"{minutes} min": bench.fit("ressleepnet-causal", **options, context_min=minutes)[0]
        for minutes in (1, 3, 5)
    }


def _he_stager(bench: _Bench) -> Results:
    eeg = {"eeg_channel": EEG_CHANNEL, "eeg_samples_per_epoch": 64}
    return {
        "four classes": bench.fit("he-stager", **_TINY)[0],
        "five classes": bench.fit("he-stager", **_TINY, classes=5)[0],
        "distilled": bench.fit("he-stager", **_TINY | eeg)[0],
    }


def _he_retrain(bench: _Bench) -> Results:
    options = {"model": str(bench.fit("he-stager", **_TINY)[1]), "group": "source=b"}
    return {
        f"weight {weight}": bench.fit(
            "he-retrain",
            **{**options, "weight": weight, "batch_size": 4, "steps": 60, "learning_rate": 2e-3},
        )[0]
        for weight in (1, 8)
    }


def _he_events(bench: _Bench) -> Results:
    results, out = bench.fit("he-events", width=8, batch_size=4, learning_rate=0.01)
    network, counts = cast(HeEvents, load_bundle(out).events), []
    for night in bench.nights("test"):
        recording = night.read()
        likelihood = network.likelihood(prepare(recording, SAMPLES_PER_EPOCH))
        found = (
            night.reference(recording).events or (),
            events_from(likelihood),
            runs(likelihood > 0.5),
        )
        counts.append([len(events) for events in found])
    expected, ruled, raw = np.transpose(counts) * 120 / _EPOCHS
    return {
        "with the rules": {**results, "events_per_hour_mae": metrics.errors(expected, ruled).mae},
        "without": {"events_per_hour_mae": metrics.errors(expected, raw).mae},
    }


def _zhao(bench: _Bench) -> Results:
    return {
        f"weight {weight}": bench.probed(
            "zhao-stager", "patient", "train", blocks=3, adversary_weight=weight
        )
        for weight in (0, 0.1)
    }


_EXPERIMENTS: dict[str, Callable[[_Bench], Results]] = {
    "ressleepnet": _ressleepnet,
    "fine-tune": _fine_tune,
    "ressleepnet-causal": _causal,
    "he-stager": _he_stager,
    "he-retrain": _he_retrain,
    "he-events": _he_events,
    "zhao-stager": _zhao,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Ablations on simulated nights.")
    parser.add_argument("experiments", nargs="*", help=f"of {', '.join(_EXPERIMENTS)}")
    parser.add_argument("--seed", type=int, default=0, help="of the training, not of the nights")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the training steps")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.experiments if name not in _EXPERIMENTS]:
        parser.error(f"there is no experiment {unknown[0]!r}")
    with tempfile.TemporaryDirectory() as folder:
        bench = _Bench(Path(folder), options.seed, options.scale)
        results = {}
        for name in options.experiments or _EXPERIMENTS:
            results[name] = _EXPERIMENTS[name](bench)
            print(name, json.dumps(results[name]), file=sys.stderr, flush=True)
    print(json.dumps({"nights": "simulated", "seed": options.seed, **results}, indent=2))


if __name__ == "__main__":
    main()
