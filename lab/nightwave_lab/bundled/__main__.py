"""Train the bundled model, evaluate it on the real nights, and write it with its card."""

import argparse
import sys
from pathlib import Path

import torch

from nightwave.errors import NightwaveError
from nightwave_lab.bundled.training import Plan, train_bundle


def _show(task: str, done: int, total: int) -> None:
    if done == total or done % 100 == 0:
        print(f"{task}: {done} of {total}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m nightwave_lab.bundled", description=__doc__)
    parser.add_argument("--reference-data", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True, help="the bundle's folder")
    parser.add_argument("--nights", type=int, default=Plan.nights, help="nights to simulate")
    parser.add_argument(
        "--steps",
        type=int,
        default=Plan.steps,
        help="steps for each full-night stager; the others take twice as many",
    )
    parser.add_argument("--seed", type=int, default=Plan.seed)
    options = parser.parse_args()
    if min(options.nights, options.steps) < 1 or options.seed < 0:
        parser.error("--nights and --steps are at least 1, and --seed at least 0")
    # The order of sums, and so the weights, would depend on the number of threads.
    torch.set_num_threads(1)
    plan = Plan(options.nights, options.steps, options.seed)
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        bundle = train_bundle(options.reference_data, plan, _show)
        bundle.save(options.out)
    except (NightwaveError, OSError) as error:
        sys.exit(f"error: {error}")
    print(bundle.card.verdict)


if __name__ == "__main__":
    main()
