"""How one person breathes.

The ranges are deliberately wider than any one study's: a model should meet nothing in a real
bedroom that it has not met here. Arrays have an entry per stage: wake, N1, N2, N3, REM.
"""

from dataclasses import dataclass

import numpy as np

from nightwave.signal.windows import Floats
from nightwave_lab.simulator.draws import log_uniform


@dataclass(frozen=True, eq=False)
class Person:
    ahi: float
    log_period_s: Floats
    log_depth: Floats
    # Logs of the breath-to-breath coefficients of variation.
    log_period_spread: Floats
    log_depth_spread: Floats
    # Above 0, most wake is fidgety; below, most is spent lying still.
    restlessness: float
    arousals_per_h: float
    # The share of light sleep spent in runs of arousals, as with periodic limb movements.
    cyclic_share: float
    sighs_per_h: float
    inspiration_share: float
    pause_share: float
    central_share: float
    hypopnea_share: float
    # The share of events that are a plain pause, with no arousal and no deeper breath after it.
    pause_event_share: float
    # Multiples of the usual event length, and of a quiet breath.
    event_length: float
    recovery_depth: float
    # How much of a quiet breath the body still moves against a closed airway.
    obstructed_effort: float
    # How strongly REM and posture attract events.
    rem_pull: float
    posture_pull: float
    # Central events wax and wane smoothly, as in heart failure.
    periodic: bool


def draw_person(rng: np.random.Generator) -> Person:
    low, high = ((0, 2), (2, 8), (8, 30), (30, 55), (55, 95))[
        rng.choice(5, p=(0.3, 0.17, 0.23, 0.15, 0.15))
    ]
    # Breathing is steadiest in N3 and least steady in REM and wake; by how much is personal.
    irregularity = np.array(
        [
            rng.uniform(0.25, 1.0),
            rng.uniform(0.2, 0.6),
            0,
            -rng.uniform(0.2, 0.7),
            rng.uniform(0.4, 1.15),
        ]
    )
    steadiness = rng.normal(0, 0.3)
    periodic = bool(rng.random() < 0.08)
    return Person(
        ahi=rng.uniform(low, high),
        log_period_s=np.log(60 / np.clip(rng.lognormal(np.log(15), 0.2), 8.5, 27))
        - rng.normal((0.05, 0.0, 0, 0.015, 0.07), (0.11, 0.03, 0.01, 0.035, 0.08)),
        log_depth=rng.normal((0.12, 0, 0, 0.03, -0.2), (0.22, 0.08, 0.02, 0.1, 0.2)),
        log_period_spread=np.log(0.08)
        + steadiness
        + rng.normal(0, 0.18)
        + irregularity * rng.uniform(0.7, 1.1)
        + rng.normal(0, 0.1, 5),
        log_depth_spread=np.log(0.085)
        + steadiness
        + rng.normal(0, 0.2)
        + irregularity * rng.uniform(0.7, 1.2)
        + rng.normal(0, 0.1, 5),
        restlessness=rng.normal(0, 0.7),
        arousals_per_h=log_uniform(rng, 3, 22),
        cyclic_share=rng.beta(0.6, 4),
        sighs_per_h=log_uniform(rng, 0.5, 5),
        inspiration_share=rng.uniform(0.3, 0.48),
        pause_share=rng.uniform(0, 0.4),
        central_share=0.95 if periodic else rng.beta(0.5, 1.8),
        hypopnea_share=rng.beta(2.0, 1.3),
        pause_event_share=0 if periodic else rng.beta(0.25, 1.5),
        event_length=rng.lognormal(0.08, 0.27),
        recovery_depth=log_uniform(rng, 1.2, 3.8),
        obstructed_effort=log_uniform(rng, 0.12, 0.65),
        rem_pull=rng.normal(0.5, 1.2),
        posture_pull=rng.uniform(0.2, 1.8),
        periodic=periodic,
    )
