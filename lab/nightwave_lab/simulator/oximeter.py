"""Blood oxygen and heart rate for each second, and what a finger oximeter makes of them.

`traits` draws what stays the same for a person, and `rng` what changes from night to night.
"""

from collections.abc import Sequence

import numpy as np

from nightwave.signal.recording import Samples
from nightwave.signal.windows import Floats
from nightwave.sleep.events import Event
from nightwave_lab.simulator.body import Body
from nightwave_lab.simulator.breaths import Breaths
from nightwave_lab.simulator.draws import log_uniform, low_pass, red_noise
from nightwave_lab.simulator.stages import REM, WAKE

_INSPIRED_MMHG = 150.0


def arterial_saturation(
    traits: np.random.Generator, rng: np.random.Generator, body: Body, breaths: Breaths
) -> Floats:
    """Percent, as the blood leaves the lungs: the body uses oxygen up, and breaths renew it."""
    length = len(body.stage)
    breath = np.searchsorted(breaths.onset_s, np.arange(length), side="right") - 1
    # Relative to the depth that the body asks for at the time, which keeps its gases steady.
    ventilation = (breaths.flow[breath] / np.exp(low_pass(body.log_depth, 20))).clip(0, 3)
    # Ventilation varies less than depth does, because a shallow breath is also a short one.
    ventilation = np.where(ventilation > 0.7, 0.7 + 0.3 * (ventilation / 0.7) ** 0.6, ventilation)
    resting = traits.uniform(72, 96) + 2 * red_noise(rng, length, 1500)
    resting += 4 * low_pass((body.stage == WAKE) * 1.0, 60) - 3 * low_pass(
        (body.stage == REM) * 1.0, 60
    )
    store_s = log_uniform(traits, 36, 80)
    pressure, pressures = float(resting[0]), []
    for share, rest in zip(ventilation.tolist(), resting.tolist(), strict=True):
        # Low oxygen drives breathing harder, as far as the airway lets it.
        driven = share * (1 + min(share, 1) ** 2 * (rest - pressure) / 25)
        pressure += (driven * (_INSPIRED_MMHG - pressure) - (_INSPIRED_MMHG - rest)) / store_s
        # The fall slows as the lungs approach the venous blood.
        pressure += max(55 - pressure, 0) / 12
        pressures.append(pressure)
    mmhg = np.array(pressures)
    # Severinghaus's equation for the dissociation curve.
    return np.asarray(100 / (23400 / (mmhg**3 + 150 * mmhg) + 1))


def heart_rate(
    traits: np.random.Generator, rng: np.random.Generator, body: Body, events: Sequence[Event]
) -> Floats:
    """Beats a minute: higher awake and in REM, slowed by an event and quickened after it."""
    length = len(body.stage)
    change = np.array([8.0, 2, 0, -1, 4])[body.stage] + 6 * body.movement.clip(max=3)
    for event in events:
        change[int(event.onset_s) : int(event.end_s)] -= 3
        change[int(event.end_s) : int(event.end_s) + 10] += rng.uniform(4, 18)
    drift = 2 * red_noise(rng, length, 2000) + 1.2 * red_noise(rng, length, 10)
    return np.asarray(traits.uniform(50, 76) + low_pass(change, 4) + drift)


def readings(
    rng: np.random.Generator, body: Body, saturation: Floats, pulse: Floats
) -> tuple[Samples, Samples]:
    """SpO2 and pulse in whole numbers: late, averaged, and with the faults of a finger probe."""
    length, delay_s = len(saturation), int(rng.integers(10, 28))
    late = np.pad(saturation, (delay_s, 0), mode="edge")[:length]
    spo2 = low_pass(late, rng.uniform(2, 6)) + rng.normal(0, 0.6) + 0.25 * red_noise(rng, length, 8)
    both = np.stack([spo2.clip(max=100), low_pass(pulse, 3)])
    no_reading = rng.choice((0, 127))
    for second in np.flatnonzero(rng.random(length) < 0.02 * body.movement.clip(max=2)).tolist():
        span = slice(second, second + int(rng.integers(2, 15)))
        if rng.random() < 0.5:
            both[:, span] = no_reading
        else:
            both[0, span] = late[second] - rng.uniform(8, 35)
    for second in rng.integers(length, size=rng.poisson(length / 30000)).tolist():
        both[:, second : second + round(log_uniform(rng, 60, 1200))] = no_reading
    spo2_shown, pulse_shown = both.round().astype(np.float32)
    return spo2_shown, pulse_shown
