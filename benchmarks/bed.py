"""Bed discovery and time in bed, on simulated homes that were not used for fitting."""

from typing import Any

import numpy as np

from benchmarks._command import main
from nightwave.errors import InputError
from nightwave.signal.windows import runs
from nightwave.sleep.room import bed_recording, discover_beds
from nightwave.sleep.room.discovery import DAYS
from nightwave_cli.output import progress
from nightwave_lab.radar.homes import simulate_home
from nightwave_lab.radar.routines import DAY_S

FIRST_SEED = 1000


def measure(homes: int = 6, seed: int = FIRST_SEED) -> dict[str, Any]:
    """Beds are discovered in a home's first week, and time in bed is taken on the day after."""
    if homes < 1 or seed < FIRST_SEED:
        raise InputError(f"--homes is at least 1; seeds below {FIRST_SEED} are kept for fitting")
    beds = found = false_beds = stays = stays_found = 0
    errors_min, misplaced_min = [], []
    with progress("Simulating homes", homes) as advance:
        for index in range(homes):
            home = simulate_home(seed + index, DAYS + 1, beds=1 + index % 2)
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


if __name__ == "__main__":
    main(__doc__, measure)
