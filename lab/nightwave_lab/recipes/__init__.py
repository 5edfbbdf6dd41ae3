"""What `nightwave train` can train: one module per recipe, its name with `-` for `_`.

The first line of a recipe's docstring describes it. Its module has:

- `Options`, a subclass of `RecipeOptions`, whose fields `--set NAME=VALUE` fills;
- `run(job: Job, options: Options) -> dict`, which trains through `job.train`, writes what it made
  to `job.out` if `job.writes`, and returns a summary fit for JSON.
"""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from nightwave.errors import InputError
from nightwave_lab.training import Schedule, Trained, processes, train
from nightwave_lab.training.loop import R


class RecipeOptions(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """The options that every recipe has."""

    steps: int = Field(default=10_000, ge=1)
    learning_rate: float = Field(default=1e-3, gt=0)
    check_every: int = Field(default=500, ge=1)


@dataclass(frozen=True)
class Job:
    """One run of a recipe."""

    out: Path
    # A folder or manifest; a recipe that simulates its own data needs none.
    data: Path | None = None
    seed: int = 0
    device: str = "auto"
    # How to make the result again, for its card.
    command: str = ""
    # Told what is being done, how much of it is done, and how much there is.
    on_progress: Callable[[str, int, int], None] = field(default=lambda what, done, total: None)

    @property
    def writes(self) -> bool:
        """Whether this process writes results; under torchrun, only the first does."""
        return processes.rank() == 0

    def train(
        self,
        phase: str,
        make_recipe: Callable[[], R],
        options: RecipeOptions,
        identity: Mapping[str, Any] | None = None,
    ) -> Trained[R]:
        """Run the loop, with a checkpoint in `out` that is named after `phase`."""
        return train(
            make_recipe,
            Schedule(
                options.steps,
                options.learning_rate,
                seed=self.seed,
                check_every=options.check_every,
                device=self.device,
            ),
            checkpoint=self.out / "checkpoints" / f"{phase.replace(' ', '-')}.safetensors",
            identity={
                **options.model_dump(mode="json", exclude={"steps", "name"}),
                **(identity or {}),
            },
            on_step=lambda done: self.on_progress(f"Training the {phase}", done, options.steps),
        )


def recipe_names() -> list[str]:
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    return sorted(name.replace("_", "-") for name in modules if not name.startswith("_"))


def load_recipe(name: str) -> ModuleType:
    if name not in recipe_names():
        raise InputError(f"there is no recipe {name!r}; choose from {', '.join(recipe_names())}")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")


def run_recipe(name: str, job: Job, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Check `settings` against the recipe's options, run it, and return its summary."""
    recipe = load_recipe(name)
    try:
        options = recipe.Options.model_validate(settings)
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] == "extra_forbidden":
            cause = f"no such option; it has {', '.join(recipe.Options.model_fields)}"
        else:
            cause = first["msg"]
        raise InputError(": ".join([name, *map(str, first["loc"][:1]), cause])) from error
    with processes.process_group(processes.pick_device(job.device)):
        return dict(recipe.run(job, options))
