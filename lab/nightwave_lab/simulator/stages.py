"""Sleep architecture: a chain over five stages, fitted to expert-scored nights."""

from bisect import bisect

import numpy as np
from numpy.typing import NDArray

from nightwave.signal.windows import runs
from nightwave_lab.simulator.draws import fitted

WAKE, N1, N2, N3, REM = range(5)
Stages = NDArray[np.intp]

_DWELL_EPOCHS = (2, 5, 15)
_SINCE_REM_EPOCHS = (8, 100)
_ELAPSED_EPOCHS = (100, 300, 600)
CONTEXTS = (5, len(_DWELL_EPOCHS) + 1, len(_SINCE_REM_EPOCHS) + 1, len(_ELAPSED_EPOCHS) + 1)


class History:
    """What the next stage depends on, counted from sleep onset."""

    def __init__(self) -> None:
        self._stage, self._dwell, self._elapsed = N1, 1, 0
        self._since_rem = _SINCE_REM_EPOCHS[0]

    def context(self) -> tuple[int, int, int, int]:
        return (
            self._stage,
            bisect(_DWELL_EPOCHS, self._dwell),
            bisect(_SINCE_REM_EPOCHS, self._since_rem),
            bisect(_ELAPSED_EPOCHS, self._elapsed),
        )

    def add(self, stage: int) -> None:
        self._dwell = self._dwell + 1 if stage == self._stage else 1
        self._since_rem = 0 if stage == REM else self._since_rem + 1
        self._stage = stage
        self._elapsed += 1


def draw_stages(
    rng: np.random.Generator, n_epochs: int, latency_epochs: int | None, efficiency: float | None
) -> Stages:
    if latency_epochs is None:
        usual = np.exp(rng.normal(*fitted()["log_latency_epochs"]))
        room = 0.2 if efficiency is None else 0.6 * (1 - efficiency)
        latency_epochs = int(min(usual, room * n_epochs))
    latency_epochs = min(latency_epochs, n_epochs)
    rest = n_epochs - latency_epochs
    stages = _chain(rng, 3 * rest + 100)
    if efficiency is not None and rest:
        asleep = int(np.clip(round(efficiency * n_epochs), 1, rest))
        stages = _with_wake(rng, stages, asleep, rest - asleep)
    return np.concatenate([np.full(latency_epochs, WAKE), stages[:rest]])


def _chain(rng: np.random.Generator, length: int) -> Stages:
    counts = np.array(fitted()["transition_counts"], float).reshape(*CONTEXTS, 5)
    # Contexts that real nights seldom reach fall back on the stage's overall habits.
    overall = counts.sum(axis=(1, 2, 3), keepdims=True)
    counts += 2 * overall / overall.sum(axis=-1, keepdims=True)
    limits = (counts.cumsum(axis=-1) / counts.sum(axis=-1, keepdims=True))[..., :-1].tolist()
    history, stages = History(), [N1]
    for draw in rng.random(length).tolist():
        stage, dwell, since_rem, elapsed = history.context()
        stages.append(bisect(limits[stage][dwell][since_rem][elapsed], draw))
        history.add(stages[-1])
    return np.array(stages)


def _with_wake(rng: np.random.Generator, stages: Stages, asleep: int, awake: int) -> Stages:
    """The first `asleep` epochs of sleep, their awakenings resized to `awake` epochs in all."""
    bouts = runs(stages == WAKE)
    lengths = np.diff(bouts).ravel()
    places = bouts[:, 1] - lengths.cumsum()
    inside = places < asleep
    weights = np.append(lengths[inside], 4.0)
    resized = rng.multinomial(awake, weights / weights.sum())
    sleep = np.resize(stages[stages != WAKE], asleep)
    return np.insert(sleep, np.append(places[inside], asleep).repeat(resized), WAKE)
