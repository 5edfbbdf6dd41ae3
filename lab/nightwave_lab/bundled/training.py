"""From the simulator to the bundle that ships with Nightwave."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import nn

from nightwave.models.architectures.breath_events import BreathEvents
from nightwave.models.architectures.breath_live import BreathLive
from nightwave.models.architectures.breath_stager import BreathStager, NightReader
from nightwave.models.bundle import Bundle
from nightwave.models.card import Card, Evaluation, Part, Role
from nightwave_lab.bundled.corpus import IGNORED, Example, example_of, training_night
from nightwave_lab.bundled.distill import pseudo_labels
from nightwave_lab.bundled.evaluations import on_real_nights, on_simulated_nights
from nightwave_lab.bundled.fit import read_hypnograms
from nightwave_lab.bundled.recipes import Detecting, Lesson, Staging, jittered
from nightwave_lab.training.loop import R, Schedule, train

_VERSION = "1.1"
_PARTS: dict[Role, Part] = {
    "stager": Part(
        architecture="breath_stager", config={"width": 48, "readers": 4, "forward_readers": 2}
    ),
    "events": Part(
        architecture="breath_events", config={"width": 24, "threshold": 0.8, "members": 2}
    ),
    "live": Part(architecture="breath_live", config={"width": 48}),
}
# Left alone, a network that is unsure answers "light sleep", the commonest stage, too often.
_STAGE_WEIGHTS = (1.2, 1.0, 1.5, 1.0)
_JITTER = 0.25
_SIMULATED_TEST_NIGHTS = 60
_CREDITS = [
    "Hypnograms: Bitbrain Open Access Sleep (OpenNeuro ds005555, CC0)",
    "Hypnograms: Dreem Open Datasets (Dreem, MIT)",
    "Hypnograms and night sc4001: Sleep-EDF Expanded (PhysioNet, doi:10.13026/C2X676, ODC-By)",
    "Hypnograms and night slp60: MIT-BIH Polysomnographic (PhysioNet, doi:10.13026/C23K5S, ODC-By)",
    "Hypnograms and event timing: UCDDB (PhysioNet, doi:10.13026/C26C7D, ODC-By)",
    "Nights a01, a02, b01 and c01: Apnea-ECG (Penzel et al., PhysioNet, ODC-By)",
    "CPAP nights: CascadePass/CPAP-Exporter (MIT)",
]

# Called with what is being done, how much of it is done, and how much there is.
OnProgress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Plan:
    nights: int = 1000
    steps: int = 1200
    seed: int = 0


def train_bundle(reference_data: Path, plan: Plan, on_progress: OnProgress) -> Bundle:
    hypnograms = read_hypnograms(reference_data)
    examples = []
    for index in range(plan.nights):
        examples.append(example_of(training_night(plan.seed * plan.nights + index, hypnograms)))
        on_progress("Simulating nights", index + 1, plan.nights)
    card = Card(
        name="nightwave",
        version=_VERSION,
        parts=_PARTS,
        trained_on=(
            f"{plan.nights} simulated nights that follow {len(hypnograms)} real, expert-scored "
            "hypnograms. No real breathing trained the weights, but the simulator and the settings "
            "were chosen while looking at the real nights of the evaluations."
        ),
        source=(
            "python -m nightwave_lab.bundled --reference-data DIR --out DIR "
            f"--nights {plan.nights} --steps {plan.steps} --seed {plan.seed}"
        ),
        credits=_CREDITS,
    )
    bundle = Bundle(card, train_networks(examples, plan, on_progress))
    evaluations = on_real_nights(bundle, reference_data)
    evaluations.append(on_simulated_nights(bundle, min(plan.nights, _SIMULATED_TEST_NIGHTS)))
    update = {"evaluations": evaluations, "verdict": _verdict(evaluations)}
    return replace(bundle, card=card.model_copy(update=update))


def train_networks(
    examples: Sequence[Example], plan: Plan, on_progress: OnProgress
) -> dict[Role, nn.Module]:
    def learn(task: str, recipe: Callable[[], R], steps: int, seed: int = plan.seed) -> R:
        schedule = Schedule(steps, learning_rate=6e-3, seed=seed, device="cpu")
        return train(recipe, schedule, on_step=lambda done: on_progress(task, done, steps)).recipe

    stager = BreathStager(**_PARTS["stager"].config)
    for index, reader in enumerate(list(stager.readers)):
        assert isinstance(reader, NightReader | BreathLive)
        task, recipe = f"Training stager {index + 1}", partial(_from_labels, examples, type(reader))
        stager.readers[index] = learn(task, recipe, plan.steps, plan.seed + index).network
    live = learn(
        "Training the live stager",
        lambda: _from_teacher(examples, stager.eval(), plan.seed),
        2 * plan.steps,
    )
    events = learn(
        "Training the event detector",
        lambda: Detecting(BreathEvents(**_PARTS["events"].config), examples),
        2 * plan.steps,
    )
    return {"stager": stager, "events": events.network, "live": live.network}


def _from_labels(examples: Sequence[Example], kind: type[NightReader | BreathLive]) -> Staging:
    network = kind(_PARTS["stager"].config["width"])
    seen = np.concatenate([example.features[example.usable] for example in examples])
    network.inputs.calibrate(torch.from_numpy(seen))
    weights = np.diag(np.array(_STAGE_WEIGHTS, np.float32))
    lessons = [
        Lesson(e.features, e.usable, weights[e.stages.clip(min=0)] * (e.stages != IGNORED)[:, None])
        for e in examples
    ]
    return Staging(network, lessons, jitter=_JITTER)


@torch.no_grad()
def _from_teacher(examples: Sequence[Example], teacher: BreathStager, seed: int) -> Staging:
    """The teacher labels nights after they are jittered, so the two also agree on unusual ones."""
    network = BreathLive(**_PARTS["live"].config)
    network.inputs.load_state_dict(teacher.readers[0].get_submodule("inputs").state_dict())
    rng = np.random.default_rng(seed)
    lessons = []
    for example in [*examples] * 2:
        features = jittered(rng, example.features[None], network.inputs, _JITTER)
        chances = teacher(torch.from_numpy(features), torch.from_numpy(example.usable)[None])
        labels = pseudo_labels(chances[0].numpy(), example.usable)
        lessons.append(Lesson(features[0], example.usable, labels))
    return Staging(network, lessons, jitter=0)


def _verdict(evaluations: list[Evaluation]) -> str:
    results = {evaluation.what: evaluation.results for evaluation in evaluations}

    def shown(what: str, figure: str, style: str) -> str:
        value = results[what][figure]
        return "undefined" if value is None else format(value, style)

    return (
        "Trained on simulated breathing and checked on only eight real nights, none from a radar, "
        "which also guided its design: expect less on others. "
        f"On two nights its stages matched an expert's on {shown('stages', 'accuracy', '.0%')} of "
        f"epochs (kappa {shown('stages', 'kappa', '.2f')}; "
        f"live {shown('live stages', 'kappa', '.2f')}). "
        f"On four, its AHI was off by {shown('events, from belts', 'ahi_error', '.1f')} "
        f"on average, and {shown('events, from belts', 'severity_right', '.0f')} were graded "
        "right; none had mild or moderate apnea, which it undercounts in simulation."
    )
