"""Working together under torchrun. In a lone process every function here does nothing."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib import import_module

import torch
import torch.distributed as dist
from torch import Tensor

from nightwave.errors import InputError

# The others wait while the first process validates, which takes long on a large cohort.
_TIMEOUT = timedelta(hours=6)


def rank() -> int:
    return int(os.environ.get("RANK", 0)) if count() > 1 else 0


def count() -> int:
    return int(os.environ.get("WORLD_SIZE", 1))


def pick_device(wanted: str) -> torch.device:
    """The device to train on; `auto` is this process's own GPU where there is one, else the CPU."""
    if wanted == "auto":
        wanted = "cuda" if torch.cuda.is_available() else "cpu"
    if wanted == "cuda":
        wanted = f"cuda:{os.environ.get('LOCAL_RANK', 0)}"
    try:
        return torch.zeros(1, device=wanted).device
    except (AssertionError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"cannot train on the device {wanted!r}: {cause}") from error


@contextmanager
def process_group(device: torch.device) -> Iterator[None]:
    """Be in the process group. Enter this once around several trainings in a row."""
    if count() == 1 or dist.is_initialized():
        yield
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    # Optimisers import this. Imported later, it would keep the group as a default argument, and the
    # group's threads could then abort the process as it exits.
    import_module("torch.distributed.nn")
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=_TIMEOUT)
    try:
        yield
    finally:
        dist.destroy_process_group()


def average(tensors: list[Tensor]) -> None:
    """Replace each tensor by its mean over the processes."""
    if count() == 1:
        return
    flat = torch.cat([tensor.flatten() for tensor in tensors])
    dist.all_reduce(flat)
    means = (flat / count()).split([tensor.numel() for tensor in tensors])
    for tensor, mean in zip(tensors, means, strict=True):
        tensor.copy_(mean.view_as(tensor))


def broadcast(tensors: Iterable[Tensor]) -> None:
    """Overwrite each tensor with the first process's."""
    if count() > 1:
        for tensor in tensors:
            dist.broadcast(tensor, src=0)


def barrier() -> None:
    """Wait until every process has come this far."""
    if count() > 1:
        dist.barrier()
