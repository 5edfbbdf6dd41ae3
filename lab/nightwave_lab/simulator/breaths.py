"""The night, breath by breath."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nightwave.signal.windows import Floats
from nightwave.sleep.events import MIN_EVENT_S, Cause, Event, EventKind
from nightwave_lab.simulator.body import Body, move
from nightwave_lab.simulator.draws import red_noise
from nightwave_lab.simulator.events import Dip
from nightwave_lab.simulator.person import Person
from nightwave_lab.simulator.stages import REM, WAKE


@dataclass(frozen=True, eq=False)
class Breaths:
    """A night's breaths. Depths are in quiet breaths; an obstruction has effort but no flow."""

    onset_s: Floats
    inspiration_s: Floats
    expiration_s: Floats
    flow: Floats
    effort: Floats
    # The volume left in the lungs after the breath.
    level: Floats

    def wave(self, time_s: Floats, depth: Floats, *, level: float = 1.0) -> Floats:
        index = np.searchsorted(self.onset_s, time_s, side="right") - 1
        since_s = time_s - self.onset_s[index]
        rising = (since_s / self.inspiration_s[index]).clip(0, 1)
        falling = ((since_s - self.inspiration_s[index]) / self.expiration_s[index]).clip(0, 1)
        # Breathing in is driven and even; breathing out is passive, and tails off.
        shape = rising**2 * (3 - 2 * rising) * (1 - falling) ** 3 * (1 + 3 * falling)
        return np.asarray(
            depth[index] * shape + level * np.interp(time_s, self.onset_s, self.level)
        )


def draw_breaths(
    rng: np.random.Generator, person: Person, body: Body, dips: list[Dip]
) -> tuple[Breaths, list[Event]]:
    """Draw the breaths, apply the dips to them, and return the events that result."""
    # Straining against the airway makes breathing less even, and in many people faster.
    ragged, hurried = rng.uniform(0.02, 0.16), rng.normal(0.05, 0.11)
    for dip in dips:
        end = int(dip.onset_s + dip.duration_s)
        if dip.kind and dip.recovery_s and not person.periodic:
            body.log_period_s[end : end + 10] -= rng.normal(0.1, 0.12)
            cycle = slice(int(dip.onset_s), end + int(dip.recovery_s))
            body.log_period_s[cycle] -= hurried
            body.period_spread[cycle] += ragged
    onset_s, period_s, sighing, timing = _timing(rng, body)
    at = onset_s.astype(np.intp).clip(0, len(body.stage) - 1)
    count = len(at)

    # A longer breath tends to be a deeper one.
    link = rng.uniform(0.1, 0.6)
    swing = link * timing + math.sqrt(1 - link**2) * red_noise(rng, count, rng.uniform(0.5, 2.5))
    depth = np.exp(body.log_depth[at] + body.depth_spread[at] * swing.clip(-3, 3))
    depth[sighing] *= rng.uniform(1.8, 3.8, len(sighing))
    for later in (1, 2, 3):
        depth[(sighing + later).clip(max=count - 1)] *= 1 - 0.3 / later

    share = person.inspiration_share * np.exp(
        0.7 * body.period_spread[at] * rng.standard_normal(count)
        + 0.06 * red_noise(rng, count, 200)
    )
    inspiration_s = share.clip(0.2, 0.62) * period_s
    breaths = Breaths(
        onset_s=onset_s,
        inspiration_s=inspiration_s,
        expiration_s=(period_s - inspiration_s) * (1 - person.pause_share),
        flow=depth,
        effort=depth.copy(),
        level=rng.uniform(0.1, 1.3) * body.depth_spread[at] * red_noise(rng, count, 4),
    )
    trapping = rng.uniform(0, 1.2) * (rng.random() < 0.6)
    thrashing = rng.beta(0.7, 1.5)
    events = []
    for dip in dips:
        event = _apply(rng, person, breaths, dip, trapping)
        if event:
            events.append(event)
            if dip.recovery_s and not person.periodic and rng.random() < thrashing:
                move(rng, body, int(event.end_s), rng.uniform(2, 8), rng.lognormal(-0.2, 0.6))
    return breaths, events


