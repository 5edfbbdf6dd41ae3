"""Simulated nights through a real stack while its processes are killed, or flooded."""

from contextlib import ExitStack
from typing import Any, Literal

from benchmarks._command import main
from benchmarks._faults import outage, takeover, ward
from benchmarks._faults.kills import VICTIMS, KillPlan, measure_kills
from benchmarks._faults.mosquitto import run_mosquitto
from nightwave.errors import InputError
from nightwave_cli.foreground import interrupt_on_signals
from nightwave_cli.smoke import temporary_stack

_MUST_BE_ZERO = (
    "samples_lost",
    "samples_duplicated",
    "reports_missing",
    "reports_different",
    "live_epochs_missing",
    "takeover_gaps",
    "outage_samples_lost",
)


def measure(
    only: Literal["all", "kills", "takeover", "outage"] = "all",
    broker: Literal["embedded", "mosquitto"] = "embedded",
    kills: int = 4 * len(VICTIMS),
    victims: str = ",".join(VICTIMS),
    pause_s: float = 4,
    beds: int = 12,
    hours: float = 4,
    seed: int = 1,
) -> dict[str, Any]:
    """`pause_s` is the longest wait between kills, and `hours` the longest night.

    The outage has four times as many beds.
    """
    if min(kills, beds) < 1 or not 0.5 <= hours <= 24:
        raise InputError("--kills and --beds are at least 1, and --hours is from 0.5 to 24")
    plan = KillPlan(kills, victims.split(","), pause_s)
    if not set(plan.victims) <= set(VICTIMS):
        raise InputError(f"--victims are some of {','.join(VICTIMS)}")
    interrupt_on_signals()
    results: dict[str, Any] = {"simulated": True, "seed": seed, "broker": broker}
    with ExitStack() as running:
        settings: dict[str, object] = dict(ward.HURRIED)
        mosquitto = None
        if broker == "mosquitto":
            settings["mqtt_url"], mosquitto = running.enter_context(run_mosquitto())
        stack, api = running.enter_context(temporary_stack(**settings))
        broker_supervisor = mosquitto or stack.supervisor
        if only in ("all", "kills"):
            results |= measure_kills(
                stack, api, broker_supervisor, plan, beds=beds, hours=hours, seed=seed
            )
        if only in ("all", "takeover"):
            results |= takeover.measure(stack, api, seed=seed)
        if only in ("all", "outage"):
            results |= outage.measure(
                stack, api, broker_supervisor, beds=4 * beds, hours=hours, seed=seed
            )
    return results


if __name__ == "__main__":
    main(__doc__, measure, _MUST_BE_ZERO)
