"""The training loop that every recipe runs on.

A step's batch and dropout depend only on the seed, the step's number and the process, so a
resumed training ends with the weights of one that was never stopped.
"""

import json
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from nightwave.errors import InputError, NightwaveError
from nightwave_lab.training import checkpoint as checkpoints
from nightwave_lab.training import processes
from nightwave_lab.training.checkpoint import Progress, Tensors

Batch = Mapping[str, Tensor]

_WARM_UP_SHARE = 0.05
_FINAL_RATE_SHARE = 0.05
_MAX_GRADIENT_NORM = 1.0


class Update(Protocol):
    """What a recipe's `step` calls to learn from a loss."""

    def __call__(self, loss: Tensor, *networks: str) -> float:
        """Lower `loss` by one optimiser step on the named networks, or on all if none is named.

        Returns the loss averaged over the processes, so that a branch on it is taken by all.
        """
        ...


class Recipe(ABC):
    """What to train, on what, and towards what. Define `loss`, or `step` for several updates."""

    networks: Mapping[str, nn.Module]
    """The networks by name. Each gets its own optimiser, and one without trainable parameters stays
    in evaluation mode."""
    momentum = 0.9

    @abstractmethod
    def batch(self, rng: np.random.Generator) -> Batch:
        """Draw one batch.

        Args:
            rng: The only randomness that it may use.

        Returns:
            Tensors by name, which the loop moves to the device.
        """

    def loss(self, batch: Batch) -> Tensor:
        """Compute what is to be made smaller.

        Args:
            batch: A batch.

        Returns:
            The loss.
        """
        raise NotImplementedError

    def step(self, batch: Batch, update: Update) -> dict[str, float]:
        """Learn from one batch.

        Args:
            batch: The batch.
            update: Takes a step down a loss.

        Returns:
            The figures to log.
        """
        return {"loss": update(self.loss(batch))}

    def validate(self) -> float | None:
        """Score the networks on data that is held out. The best-scoring weights are kept.

        Returns:
            The score, of which higher is better, or None to keep the last weights.
        """
        return None


@dataclass(frozen=True)
class Schedule:
    """AdamW, with a short warm-up to `learning_rate` and a cosine decay.

    Raises:
        InputError: A count or the learning rate is not above 0, or the seed is negative.
    """

    steps: int
    """How many batches to learn from."""
    learning_rate: float = 1e-3
    weight_decay: float = 0.01
    seed: int = 0
    check_every: int = 100
    """Steps from one validation and checkpoint to the next."""
    device: str = "auto"
    """One of "auto", "cpu" and "cuda"."""

    def __post_init__(self) -> None:
        if min(self.steps, self.check_every) < 1 or not 0 < self.learning_rate < math.inf:
            raise InputError("steps, steps between checks and the learning rate must be above 0")
        if self.seed < 0:
            raise InputError(f"a seed is 0 or more, not {self.seed}")

    def rate_at(self, step: int) -> float:
        """Look up the learning rate.

        Args:
            step: Counted from 0.

        Returns:
            The rate at that step.
        """
        warm = min(1.0, (step + 1) / (_WARM_UP_SHARE * self.steps))
        cosine = (1 + math.cos(math.pi * step / self.steps)) / 2
        return self.learning_rate * warm * (_FINAL_RATE_SHARE + (1 - _FINAL_RATE_SHARE) * cosine)


R = TypeVar("R", bound=Recipe)


@dataclass(frozen=True)
class Trained(Generic[R]):
    """The result of a training."""

    recipe: R
    """Its networks are on the CPU, in evaluation mode, and the same in every process."""
    history: list[dict[str, float]]
    """At each check: "step", the means of the logged figures, and "validation" if there is one."""
    resumed_at_step: int
    """The step from which it went on, or 0."""