def _timing(
    rng: np.random.Generator, body: Body
) -> tuple[Floats, Floats, NDArray[np.intp], Floats]:
    """Onsets, lengths without the pause after, which breaths are sighs, and the timing noise."""
    length = len(body.stage)
    log_period_s, spread = body.log_period_s.tolist(), body.period_spread.tolist()
    most = length + 10
    # Real breaths stray far more often than a normal distribution allows.
    noise = red_noise(rng, most, rng.uniform(0.3, 1.3)) * rng.lognormal(-0.1, 0.3, most)
    noise = noise.clip(-3.5, 3.5)
    shocks, draws = noise.tolist(), rng.random(most).tolist()
    onsets_s: list[float] = []
    periods_s, sighs = [], []
    now_s = -rng.uniform(0, 3)
    while now_s < length:
        index, second = len(onsets_s), max(int(now_s), 0)
        period_s = math.exp(log_period_s[second] + spread[second] * shocks[index])
        period_s, pause_s = min(max(period_s, 1.3), 12), 0.0
        if draws[index] < body.sigh[second] * period_s:
            sighs.append(index)
            period_s *= rng.uniform(1.2, 1.7)
            pause_s = min(rng.exponential(2.0), 7)
        elif 1 - draws[index] < body.hold[second] * period_s:
            longest_s = {WAKE: 16, REM: 7}.get(int(body.stage[second]), 5)
            pause_s = min(rng.lognormal(1.0, 0.7), longest_s)
        onsets_s.append(now_s)
        periods_s.append(period_s)
        now_s += period_s + pause_s
    return np.array(onsets_s), np.array(periods_s), np.array(sighs, np.intp), noise[: len(onsets_s)]


def _apply(
    rng: np.random.Generator, person: Person, breaths: Breaths, dip: Dip, trapping: float
) -> Event | None:
    onset_s = breaths.onset_s
    first = int(np.searchsorted(onset_s, dip.onset_s))
    if first >= len(onset_s):
        return None
    end_s = onset_s[first] + max(dip.duration_s - 2, MIN_EVENT_S if dip.kind else 1)
    last = int(np.searchsorted(onset_s, end_s))
    if last >= len(onset_s):
        return None

    progress = np.linspace(0, 1, last - first)
    flow = np.full(len(progress), dip.flow)
    if dip.recovery_s:
        flow += (1 - dip.flow) * rng.uniform(0, 0.35) * np.exp(-6 * progress)
    effort = flow
    if not dip.central:
        usual = person.obstructed_effort * rng.lognormal(0, 0.25)
        # Effort mounts until it wakes the sleeper; some obstructions begin with none at all.
        against = usual * np.interp(progress, (0, 1), (rng.uniform(0.2, 1), rng.uniform(0.9, 1.5)))
        effort = flow + (1 - flow) * against * (0.5 if dip.kind is EventKind.HYPOPNEA else 1)
        effort *= rng.lognormal(0, 0.2, len(effort))
    breaths.flow[first:last] *= flow
    breaths.effort[first:last] *= effort
    breaths.level[first:last] = breaths.level[first:last] * dip.flow - 0.3 * trapping * (1 - flow)

    if dip.recovery_s:
        _recover(rng, person, breaths, dip, last, trapping)
    if dip.kind is None:
        return None
    cause = Cause.CENTRAL if dip.central else Cause.OBSTRUCTIVE
    return Event(float(onset_s[first]), float(onset_s[last] - onset_s[first]), dip.kind, cause)


def _recover(
    rng: np.random.Generator, person: Person, breaths: Breaths, dip: Dip, last: int, trapping: float
) -> None:
    onset_s = breaths.onset_s
    after = slice(last, int(np.searchsorted(onset_s, onset_s[last] + dip.recovery_s + 4)))
    since_s = onset_s[after] - onset_s[last]
    gain = (person.recovery_depth * rng.lognormal(0, 0.2)) ** (1 - dip.flow)
    if person.periodic:
        arch = np.sin(np.pi * (since_s + 2.5) / (dip.recovery_s + 7)).clip(0.15)
        boost = 1 + (gain * arch - 1) * (1 - dip.flow)
    else:
        peak_s = rng.uniform(0, 5)
        boost = gain ** np.exp(-(((since_s - peak_s) / rng.uniform(5, 12)) ** 2))
    breaths.flow[after] *= boost
    breaths.effort[after] *= boost
    breaths.level[after] += trapping * (boost - 1).clip(0)
