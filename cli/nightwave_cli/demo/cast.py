"""The demo's patients: how each sleeps on each night, counted back from tonight (0)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

CPAP_DAYS_AGO = 10
CBTI_DAYS_AGO = 14


class Sleep(NamedTuple):
    # Hours from midnight.
    to_bed_h: float = -1
    up_h: float = 6.75
    ahi: float = 2
    latency_min: float = 12
    efficiency_percent: float = 91


@dataclass(frozen=True)
class Case:
    name: str
    # The simulator's seed for their way of breathing.
    person: int
    sleep: Callable[[int], Sleep]
    nights: int = 7
    treatment: tuple[str, str, int] | None = None
    # Days since their device last worked.
    silent_days: int = 0
    has_oximeter: bool = False
    # The questionnaire, its total, and how many days ago it was filled in.
    questionnaires: tuple[tuple[str, int, int], ...] = ()


def _insomnia(days_ago: int) -> Sleep:
    if days_ago > CBTI_DAYS_AGO:
        return Sleep(-1.5, 7.25, latency_min=70, efficiency_percent=64)
    progress = 1 - days_ago / CBTI_DAYS_AGO
    to_bed_h = 0.25 if days_ago > CBTI_DAYS_AGO - 7 else 0
    return Sleep(
        to_bed_h, 6.5, latency_min=40 - 32 * progress, efficiency_percent=80 + 15 * progress
    )


def _on_cpap(days_ago: int) -> Sleep:
    return Sleep(ahi=55, efficiency_percent=80) if days_ago > CPAP_DAYS_AGO else Sleep(ahi=3)


INSOMNIA = Case(
    "Insomnia, in CBT-I",
    20,
    _insomnia,
    21,
    ("cbti", "sleep restriction", CBTI_DAYS_AGO + 1),
    questionnaires=(("isi", 21, CBTI_DAYS_AGO + 2), ("isi", 11, 1)),
)
CAST = (
    INSOMNIA,
    Case(
        "Severe apnea, now on CPAP",
        34,
        _on_cpap,
        21,
        ("cpap", "auto, 6 to 12 cmH2O", CPAP_DAYS_AGO + 1),
        questionnaires=(("stop_bang", 6, 21), ("ess", 16, 21), ("ess", 8, 1)),
    ),
    Case(
        "Apnea, getting worse",
        29,
        lambda ago: Sleep(-1.5, 6, max(14, 48 - 3 * ago), 8, 85),
        14,
        has_oximeter=True,
        questionnaires=(("ess", 13, 7),),
    ),
    Case("Insomnia, untreated", 14, lambda _: Sleep(-1.25, 7, 2, 65, 70)),
    Case("Healthy sleeper", 32, lambda _: Sleep()),
    Case("Sensor unplugged", 22, lambda _: Sleep(-0.5, 7, ahi=7), silent_days=3),
)
