"""Bed discovery and time in bed, on simulated homes that were not used for fitting."""

import argparse
import json
from typing import Any

import numpy as np

from nightwave.signal.windows import runs
from nightwave.sleep.room import bed_recording, discover_beds
from nightwave.sleep.room.discovery import DAYS
from nightwave_cli.output import progress
from nightwave_lab.radar.homes import simulate_home
from nightwave_lab.radar.routines import DAY_S

FIRST_SEED = 1000


def measure(homes: int, first_seed: int = FIRST_SEED) -> dict[str, Any]:
    """Beds are discovered in a home's first week, and time in bed is taken on the day after."""
    beds = found = false_beds = stays = stays_found = 0
    errors_min, misplaced_min = [], []
    with progress("Simulating homes", homes) as advance:
        for index in range(homes):
            home = simulate_home(first_seed + index, DAYS + 1, beds=1 + index % 2)
            areas = discover_beds(home.summaries(DAYS))
            own = {home.bed_under(area): area for area in areas}
            own.pop(None, None)
            beds += len(home.beds)
            found += len(own)
            false_beds += len(areas) - len(own)
            day = home.between(DAYS * DAY_S, (DAYS + 1) * DAY_S)
            per_min = 60 * day.rate_hz
            for number, bed in enumerate(home.beds):
                truth = bed.present[-len(day.values) :]
                # A bed that was not found costs its whole time in bed.
                present = bed_recording(day, own[number], areas).present if number in own else None
                present = np.zeros_like(truth) if present is None else present
                errors_min.append(abs(int(present.sum()) - int(truth.sum())) / per_min)
                misplaced_min.append(np.count_nonzero(present != truth) / per_min)
                stays += len(runs(truth))
                stays_found += len(runs(present))
            advance(index + 1)
    return {
        "simulated": True,
        "homes": homes,
        "beds": beds,
        "beds_found": found,
        "false_beds": false_beds,
        "tib_error_min": round(float(np.mean(errors_min)), 2),
        "worst_tib_error_min": round(float(np.max(errors_min)), 2),
        "misplaced_min": round(float(np.mean(misplaced_min)), 2),
        "stays": stays,
        "stays_found": stays_found,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--homes", type=int, default=6)
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first home's seed")
    options = parser.parse_args()
    if options.homes < 1 or options.seed < FIRST_SEED:
        parser.error(f"--homes is at least 1; seeds below {FIRST_SEED} are kept for fitting")
    results = measure(options.homes, options.seed)
    lines = (f"{key:<22}{value}" for key, value in results.items())
    print(json.dumps(results) if options.json else "\n".join(lines))


if __name__ == "__main__":
    main()
