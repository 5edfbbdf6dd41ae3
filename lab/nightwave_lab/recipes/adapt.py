"""The bundled networks, adapted to a site's nights; each is kept unless the new one is better."""

import hashlib
import shutil
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field
from torch import nn

from nightwave.errors import InputError
from nightwave.models.architectures.breath_events import BreathEvents
from nightwave.models.architectures.breath_live import BreathLive
from nightwave.models.architectures.breath_stager import BreathStager
from nightwave.models.bundle import Bundle
from nightwave.models.card import Card, Role
from nightwave.models.library import BUNDLED, resolve_bundle
from nightwave_lab.adaptation.judging import (
    FEWEST_JUDGES,
    Judgement,
    judge_detectors,
    judge_stagers,
)
from nightwave_lab.adaptation.targets import extractor
from nightwave_lab.bundled.recipes import EventDetection, FeatureStaging, labelled
from nightwave_lab.provenance import inherited_evaluations, refuse_to_overwrite, version_of
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import (
    ROLE_NAMES,
    DataOptions,
    cache_of,
    card_entries,
    data_warnings,
    describe_nights,
    read_nights,
)
from nightwave_lab.training import Recipe
from nightwave_lab.training.examples import IGNORED, PreparedNight, split_by_patient

_NETWORKS: dict[Role, type] = {"stager": BreathStager, "live": BreathLive, "events": BreathEvents}
_STAGE_WEIGHTS = (1.2, 1.0, 1.5, 1.2)
_JITTER = 0.1


class Options(DataOptions, frozen=True):
    # The bundled model, or one that was adapted from it.
    model: str = BUNDLED
    steps: int = Field(default=400, ge=1)
    learning_rate: float = Field(default=2e-3, gt=0)
    check_every: int = Field(default=100, ge=1)


@dataclass(frozen=True)
class _Outcome:
    """What came of one role. Without a judgement, nothing was trained."""

    role: Role
    # Why the old network stays; None if `network` takes its place.
    objection: str | None
    network: nn.Module | None = None
    judgement: Judgement | None = None
    training: Sequence[PreparedNight] = field(default_factory=list)
    judges: Sequence[PreparedNight] = field(default_factory=list)


def run(job: Job, options: Options) -> dict[str, Any]:
    base = resolve_bundle(options.model)
    refuse_to_overwrite(base.card, job.out)
    if not all(isinstance(base.networks.get(role), kind) for role, kind in _NETWORKS.items()):
        raise InputError(
            f"{options.model} cannot be adapted: only the bundled model and models adapted from "
            "it can; the recipe fine-tune is for the others"
        )
    extract = extractor(base, own_pace=bool(base.networks["stager"].own_pace))
    nights, left_out = read_nights(job, options, extract, version_of(base.networks))
    staged = [night for night in nights if (night["stages"] != IGNORED).any()]
    with_events = [night for night in nights if len(night["events"])]
    outcomes = [
        _adapt(job, options, base, role, with_events if role == "events" else staged)
        for role in _NETWORKS
    ]
    if not job.writes:
        return {}

    adopted = {o.role: o.network for o in outcomes if o.network and o.objection is None}
    networks = {**base.networks, **adopted}
    card = _card(job, options, base.card, outcomes, networks)
    Bundle(card, networks).save(job.out)
    shutil.rmtree(cache_of(job))
    return {
        "model": card.model_dump(include={"name", "version", "verdict"}),
        "adapted": list(adopted),
        "kept": [role for role in _NETWORKS if role not in adopted],
        "networks": {outcome.role: _summary(outcome) for outcome in outcomes},
        "left_out": left_out,
        "warnings": data_warnings(nights, left_out),
    }


def _adapt(
    job: Job, options: Options, base: Bundle, role: Role, nights: Sequence[PreparedNight]
) -> _Outcome:
    """Train a copy of one network, and judge it on the patients who were kept out."""
    labels = "airflow, SpO2 or scored events" if role == "events" else "scored stages"
    if not nights:
        return _Outcome(role, f"no night has {labels} to learn from")
    training, judges = _split(nights, job.seed)
    if not training or len({night.night.sleeper for night in judges}) < FEWEST_JUDGES:
        return _Outcome(
            role,
            f"too few patients have {labels}: it takes one to learn from and {FEWEST_JUDGES} "
            "others to judge by",
        )

    marks = repr([night.fingerprint for night in training]).encode()
    identity = {"nights": hashlib.sha256(marks).hexdigest(), "base": version_of(base.networks)}
    network = deepcopy(base.networks[role])
    for phase, recipe in _recipes(network, training).items():
        job.train(phase, recipe, options, identity)
    if isinstance(network, BreathEvents):
        network.stands_alone = True
        new = Bundle(base.card, {**base.networks, role: network})
        judgement = judge_detectors(
            base,
            new,
            judges,
            options.channel,
            lambda done: job.on_progress("Judging the event detector", done, len(judges)),
        )
    else:
        judgement = judge_stagers(base.networks[role], network, judges)
    return _Outcome(role, judgement.objection, network, judgement, training, judges)


