"""What the benchmarks of the models share."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]


def fastest_cpu_s(work: Callable[[], object], repeats: int) -> float:
    """The least processor time of several runs, which other load on the machine disturbs least."""
    taken_s = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        taken_s.append(time.process_time() - began)
    return min(taken_s)


@contextmanager
def one_thread() -> Iterator[None]:
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.inference_mode():
        yield