def train(
    make_recipe: Callable[[], R],
    schedule: Schedule,
    *,
    checkpoint: Path | None = None,
    identity: Mapping[str, Any] | None = None,
    on_step: Callable[[int], None] | None = None,
) -> Trained[R]:
    """Train a recipe's networks.

    Args:
        make_recipe: Builds the recipe. It is called once, with torch seeded.
        schedule: For how long, and how fast.
        checkpoint: A file from which training goes on where it stopped.
        identity: JSON that describes the data and the options.
        on_step: Is told the number of steps done, after each.

    Returns:
        The trained recipe, and its history.

    Raises:
        InputError: The device is missing, or the checkpoint is of another `identity` or another
            schedule. Only the number of steps may differ.
        NightwaveError: The loss is no longer a number.
    """
    device = processes.pick_device(schedule.device)
    fixed = {k: v for k, v in asdict(schedule).items() if k not in ("steps", "device")}
    progress = Progress(settings=json.loads(json.dumps({**fixed, **(identity or {})})))
    with processes.process_group(device), torch.random.fork_rng(devices=[]):
        torch.manual_seed(schedule.seed)
        recipe = make_recipe()
        learner = _Learner(recipe, schedule, device)
        best: Tensors = {}
        if checkpoint and checkpoint.exists():
            progress, saved = checkpoints.read(checkpoint, progress.settings)
            learner.restore(saved)
            best = saved.get("best", {})
        resumed_at_step = progress.step
        processes.broadcast(learner.weights().values())

        logged = defaultdict(list)
        for step in range(progress.step, schedule.steps):
            rng = np.random.default_rng([schedule.seed, step, processes.rank()])
            _seed_step(int(rng.integers(2**63)), device)
            learner.begin(step)
            batch = {name: tensor.to(device) for name, tensor in recipe.batch(rng).items()}
            for name, value in recipe.step(batch, learner.update).items():
                logged[name].append(value)
            progress.step = step + 1
            due = progress.step % schedule.check_every == 0 or progress.step == schedule.steps
            if due and processes.rank() == 0:
                means = {name: float(np.mean(values)) for name, values in logged.items()}
                learner.networks.eval()
                if _validate(recipe, progress, means):
                    best = {name: value.cpu().clone() for name, value in learner.weights().items()}
                if checkpoint:
                    checkpoints.write(checkpoint, progress, {**learner.state(), "best": best})
            if due:
                logged.clear()
            if on_step:
                on_step(progress.step)

        if best:
            learner.networks.load_state_dict(best)
        processes.broadcast(learner.weights().values())
        learner.networks.cpu().eval()
    return Trained(recipe, progress.history, resumed_at_step)


def _seed_step(seed: int, device: torch.device) -> None:
    # For each kind of device that is not in use, `torch.manual_seed` records a stack trace.
    if device.type == "cpu":
        torch.default_generator.manual_seed(seed)
    else:
        torch.manual_seed(seed)


def _validate(recipe: Recipe, progress: Progress, means: dict[str, float]) -> bool:
    """Add a line to the history, and say whether these are the best weights so far."""
    with torch.no_grad():
        score = recipe.validate()
    progress.history.append({"step": progress.step, **means})
    if score is None or not math.isfinite(score):
        return False
    progress.history[-1]["validation"] = score
    if progress.best_score is not None and score < progress.best_score:
        return False
    progress.best_score, progress.best_step = score, progress.step
    return True


class _Learner:
    """The networks with their optimisers.

    Gradients are averaged here, not by DistributedDataParallel, which expects one backward pass
    over fixed parameters per forward pass; adversarial recipes make several, over different ones.
    """

    def __init__(self, recipe: Recipe, schedule: Schedule, device: torch.device) -> None:
        self.networks = nn.ModuleDict(recipe.networks).to(device)
        self._schedule = schedule
        self._step = 0
        self._parameters = {
            name: trainable
            for name, network in recipe.networks.items()
            if (trainable := [p for p in network.parameters() if p.requires_grad])
        }
        self._optimisers = {
            name: torch.optim.AdamW(
                parameters,
                betas=(recipe.momentum, 0.999),
                weight_decay=schedule.weight_decay,
                foreach=True,
            )
            for name, parameters in self._parameters.items()
        }

    def begin(self, step: int) -> None:
        self._step = step
        for name, network in self.networks.items():
            network.train(name in self._optimisers)
        for optimiser in self._optimisers.values():
            optimiser.param_groups[0]["lr"] = self._schedule.rate_at(step)

    def update(self, loss: Tensor, *networks: str) -> float:
        names = networks or tuple(self._optimisers)
        parameters = [parameter for name in names for parameter in self._parameters[name]]
        found = torch.autograd.grad(loss, parameters, materialize_grads=True)
        gradients = [gradient.contiguous().clone() for gradient in found]
        mean_loss = loss.detach().clone()
        processes.average([mean_loss, *gradients])
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.grad = gradient
        for name in names:
            norm = nn.utils.clip_grad_norm_(self._parameters[name], _MAX_GRADIENT_NORM)
            if not (norm + mean_loss).isfinite():
                raise NightwaveError(
                    f"training diverged at step {self._step + 1}; try a lower learning rate"
                )
            self._optimisers[name].step()
        return float(mean_loss)

    def weights(self) -> Tensors:
        return self.networks.state_dict()

    def state(self) -> dict[str, Tensors]:
        moments = {
            f"{name}/{index}/{key}": value
            for name, optimiser in self._optimisers.items()
            for index, entry in optimiser.state_dict()["state"].items()
            for key, value in entry.items()
        }
        return {"weights": self.weights(), "optimisers": moments}

    def restore(self, saved: Mapping[str, Tensors]) -> None:
        try:
            self.networks.load_state_dict(saved.get("weights", {}))
        except RuntimeError as error:
            raise InputError("the checkpoint is of another network; delete it") from error
        states: dict[str, dict[int, Tensors]] = defaultdict(lambda: defaultdict(dict))
        for path, value in saved.get("optimisers", {}).items():
            name, index, key = path.rsplit("/", 2)
            states[name][int(index)][key] = value
        for name, optimiser in self._optimisers.items():
            optimiser.load_state_dict({**optimiser.state_dict(), "state": dict(states[name])})
