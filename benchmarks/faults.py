"""Simulated nights through a real stack while its processes are killed, or flooded."""

import argparse
import json
import sys
from typing import Any

from benchmarks._faults import kills, outage, takeover, ward
from nightwave_cli.foreground import interrupt_on_signals
from nightwave_cli.smoke import temporary_stack

_PARTS = ("kills", "takeover", "outage")
_MUST_BE_ZERO = (
    "samples_lost",
    "samples_duplicated",
    "reports_missing",
    "reports_different",
    "live_epochs_missing",
    "takeover_gaps",
    "outage_samples_lost",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--only", choices=_PARTS)
    parser.add_argument("--kills", type=int, default=4 * len(kills.VICTIMS))
    parser.add_argument("--beds", type=int, default=12, help="four times as many in the outage")
    parser.add_argument("--hours", type=float, default=4, help="of the longest night")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if min(options.kills, options.beds) < 1 or options.seed < 0 or not 0.5 <= options.hours <= 24:
        parser.error("--kills and --beds are at least 1, --seed at least 0, --hours 0.5 to 24")
    interrupt_on_signals()
    parts = [options.only] if options.only else _PARTS
    size = {"hours": options.hours, "seed": options.seed}
    results: dict[str, Any] = {"simulated": True, "seed": options.seed}
    with temporary_stack(**ward.HURRIED) as (stack, api):
        if "kills" in parts:
            results |= kills.measure(stack, api, beds=options.beds, kills=options.kills, **size)
        if "takeover" in parts:
            results |= takeover.measure(stack, api, seed=options.seed)
        if "outage" in parts:
            results |= outage.measure(stack, api, beds=4 * options.beds, **size)
    lines = (f"{key:<28}{value}" for key, value in results.items())
    print(json.dumps(results) if options.json else "\n".join(lines))
    if broken := [key for key in _MUST_BE_ZERO if results.get(key)]:
        sys.exit(f"not zero: {', '.join(broken)}")


if __name__ == "__main__":
    main()