def _split(
    nights: Sequence[PreparedNight], seed: int
) -> tuple[list[PreparedNight], list[PreparedNight]]:
    """The nights to learn from, and those of the other patients: validation and test together."""
    if len({night.night.sleeper for night in nights}) <= FEWEST_JUDGES:
        return [], []
    parts = split_by_patient([night.night for night in nights], seed)
    training = [night for night in nights if parts[night.night.sleeper] == "train"]
    return training, [night for night in nights if parts[night.night.sleeper] != "train"]


def _recipes(
    network: nn.Module, nights: Sequence[PreparedNight]
) -> dict[str, Callable[[], Recipe]]:
    """The trainings that change `network` in place, by the name of their phase."""
    if isinstance(network, BreathEvents):
        signals = [
            pair
            for night in nights
            for pair in zip(np.array(night["envelopes"]), np.array(night["events"]), strict=True)
        ]
        return {ROLE_NAMES["events"]: partial(EventDetection, network, signals)}
    targets = [
        labelled(np.array(n["signal"]), np.array(n["usable"]), n["stages"], _STAGE_WEIGHTS)
        for n in nights
    ]
    if isinstance(network, BreathLive):
        return {ROLE_NAMES["live"]: partial(FeatureStaging, network, targets, jitter=_JITTER)}
    assert isinstance(network, BreathStager)
    return {
        f"stager member {number}": partial(FeatureStaging, reader, targets, jitter=_JITTER)
        for number, reader in enumerate(network.members(), start=1)
    }


def _card(
    job: Job,
    options: Options,
    base: Card,
    outcomes: Sequence[_Outcome],
    networks: Mapping[Role, nn.Module],
) -> Card:
    verdict = " ".join(_sentence(outcome, options.model == BUNDLED) for outcome in outcomes)
    adopted = [outcome for outcome in outcomes if outcome.objection is None]
    if not adopted:
        verdict = f"Nothing was adapted. {verdict} {base.verdict}"
        return base.model_copy(update={"name": options.name or base.name, "verdict": verdict})

    evaluations, trained_on, parts = inherited_evaluations(base), [], dict(base.parts)
    for outcome in adopted:
        if outcome.role == "events":
            config = {**parts["events"].config, "stands_alone": True}
            parts["events"] = parts["events"].model_copy(update={"config": config})
        name = ROLE_NAMES[outcome.role]
        evaluations += card_entries(
            f"Nights that trained the {name}", outcome.training, "trained", {}
        )
        # They decided between the old network and the new, so they are no longer held out.
        evaluations += card_entries(
            f"Nights that judged the {name}", outcome.judges, "tuned", _results(outcome)
        )
        trained_on.append(f"The {name}: {_described(outcome, outcome.training)}.")
    return Card(
        name=options.name or f"{base.name.removesuffix('-adapted')[:56]}-adapted",
        version=version_of(networks),
        parts=parts,
        trained_on=" ".join([*trained_on, f"Built on {base.name}: {base.trained_on}"]),
        source=job.command,
        credits=base.credits,
        evaluations=evaluations,
        verdict=f"{verdict} What was adapted has not been evaluated on other data.",
    )


def _sentence(outcome: _Outcome, from_bundled: bool) -> str:
    name, old = ROLE_NAMES[outcome.role], "bundled" if from_bundled else "earlier"
    figures = ""
    if outcome.judgement and outcome.judgement.scores:
        before, after = outcome.judgement.means
        figure = "event F1" if outcome.role == "events" else "kappa"
        figures = (
            f"{figure} went from {before:.2f} to {after:.2f} on "
            f"{_described(outcome, outcome.judges)} kept out of training"
        )
    if outcome.objection is None:
        return f"The {name} was adapted: {figures}."
    return f"The {old} {name} was kept, because {outcome.objection}{figures and ': '}{figures}."


def _described(outcome: _Outcome, nights: Sequence[PreparedNight]) -> str:
    count = sum(bool(night["model_labelled"][0]) for night in nights) * (outcome.role == "events")
    return describe_nights(nights, f"{count} with model-labelled events" if count else "")


def _results(outcome: _Outcome) -> dict[str, float | None]:
    if outcome.judgement is None:
        return {}
    figure, (before, after) = outcome.judgement.figure, outcome.judgement.means
    return {f"{figure}_before": before, figure: after}


def _summary(outcome: _Outcome) -> dict[str, Any]:
    return {
        "kept_because": outcome.objection,
        **_results(outcome),
        "trained_on": [night.night.name for night in outcome.training],
        "judged_on": [night.night.name for night in outcome.judges],
    }
