"""From the simulator to the bundle that ships with Nightwave, in two phases.

The first trains every network from nothing on plain simulated nights. The second goes on with the
stagers alone, on nights of which many have ragged or Cheyne-Stokes breathing.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import nn

from nightwave.errors import InputError
from nightwave.models.architectures.breath_events import BreathEvents
from nightwave.models.architectures.breath_live import BreathLive
from nightwave.models.architectures.breath_stager import BreathStager, NightReader
from nightwave.models.bundle import Bundle, build_network
from nightwave.models.card import Card, Part, Role
from nightwave_lab.bundled.corpus import FeatureNight, features_of, training_night, varied
from nightwave_lab.bundled.distill import pseudo_labels
from nightwave_lab.bundled.evaluations import SIMULATED_NIGHTS, evaluated
from nightwave_lab.bundled.fit import read_hypnograms
from nightwave_lab.bundled.recipes import (
    EventDetection,
    FeatureStaging,
    StagingTargets,
    jittered,
    labelled,
)
from nightwave_lab.training.loop import R, Schedule, train

_VERSION = "1.2"
_WIDTH = 48
_SWITCHES = {"own_pace": True, "starts_awake": True}
_PARTS: dict[Role, Part] = {
    "stager": Part(
        architecture="breath_stager",
        config={
            "width": _WIDTH,
            "readers": 4,
            "forward_readers": 2,
            "most_deep_gain": 2,
            **_SWITCHES,
        },
    ),
    "events": Part(
        architecture="breath_events", config={"width": 24, "threshold": 0.8, "members": 2}
    ),
    "live": Part(architecture="breath_live", config={"width": _WIDTH, **_SWITCHES}),
}
# Left alone, a network that is unsure answers "light sleep", the commonest stage, too often.
_STAGE_WEIGHTS = (1.2, 1.0, 1.5, 1.0)
# Deep sleep is rare in the hypnograms that the nights follow, and the first to go in doubt.
_SECOND_STAGE_WEIGHTS = (1.2, 1.0, 2.4, 1.0)
_LEARNING_RATE = 6e-3
_SECOND_LEARNING_RATE = 2e-3
# The share of the first phase's weights in the result, which keeps more of what that phase learned.
_FIRST_PHASE_SHARE = 0.25
# The second phase's seeds begin here, clear of the first's and of those that tests use.
_SECOND_SEEDS = 4_000_000
_JITTER = 0.25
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
    """The size of the first phase. The second has half its nights and a quarter of its steps."""

    nights: int = 1000
    steps: int = 1200
    seed: int = 0

    @property
    def varied_nights(self) -> int:
        return max(self.nights // 2, 1)


def train_bundle(
    reference_data: Path, plan: Plan, on_progress: OnProgress, first_phase: Bundle | None = None
) -> Bundle:
    """Train and evaluate the bundled model; `first_phase` is that phase's result, if at hand."""
    hypnograms = read_hypnograms(reference_data)

    def simulate(
        task: str, count: int, night_of: Callable[[int], FeatureNight]
    ) -> list[FeatureNight]:
        nights = []
        for index in range(count):
            nights.append(night_of(plan.seed * plan.nights + index))
            on_progress(task, index + 1, count)
        return nights

    def plain_night(seed: int) -> FeatureNight:
        return features_of(training_night(seed, hypnograms))

    def varied_night(seed: int) -> FeatureNight:
        seed += _SECOND_SEEDS
        return features_of(varied(seed, training_night(seed, hypnograms)), own_pace=True)

    if first_phase is None:
        nights = simulate("Simulating nights", plan.nights, plain_night)
        networks = train_networks(nights, plan, on_progress)
    else:
        networks = _with_switches(first_phase)
    nights = simulate("Simulating varied nights", plan.varied_nights, varied_night)
    card = _card(plan, len(hypnograms), first_phase)
    bundle = Bundle(card, refine_stagers(networks, nights, plan, on_progress))
    return evaluated(bundle, reference_data, min(plan.nights, SIMULATED_NIGHTS))


