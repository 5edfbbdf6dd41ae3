"""What the body does, second by second: its drive to breathe, arousals, movements and postures."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, ndtr

from nightwave.signal.windows import Floats
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_lab.simulator.draws import low_pass, red_noise
from nightwave_lab.simulator.person import Person
from nightwave_lab.simulator.stages import N1, N2, N3, REM, WAKE, Stages


@dataclass(frozen=True, eq=False)
class Body:
    """The state of the body through a night. Every array has one entry for each second."""

    stage: Stages
    log_period_s: Floats
    log_depth: Floats
    period_spread: Floats
    depth_spread: Floats
    # Chances per second of a sigh, and of a breath held to swallow, speak or turn.
    sigh: Floats
    hold: Floats
    # In quiet breaths.
    movement: Floats
    # From 0 to 1: wide awake, and talking, reading or shifting about without a break.
    busy: Floats
    # Counts up at each change of posture.
    posture: NDArray[np.intp]


def draw_body(rng: np.random.Generator, person: Person, stages: Stages) -> Body:
    length = len(stages) * EPOCH_S
    # Stages change at any second; only their scoring keeps to the epoch grid.
    edges = np.arange(len(stages) + 1) * EPOCH_S
    edges[1:-1] += rng.integers(-12, 13, len(stages) - 1)
    stage = stages.repeat(np.diff(edges))
    awake, dreaming = low_pass((stage == WAKE) * 1.0, 6), low_pass((stage == REM) * 1.0, 25)

    # A scorer's N2 and N3 flicker around one EEG threshold; breathing follows the depth beneath.
    deep = gaussian_filter1d((stages == N3) * 1.0, rng.uniform(1.5, 5)).repeat(EPOCH_S)
    deep = np.where(np.isin(stage, (N2, N3)), deep, 0)
    unsettled = low_pass(np.isin(stage, (WAKE, N1)).astype(float), rng.uniform(40, 200))

    def by_stage(values: Floats) -> Floats:
        nrem = values[N2] + deep * (values[N3] - values[N2]) + unsettled * (values[N1] - values[N2])
        track = np.where(stage == N1, values[N1], nrem)
        track += dreaming * (values[REM] - track)
        return np.asarray(track + awake * (values[WAKE] - track))

    # People lie stiller as they are about to fall asleep.
    drowsy = low_pass((stage != WAKE)[::-1] * 1.0, 150)[::-1]
    activity = awake * expit(2 * (person.restlessness + red_noise(rng, length, 200) - 1.2 * drowsy))
    busy = (
        activity * low_pass(awake, 45) * expit(3 * red_noise(rng, length, 150) + rng.normal(0, 1.5))
    )
    # Bursts of eye movement make REM breathing fast, shallow and ragged in spells.
    phasic = dreaming * (expit(2.5 * red_noise(rng, length, 40) - 0.7) - 0.4)
    irregular = 0.16 * red_noise(rng, length, 900) + 0.14 * red_noise(rng, length, 90)
    irregular += rng.uniform(0.5, 1.1) * activity + rng.uniform(0.4, 1.2) * phasic
    loose = 0.012 + 0.05 * dreaming + 0.05 * awake + 0.1 * activity

    body = Body(
        stage=stage,
        log_period_s=by_stage(person.log_period_s)
        + rng.uniform(0.015, 0.05) * red_noise(rng, length, 4000)
        + rng.normal(0.04, 0.05) * np.minimum(np.arange(length) / 20000, 1)
        + loose * rng.uniform(0.6, 1.4) * red_noise(rng, length, 80)
        - rng.uniform(0, 0.25) * phasic,
        log_depth=by_stage(person.log_depth)
        + 0.08 * red_noise(rng, length, 1500)
        + 1.5 * loose * red_noise(rng, length, 60)
        - rng.uniform(0, 0.5) * phasic
        + 0.4 * busy * red_noise(rng, length, 15),
        period_spread=np.exp(by_stage(person.log_period_spread) + irregular).clip(max=0.45)
        + 0.2 * busy,
        depth_spread=np.exp(
            by_stage(person.log_depth_spread) + irregular + 0.12 * red_noise(rng, length, 400)
        ).clip(max=0.55)
        + 0.2 * busy,
        sigh=person.sighs_per_h / 3600 * np.array([4, 2.5, 1, 0.3, 0.5])[stage],
        hold=(8 * awake + 50 * activity + 120 * busy + 10 * dreaming + 25 * phasic + 0.4)
        * (rng.lognormal(0, 0.5) / 3600),
        movement=np.zeros(length),
        busy=busy,
        posture=np.zeros(length, np.intp),
    )
    _wax_and_wane(rng, body, unsettled * (1 - activity) * (1 - dreaming))
    _arouse(rng, person, body, activity)
    _arouse_in_cycles(rng, person, body)
    return body


def move(rng: np.random.Generator, body: Body, onset_s: int, length_s: float, size: float) -> None:
    """Add a movement to the body, in place."""
    span = body.movement[onset_s : onset_s + max(2, round(length_s))]
    span += size * rng.lognormal(0, 0.5, len(span))


def _wax_and_wane(rng: np.random.Generator, body: Body, drifting: Floats) -> None:
    """Add the slow swings of depth that come at the edge of sleep."""
    length = len(drifting)
    phase = np.cumsum(np.exp(0.3 * red_noise(rng, length, 60))) * 2 * np.pi / rng.uniform(28, 70)
    strength = rng.uniform(0, 0.2) * expit(2 * red_noise(rng, length, 300))
    body.log_depth[:] += (drifting + 0.2) * strength * np.sin(phase)


def _arouse_in_cycles(rng: np.random.Generator, person: Person, body: Body) -> None:
    """Deep breaths every half minute or so, with nothing wrong between them: not apnea."""
    length = len(body.stage)
    cycling = (ndtr(red_noise(rng, length, 900)) < person.cyclic_share) & np.isin(
        body.stage, (N1, N2)
    )
    gaps_s = rng.uniform(22, 55) * rng.lognormal(0, rng.uniform(0.2, 0.5), length // 20)
    onsets = gaps_s.cumsum().astype(np.intp)
    onsets = onsets[onsets < length - 30]
    strength, kicks = rng.uniform(0.3, 1.0), rng.beta(0.6, 1.5)
    for onset in onsets[cycling[onsets]].tolist():
        surge = np.exp(-(((np.arange(30) - 6) / rng.uniform(3, 8)) ** 2))
        body.log_depth[onset : onset + 30] += strength * rng.lognormal(0, 0.3) * (surge - 0.2)
        body.period_spread[onset : onset + 30] += 0.06 * surge
        if rng.random() < kicks:
            move(rng, body, onset + 3, rng.uniform(2, 5), rng.lognormal(-0.7, 0.6))


def _arouse(rng: np.random.Generator, person: Person, body: Body, activity: Floats) -> None:
    stage, length = body.stage, len(body.stage)
    before = np.roll(stage, 1)
    changed = stage != before
    chance = person.arousals_per_h / 3600 * np.array([0, 2.2, 0.9, 0.15, 0.5])[stage]
    chance[changed & (stage == N2) & np.isin(before, (N3, REM))] = 0.15
    chance[changed & (stage == N1) & (before != WAKE)] = 0.7
    chance[changed & (stage == WAKE)] = 0.95
    fidgeting = rng.random(length) < (0.1 * (stage == WAKE) + activity) * rng.uniform(8, 50) / 3600
    stirs = rng.uniform(0.15, 0.5)

    for onset in np.flatnonzero((rng.random(length) < chance) | fidgeting).tolist():
        awake = stage[onset] == WAKE
        span_s = rng.uniform(5, 16)
        since = np.arange(min(80, length - onset)) / span_s
        surge, span = np.exp(-(since**2)), slice(onset, onset + len(since))
        undershoot = rng.uniform(0, 0.5) * np.exp(-((since - 2.3) ** 2))
        body.log_depth[span] += rng.uniform(0.15, 0.8) * (surge - undershoot)
        body.log_period_s[span] += rng.normal(-0.05, 0.15) * surge
        body.period_spread[span] += 0.12 * np.exp(-since / 1.5)
        body.depth_spread[span] += 0.12 * np.exp(-since / 2)
        if rng.random() < (0.75 if awake else stirs * (1.6 if changed[onset] else 0.7)):
            length_s = min(rng.lognormal(np.log(9 if awake else 5), 0.6), 45 if awake else 14)
            move(rng, body, onset, length_s, rng.lognormal(0.5 if awake else 0, 0.8))
            if length_s > 6 and rng.random() < 0.45:
                body.posture[onset + round(length_s / 2) :] += 1
