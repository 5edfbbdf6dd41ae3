"""Train the bundled model, evaluate it on the real nights, and write it with its card."""

import argparse
import sys
from pathlib import Path

import torch

from nightwave.errors import NightwaveError
from nightwave.models.bundle import load_bundle
from nightwave_lab.bundled.evaluations import SIMULATED_NIGHTS, evaluated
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
    parser.add_argument(
        "--first-phase", type=Path, help="a bundle that has had the first phase, to go on from"
    )
    parser.add_argument(
        "--card-only", action="store_true", help="train nothing: evaluate the bundle in --out again"
    )
    options = parser.parse_args()
    if min(options.nights, options.steps) < 1 or options.seed < 0:
        parser.error("--nights and --steps are at least 1, and --seed at least 0")
    # The order of sums, and so the weights, would depend on the number of threads.
    torch.set_num_threads(1)
    plan = Plan(options.nights, options.steps, options.seed)
    try:
        if options.card_only:
            bundle = evaluated(load_bundle(options.out), options.reference_data, SIMULATED_NIGHTS)
        else:
            options.out.mkdir(parents=True, exist_ok=True)
            first_phase = load_bundle(options.first_phase) if options.first_phase else None
            bundle = train_bundle(options.reference_data, plan, _show, first_phase)
        bundle.save(options.out)
    except (NightwaveError, OSError) as error:
        sys.exit(f"error: {error}")
    print(bundle.card.verdict)


if __name__ == "__main__":
    main()
