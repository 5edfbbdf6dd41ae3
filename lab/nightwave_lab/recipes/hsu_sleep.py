"""EZ-Sleep's sleep/wake CNN on spectrograms, then its boosted sleep-onset regressor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field
from sklearn.ensemble import GradientBoostingRegressor

from nightwave.errors import InputError
from nightwave.models.architectures.hsu_sleep import (
    TREE_DEPTH,
    WAKE,
    BoostedTrees,
    HsuConfig,
    HsuSleep,
    onset_window,
)
from nightwave.models.card import Part
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_lab.evaluation import metrics
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import Study, StudyOptions, config_in
from nightwave_lab.training.examples import IGNORED, PreparedNight
from nightwave_lab.training.staging import Staging, signal_and_stages


class Options(StudyOptions, HsuConfig, frozen=True):
    # The onset is one epoch in sixty; trees learn it as a Gaussian this wide.
    onset_sigma_epochs: float = Field(default=1.5, gt=0)


def _scored_onset(example: PreparedNight) -> int | None:
    asleep = ~np.isin(example["stages"], (WAKE, IGNORED))
    return int(asleep.argmax()) if asleep.any() else None


def fit_onset(
    network: HsuSleep, examples: Sequence[PreparedNight], options: Options, seed: int
) -> None:
    rows, targets = [], []
    for example in examples:
        window, features = onset_window(network.classify(example["signal"]), example["signal"])
        if window and (onset := _scored_onset(example)) is not None:
            rows.append(features)
            away = (np.array(window) - onset) / options.onset_sigma_epochs
            targets.append(np.exp(-0.5 * away**2))
    if not rows:
        raise InputError("the network finds no sleep in any night that has some: train it longer")
    boosted = GradientBoostingRegressor(
        n_estimators=options.trees, max_depth=TREE_DEPTH, init="zero", random_state=seed
    )
    copy_trees(boosted.fit(np.concatenate(rows), np.concatenate(targets)), network.onset)


def copy_trees(boosted: GradientBoostingRegressor, into: BoostedTrees) -> None:
    """Copy scikit-learn's trees into tensors. A short branch repeats its value to full depth."""
    for index, (estimator,) in enumerate(boosted.estimators_):
        tree, nodes = estimator.tree_, [0]
        for place in range(2**TREE_DEPTH - 1):
            node = nodes[place]
            if tree.children_left[node] < 0:
                nodes += [node, node]
                continue
            into.feature[index, place] = int(tree.feature[node])
            into.threshold[index, place] = float(tree.threshold[node])
            nodes += [tree.children_left[node], tree.children_right[node]]
        for place, node in enumerate(nodes[2**TREE_DEPTH - 1 :]):
            into.leaf[index, place] = boosted.learning_rate * float(tree.value[node, 0, 0])


def _paper_results(network: HsuSleep, test: Sequence[PreparedNight]) -> dict[str, float | None]:
    agreed, errors_min = [], []
    for example in test:
        chances, stages = network.classify(example["signal"]), example["stages"]
        agreed.append(((chances[:, WAKE] >= 0.5) == (stages == WAKE))[stages != IGNORED])
        found, scored = network.find_onset(chances, example["signal"]), _scored_onset(example)
        if found is not None and scored is not None:
            errors_min.append(abs(found - scored) * EPOCH_S / 60)
    return {
        "sleep_wake_accuracy": float(np.concatenate(agreed).mean()),
        "onset_error_min": metrics.mean(errors_min),
    }


def run(job: Job, options: Options) -> dict[str, Any]:
    part = Part(architecture="hsu_sleep", config=config_in(options, HsuConfig))
    config = HsuConfig(**part.config)
    study = Study(job, options, signal_and_stages(config))
    network = study.train(
        "classifier",
        lambda: Staging(HsuSleep(config), study.training, study.validation, options.batch_size),
    ).network
    assert isinstance(network, HsuSleep)
    fit_onset(network, [*study.training, *study.validation], options, job.seed)
    return study.finish("stager", part, network, lambda test: _paper_results(network, test))