def train_networks(
    nights: Sequence[FeatureNight], plan: Plan, on_progress: OnProgress
) -> dict[Role, nn.Module]:
    """Run the first phase: train every network from random weights."""
    learn = partial(_learn, rate=_LEARNING_RATE, on_progress=on_progress)
    targets = [labelled(n.features, n.usable, n.stages, _STAGE_WEIGHTS) for n in nights]
    seen = torch.from_numpy(np.concatenate([night.features[night.usable] for night in nights]))

    def new_reader(kind: type[NightReader | BreathLive]) -> FeatureStaging:
        network = kind(_WIDTH)
        network.inputs.calibrate(seen)
        return FeatureStaging(network, targets, jitter=_JITTER)

    def new_live() -> FeatureStaging:
        network = BreathLive(**_PARTS["live"].config)
        network.inputs.calibrate(seen)
        return _from_teacher(network, nights, stager.eval(), plan.seed)

    def new_detector() -> EventDetection:
        signals = [(night.envelope, night.events) for night in nights]
        return EventDetection(BreathEvents(**_PARTS["events"].config), signals)

    stager = BreathStager(**_PARTS["stager"].config)
    for index, reader in enumerate(stager.members()):
        task, recipe = f"Training stager {index + 1}", partial(new_reader, type(reader))
        stager.readers[index] = learn(task, recipe, plan.steps, plan.seed + index).network
    live = learn("Training the live stager", new_live, 2 * plan.steps, plan.seed)
    events = learn("Training the event detector", new_detector, 2 * plan.steps, plan.seed)
    return {"stager": stager, "events": events.network, "live": live.network}


def refine_stagers(
    networks: Mapping[Role, nn.Module],
    nights: Sequence[FeatureNight],
    plan: Plan,
    on_progress: OnProgress,
) -> dict[Role, nn.Module]:
    """Run the second phase, on copies of the first's stagers."""
    learn = partial(_learn, rate=_SECOND_LEARNING_RATE, on_progress=on_progress)
    stager, live = deepcopy(networks["stager"]), deepcopy(networks["live"])
    assert isinstance(stager, BreathStager) and isinstance(live, BreathLive)
    targets = [labelled(n.features, n.usable, n.stages, _SECOND_STAGE_WEIGHTS) for n in nights]
    steps = max(plan.steps // 4, 1)
    for index, reader in enumerate(stager.members()):
        recipe = partial(FeatureStaging, reader, targets, jitter=_JITTER)
        learn(f"Refining stager {index + 1}", recipe, steps, plan.seed + index)
    student = partial(_from_teacher, live, nights, stager.eval(), plan.seed)
    learn("Refining the live stager", student, 2 * steps, plan.seed)
    _blend(stager, networks["stager"])
    _blend(live, networks["live"])
    return {**networks, "stager": stager, "live": live}


@torch.no_grad()
def _blend(refined: nn.Module, first: nn.Module) -> None:
    """Move the refined network's weights, in place, part of the way back to the first phase's."""
    for weight, earlier in zip(refined.parameters(), first.parameters(), strict=True):
        weight.lerp_(earlier, _FIRST_PHASE_SHARE)


def _card(plan: Plan, hypnograms: int, first_phase: Bundle | None) -> Card:
    return Card(
        name="nightwave",
        version=_VERSION,
        parts=_PARTS,
        trained_on=(
            f"{plan.nights} simulated nights that follow {hypnograms} real, expert-scored "
            f"hypnograms; the stagers then on {plan.varied_nights} more, many with ragged or "
            "Cheyne-Stokes breathing. No real breathing trained the weights, but the simulator and "
            "the settings were chosen while looking at the real nights of the evaluations."
        ),
        source=(
            "python -m nightwave_lab.bundled --reference-data DIR --out DIR "
            f"--nights {plan.nights} --steps {plan.steps} --seed {plan.seed}"
            + (f" --first-phase MODEL-{first_phase.card.version}" if first_phase else "")
        ),
        credits=_CREDITS,
    )


def _learn(
    task: str, recipe: Callable[[], R], steps: int, seed: int, rate: float, on_progress: OnProgress
) -> R:
    schedule = Schedule(steps, learning_rate=rate, seed=seed, device="cpu")
    return train(recipe, schedule, on_step=lambda done: on_progress(task, done, steps)).recipe


def _with_switches(bundle: Bundle) -> dict[Role, nn.Module]:
    """The bundle's weights in this version's networks."""
    networks = {role: build_network(part).eval() for role, part in _PARTS.items()}
    try:
        for role, network in networks.items():
            network.load_state_dict(bundle.networks[role].state_dict())
    except (KeyError, RuntimeError) as error:
        raise InputError(f"{bundle.card.name} does not have the bundled networks") from error
    return networks


@torch.no_grad()
def _from_teacher(
    student: BreathLive, nights: Sequence[FeatureNight], teacher: BreathStager, seed: int
) -> FeatureStaging:
    """Distil from a teacher that labels jittered nights, so that both agree on unusual ones."""
    rng = np.random.default_rng(seed)
    targets = []
    for night in [*nights] * 2:
        features = jittered(rng, night.features[None], student.inputs, _JITTER)
        probabilities = teacher(torch.from_numpy(features), torch.from_numpy(night.usable)[None])
        labels = pseudo_labels(probabilities[0].numpy(), night.usable)
        targets.append(StagingTargets(features[0], night.usable, labels))
    return FeatureStaging(student, targets, jitter=0)
