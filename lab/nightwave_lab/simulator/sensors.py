"""What a belt, an airflow sensor or a radar makes of the breathing."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nightwave.signal.recording import Samples, Sensor
from nightwave.signal.windows import Floats
from nightwave_lab.simulator.body import Body
from nightwave_lab.simulator.breaths import Breaths
from nightwave_lab.simulator.draws import log_uniform, low_pass, red_noise

_LOWEST_RATE_HZ = 4.0


def sense(
    rng: np.random.Generator,
    body: Body,
    breaths: Breaths,
    sensor: Sensor,
    rate_hz: float,
    length: int,
    *,
    recorder_rng: np.random.Generator | None = None,
) -> Samples:
    """`length` samples. Two belts with a like `recorder_rng` are coupled and wired alike."""
    recorder_rng = recorder_rng or rng
    # Slower recorders pick their samples from this without a filter, as real ones often do.
    step = int(np.ceil(_LOWEST_RATE_HZ / rate_hz))
    fine_hz = rate_hz * step
    time_s = np.arange(max(length, 2) * step) / fine_hz
    seconds = np.arange(len(body.stage))

    def fine(track: Floats) -> Floats:
        return np.interp(time_s, seconds, track)

    def by_posture(spread: float) -> Floats:
        return rng.normal(0, spread, int(body.posture[-1]) + 1)[body.posture]

    if sensor is Sensor.AIRFLOW:
        signal, jolt = _airflow(rng, breaths, time_s, fine_hz), log_uniform(rng, 0.08, 0.9)
    else:
        signal = breaths.wave(time_s, breaths.effort)
        heartbeat = np.cumsum(np.exp(0.06 * fine(red_noise(rng, len(seconds), 20))))
        heartbeat *= 2 * np.pi * rng.uniform(0.85, 1.35) / fine_hz
        signal += log_uniform(rng, 0.004, 0.06) * np.sin(heartbeat)
        jolt = log_uniform(rng, 0.8, 4) if sensor is Sensor.RADAR else log_uniform(rng, 0.3, 2.5)
        # A body's shape makes its surface move out of proportion to its volume.
        signal += fine(by_posture(0.2)) * np.tanh(signal - 0.4) ** 2

    gain = np.exp(by_posture(rng.uniform(0.1, 0.6)) + 0.08 * red_noise(rng, len(seconds), 2000))
    for second in rng.integers(len(seconds), size=rng.poisson(len(seconds) / 15000)):
        gain[second:] *= rng.lognormal(0, 0.45)
    if sensor is Sensor.RADAR or (sensor is Sensor.BELT and rng.random() < 0.15):
        gain *= np.where(by_posture(1) > 0.7, -1, 1)
    if sensor is Sensor.AIRFLOW:
        # Whoever talks breathes through the mouth, past the sensor.
        gain *= 1 - rng.uniform(0, 0.8) * body.busy
    signal *= fine(gain)

    shaking = gaussian_filter1d(red_noise(rng, len(time_s), 2 * fine_hz), 0.3 * fine_hz)
    signal += jolt * fine(body.movement) * shaking
    swaying = gaussian_filter1d(red_noise(rng, len(seconds), log_uniform(rng, 2, 15)), 1)
    signal += fine(log_uniform(rng, 0.1, 1.2) * body.busy * swaying)
    if sensor is not Sensor.AIRFLOW:
        signal += fine(low_pass(by_posture(rng.uniform(0, 2.5)), 3))
    # How much of the signal is not breathing depends on how the sensor happens to lie.
    interference = log_uniform(rng, 0.003, 0.14) * np.exp(
        by_posture(0.45) + 0.2 * red_noise(rng, len(seconds), 600)
    )
    signal += (
        fine(interference) * red_noise(rng, len(time_s), log_uniform(rng, 1, 12) * fine_hz) * 1.5
    )
    if sensor is Sensor.BELT and recorder_rng.random() < 0.8:
        # AC coupling; at its shortest, a piezo belt that senses speed more than position.
        memory_s = log_uniform(recorder_rng, 0.4, 25)
        signal = (signal - low_pass(signal, memory_s * fine_hz)) * np.hypot(1, 0.65 / memory_s)
    signal = signal[::step][:length]
    signal += log_uniform(rng, 0.002, 0.03) * rate_hz**0.25 * rng.standard_normal(length)
    if sensor is not Sensor.RADAR and rng.random() < 0.6 and length:
        low, middle, high = np.percentile(signal[::7], (10, 50, 90))
        reach = (high - low) * log_uniform(rng, 1.2, 8)
        signal = signal.clip(middle - reach, middle + reach)
    return np.asarray(signal * recorder_rng.choice((-1, 1)), np.float32)


def lose_signal(rng: np.random.Generator, values: Samples, rate_hz: float) -> list[slice]:
    """Drop, freeze or unplug a few stretches in place, and say which."""
    lost = []
    for _ in range(rng.poisson(len(values) / rate_hz / 12000)):
        first = int(rng.integers(len(values)))
        span = slice(first, first + round(log_uniform(rng, 100, 1200) * rate_hz))
        hiss = 0.005 * rng.standard_normal(len(values[span]))
        values[span] = (np.nan, values[first], values[first] + hiss)[rng.integers(3)]
        lost.append(span)
    return lost


def _airflow(rng: np.random.Generator, breaths: Breaths, time_s: Floats, rate_hz: float) -> Floats:
    flow = np.gradient(breaths.wave(time_s, breaths.flow, level=0.2)) * rate_hz / 2
    style = rng.random()
    if style < 0.5:
        # A thermistor warms slowly, and hardly more for a deep breath than for a shallow one.
        warmth = np.sign(flow) * np.abs(flow) ** rng.uniform(0.5, 0.9)
        memory_s = rng.uniform(0.4, 2.5)
        return np.asarray(low_pass(warmth, memory_s * rate_hz) * np.hypot(1, 1.5 * memory_s) * 0.8)
    if style < 0.7:
        # Nasal pressure grows with the square of the flow.
        return low_pass(flow * np.abs(2 * flow) ** rng.uniform(0.4, 1), 0.15 * rate_hz)
    # A flow meter, as in a CPAP machine.
    return low_pass(flow, 0.15 * rate_hz)
