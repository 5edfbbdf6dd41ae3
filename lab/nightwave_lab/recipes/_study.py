"""What the recipes on scored nights share: from a data set to a bundle with an honest card."""

import hashlib
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field
from torch import nn

from nightwave.errors import InputError
from nightwave.models.bundle import Bundle
from nightwave.models.card import Card, Evaluation, Part, Role
from nightwave.models.library import resolve_bundle
from nightwave_lab.dataset import find_nights, manifest_warnings
from nightwave_lab.evaluation.compare import cards_used, compare_nights
from nightwave_lab.evaluation.summary import summarize
from nightwave_lab.provenance import (
    Exposure,
    inherited_evaluations,
    is_independent,
    refuse_to_overwrite,
    version_of,
)
from nightwave_lab.recipes import Job, RecipeOptions
from nightwave_lab.training.examples import (
    Extract,
    PreparedNight,
    prepare_examples,
    split_by_patient,
)
from nightwave_lab.training.loop import R


class DataOptions(RecipeOptions, frozen=True):
    """The options of every recipe that reads nights."""

    # Of the new model; by default the recipe's.
    name: str | None = Field(default=None, pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")
    channel: str | None = None


class StudyOptions(DataOptions, frozen=True):
    # A bundle whose other networks the new one keeps.
    model: str | None = None
    batch_size: int = Field(default=4, ge=1)


def config_in(options: BaseModel, kind: type[BaseModel]) -> dict[str, Any]:
    """Those of the options that belong to a network's config."""
    return options.model_dump(include=set(kind.model_fields))


def cache_of(job: Job) -> Path:
    """The folder of prepared nights. It holds patients' signals, so a finished run deletes it."""
    return job.out / "prepared"


def read_nights(
    job: Job, options: DataOptions, extract: Extract, base_version: str | None
) -> tuple[list[PreparedNight], dict[str, str]]:
    """Prepare the job's nights. Returns the usable ones, and why each other is not."""
    if job.data is None:
        raise InputError("this recipe needs a folder or a manifest of nights")
    nights = find_nights(job.data)
    examples, left_out = prepare_examples(
        nights,
        extract,
        cache_of(job),
        settings=(options.model_dump(exclude={"steps"}), base_version),
        channel=options.channel,
        on_night=lambda done: job.on_progress("Reading nights", done, len(nights)),
    )
    if not examples:
        name, cause = next(iter(left_out.items()))
        raise InputError(f"none of the {len(nights)} nights can be used; {name}: {cause}")
    return examples, left_out


def data_warnings(examples: Sequence[PreparedNight], left_out: Mapping[str, str]) -> list[str]:
    """What the user should know about the nights that a run used or left out."""
    warnings = manifest_warnings(example.night for example in examples)
    warnings += [f"Left out {name}: {cause}" for name, cause in left_out.items()]
    if not all(example.night.patient for example in examples):
        warnings.append(
            "Nights without a patient were taken to be of different people. If they are not, "
            "the test figures are too good: list the patients in a manifest."
        )
    return warnings


class Study:
    """The usable nights of a job, split by patient."""

    def __init__(self, job: Job, options: StudyOptions, extract: Extract) -> None:
        self._job, self._options = job, options
        self._base = resolve_bundle(options.model) if options.model else None
        if self._base:
            refuse_to_overwrite(self._base.card, job.out)
        self._base_version = version_of(self._base.networks) if self._base else None
        self._histories: dict[str, Any] = {}
        examples, self._left_out = read_nights(job, options, extract, self._base_version)
        parts = split_by_patient([example.night for example in examples], job.seed)
        self.training, self.validation, self.test = (
            [example for example in examples if parts[example.night.sleeper] == part]
            for part in ("train", "validation", "test")
        )
        if not self.training:
            raise InputError("no usable night is in the train split")
        if self._base:
            seen = Exposure([self._base.card])
            self.test = [e for e in self.test if is_independent(seen.of(e.night, e.fingerprint))]

    def train(self, phase: str, make_recipe: Callable[[], R]) -> R:
        nights = repr([[e.fingerprint for e in part] for part in (self.training, self.validation)])
        identity = {
            "nights": hashlib.sha256(nights.encode()).hexdigest(),
            "base": self._base_version,
        }
        trained = self._job.train(phase, make_recipe, self._options, identity)
        self._histories[phase] = {
            "resumed_at_step": trained.resumed_at_step,
            "history": trained.history,
        }
        return trained.recipe

    def finish(
        self,
        role: Role,
        part: Part,
        network: nn.Module,
        own_results: Callable[[Sequence[PreparedNight]], dict[str, float | None]] = lambda test: {},
    ) -> dict[str, Any]:
        """Test the network as `nightwave evaluate` would, and save it as a bundle."""
        if not self._job.writes:
            return {}
        networks = {**(self._base.networks if self._base else {}), role: network}
        card = self._card(role, part, version_of(networks))
        results = own_results(self.test) if self.test else {}
        results = {**self._tested(Bundle(card, networks), role), **results}
        verdict = _verdict(role, self.test, results)
        if self._base and role != "stager" and "stager" in networks:
            verdict = f"{verdict} The model it builds on: {self._base.card.verdict}"
        evaluations = card.evaluations + card_entries("Test nights", self.test, "held out", results)
        card = card.model_copy(update={"evaluations": evaluations, "verdict": verdict})
        Bundle(card, networks).save(self._job.out)
        shutil.rmtree(cache_of(self._job))
        parts = {"train": self.training, "validation": self.validation, "test": self.test}
        return {
            "model": card.model_dump(include={"name", "version", "verdict"}),
            "split": {name: [e.night.name for e in part] for name, part in parts.items()},
            "test": results,
            "phases": self._histories,
            "left_out": self._left_out,
            "warnings": data_warnings(self.training, self._left_out),
        }

    def _card(self, role: Role, part: Part, version: str) -> Card:
        base = self._base.card if self._base else None
        trained_on = f"The {ROLE_NAMES[role]}: {describe_nights(self.training)}."
        return Card(
            name=self._options.name or part.architecture.replace("_", "-"),
            version=version,
            parts={**(base.parts if base else {}), role: part},
            trained_on=f"{trained_on} Built on {base.name}: {base.trained_on}"
            if base
            else trained_on,
            source=self._job.command,
            credits=base.credits if base else [],
            evaluations=[
                *(inherited_evaluations(base) if base else []),
                *card_entries("Training nights", self.training, "trained", {}),
                *card_entries("Validation nights", self.validation, "tuned", {}),
            ],
        )

    def _tested(self, bundle: Bundle, role: Role) -> dict[str, float | None]:
        live = role == "live"
        comparisons, _ = compare_nights(
            [example.night for example in self.test],
            bundle,
            channel=self._options.channel,
            live=live,
            one_signal=True,
            on_night=lambda done: self._job.on_progress("Testing", done, len(self.test)),
        )
        if not comparisons:
            return {}
        found = summarize(comparisons, cards_used(bundle, live=live), {})
        if role != "events":
            return {k: (found["staging"] or {}).get(k) for k in ("accuracy", "kappa", "macro_f1")}
        ahi = found["ahi"] or {}
        return {
            "ahi_mae": ahi.get("mae"),
            "ahi_icc": (ahi.get("icc") or {}).get("value"),
            "window_auroc": (found["events"] or {}).get("auroc"),
        }


ROLE_NAMES: dict[Role, str] = {
    "stager": "stager",
    "events": "event detector",
    "live": "live stager",
}
_IN_VERDICT = {
    "kappa": "kappa {:.2f}",
    "ahi_mae": "a mean AHI error of {:.1f}",
    "teacher_agreement": "{:.0%} agreement with its teacher",
}


def card_entries(
    what: str, examples: Sequence[PreparedNight], use: Any, results: dict[str, float | None]
) -> list[Evaluation]:
    """A card's entry for these nights; none if there are no nights."""
    nights = [example.fingerprint for example in examples]
    real = not any(example.night.simulated for example in examples)
    return [Evaluation(what=what, nights=nights, real=real, use=use, results=results)] * bool(
        nights
    )


def describe_nights(examples: Sequence[PreparedNight], note: str = "") -> str:
    """How many nights and patients, with how many are simulated and any `note` in brackets."""
    simulated = sum(example.night.simulated for example in examples)
    patients = len({example.night.sleeper for example in examples})
    text = f"{len(examples)} night{'s' * (len(examples) > 1)}"
    text += f" of {patients} patient{'s' * (patients > 1)}"
    notes = ", ".join(filter(None, [f"{simulated} simulated" if simulated else "", note]))
    return f"{text} ({notes})" if notes else text


def _verdict(role: Role, test: Sequence[PreparedNight], results: Mapping[str, float | None]) -> str:
    figures = [
        text.format(value)
        for key, text in _IN_VERDICT.items()
        if (value := results.get(key)) is not None
    ]
    if not figures:
        return f"The {ROLE_NAMES[role]} has not been evaluated."
    simulated = all(example.night.simulated for example in test)
    return (
        f"The {ROLE_NAMES[role]} reached {' and '.join(figures)} on {describe_nights(test)} "
        "kept out of its training; "
        f"it was not evaluated on {'real nights' if simulated else 'other data'}."
    )
