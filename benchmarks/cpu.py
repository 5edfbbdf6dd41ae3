"""What the benchmarks of the models share."""

import argparse
import json
import time
from collections.abc import Callable, Mapping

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


def run(
    description: str | None, measure: Callable[[int], Mapping[str, object]], **size: int
) -> None:
    """Measure on one thread and print. `size` names the one option, and gives its default."""
    ((option, default),) = size.items()
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(f"--{option}", type=int, default=default)
    options = parser.parse_args()
    if getattr(options, option) < 1:
        parser.error(f"--{option} is at least 1")
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.inference_mode():
        results = measure(getattr(options, option))
    print(json.dumps(results, indent=None if options.json else 2))
