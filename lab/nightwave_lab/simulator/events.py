"""When breathing fails, for how long, and in what way."""

from dataclasses import dataclass

import numpy as np

from nightwave.sleep.events import MIN_EVENT_S, EventKind
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_lab.simulator.body import Body
from nightwave_lab.simulator.draws import fitted, log_uniform, low_pass, red_noise
from nightwave_lab.simulator.person import Person
from nightwave_lab.simulator.stages import REM, WAKE, Stages


@dataclass(frozen=True)
class Dip:
    """A fall in breathing and the recovery from it. Without a kind, a scorer would pass it by."""

    onset_s: float
    duration_s: float
    # 0 where breathing simply goes on as before.
    recovery_s: float
    kind: EventKind | None
    central: bool
    # The share of quiet airflow that is left.
    flow: float


def draw_dips(
    rng: np.random.Generator, person: Person, body: Body, stages: Stages, ahi: float
) -> list[Dip]:
    """Lay cycles over the whole night, and let those where the airway is weakest happen."""
    length = len(body.stage)
    log_duration_s, spread = fitted()["log_event_s"]
    duration_s = np.exp(log_duration_s) * person.event_length * (1 + ahi / 150)
    recovery_s = np.exp(fitted()["log_recovery_s"][0] + rng.normal(0, 0.2)) / (1 + ahi / 100)
    squeeze = min(1, 0.82 * 3600 / max(ahi, 1) / (duration_s + recovery_s))
    looseness = 0.35 if person.periodic else rng.uniform(0.45, 1.1) / (1 + ahi / 150)

    cycles = []
    # Events lengthen in REM, but also towards morning and with posture.
    stretches = np.exp(
        0.15 * red_noise(rng, length, 1200)
        + rng.normal(0.15, 0.15) * np.linspace(-1, 1, length)
        + rng.normal(0, 0.12, body.posture[-1] + 1)[body.posture]
        + rng.uniform(0.05, 0.6) * (body.stage == REM)
    )
    now_s = rng.uniform(0, 40)
    while now_s < length - 150:
        # REM has none of the clockwork of other sleep.
        loose = max(looseness, 1.3) if body.stage[int(now_s)] == REM else looseness
        event_s = squeeze * duration_s * stretches[int(now_s)] * rng.lognormal(0, spread * loose)
        event_s = min(max(event_s, MIN_EVENT_S + 1), 100)
        rest_s = min(max(squeeze * recovery_s * rng.lognormal(0, 0.5 * loose), 7), 45)
        cycles.append((now_s, event_s, rest_s))
        now_s += event_s + rest_s
    if not cycles:
        return []

    at = np.array([onset_s for onset_s, _, _ in cycles], np.intp)
    pull = np.log(fitted()["events_by_stage"]) * 1.3
    pull[WAKE] = 0
    pull[REM] += person.rem_pull - 3 * person.periodic
    weakness = (
        pull[body.stage[at]]
        + person.posture_pull * rng.standard_normal(body.posture[-1] + 1)[body.posture[at]]
        + red_noise(rng, len(at), 12)
        + log_uniform(rng, 0.25, 1.6) * rng.standard_normal(len(at))
    )
    asleep = stages[at // EPOCH_S] != WAKE
    wanted = round(ahi * (stages != WAKE).sum() * EPOCH_S / 3600)
    ranked = np.sort(weakness[asleep])[::-1]
    limit = ranked[min(wanted, len(ranked)) - 1] if wanted and len(ranked) else np.inf
    # Dozing between the scored epochs of sleep keeps the cycle going, in a milder form.
    sleeping = (body.stage != WAKE) * 1.0
    dozing = np.maximum(low_pass(sleeping, 50), low_pass(sleeping[::-1], 120)[::-1])[at]
    centrality = red_noise(rng, len(at), 30)
    idle_share = log_uniform(rng, 0.003, 0.08)
    skip_share = 0.4 * rng.beta(0.35, 2)

    dips = []
    for index, (onset_s, event_s, rest_s) in enumerate(cycles):
        margin = weakness[index] - limit
        central = bool(rng.random() < person.central_share * np.exp(0.6 * centrality[index] - 0.18))
        # The long runs of severe apnea always end in arousals.
        if asleep[index] and margin >= 0 and rng.random() < person.pause_event_share - ahi / 150:
            brief_s = min(event_s, rng.uniform(MIN_EVENT_S, 25))
            dips.append(Dip(onset_s, brief_s, 0, EventKind.APNEA, True, rng.uniform(0, 0.05)))
        elif asleep[index] and margin >= 0:
            shallow = rng.random() < person.hypopnea_share * (1.25 - 0.22 * min(margin, 4))
            kind = EventKind.HYPOPNEA if shallow else EventKind.APNEA
            flow = rng.uniform(0.2, 0.58) if shallow else rng.uniform(0, 0.08)
            dips.append(Dip(onset_s, event_s, rest_s, kind, central, flow))
        elif asleep[index] and rng.random() < 0.5 * np.exp(1.5 * margin):
            dips.append(Dip(onset_s, 0.8 * event_s, rest_s, None, central, rng.uniform(0.62, 0.9)))
        elif asleep[index] and rng.random() < idle_share:
            # With no arousal, and too brief for oxygen to fall, even a deep dip is no hypopnea.
            dips.append(Dip(onset_s, rng.uniform(8, 20), 0, None, True, rng.uniform(0.3, 0.75)))
        elif asleep[index] and rng.random() < skip_share:
            # A breath or two left out, as many do in their sleep: too brief for an apnea.
            dips.append(Dip(onset_s, rng.uniform(3, 7), 0, None, True, rng.uniform(0, 0.1)))
        elif not asleep[index] and margin > -0.3 and rng.random() < 1.6 * dozing[index]:
            brief_s = min(event_s, rng.uniform(5, 15))
            dips.append(Dip(onset_s, brief_s, rest_s, None, central, rng.uniform(0.05, 0.7)))
    return dips
