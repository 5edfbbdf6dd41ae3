"""Listens to a radar for an installer, and says whether its wave is fit to record."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nightwave.signal.recording import Samples
from nightwave_node._diagnosis import wrong_port
from nightwave_node._resample import Resampler
from nightwave_node._sensor import Sensor, choose_radar

_RATE_HZ = 10
# The verdict is on this much of the latest wave, so that the radar can be aimed meanwhile.
_WINDOW_S = 30
_LEAST_FOR_RHYTHM_S = 15
# A radar that sends once a second has not yet sent the latest second.
_LATE_S = 1.2
_BREATHING_HZ = (0.1, 0.7)
_PEAK_HALF_WIDTH_HZ = 0.07
_LEAST_PEAK_SHARE = 0.55
_MOST_MISSING = 0.1
_MOST_ERRORS_PER_S = 0.2
_BARS = "▁▂▃▄▅▆▇█"


@dataclass
class Findings:
    """What the radar has given lately. Without problems, it is fit to record."""

    # At 10 Hz, with NaN where there was no sample or nobody in bed.
    wave: Samples
    samples_per_s: float = 0.0
    breaths_per_min: float | None = None
    pulse_per_min: float | None = None
    frame_errors: int = 0
    problems: list[str] = field(default_factory=list)


def check(
    radar: str,
    port: str,
    duration_s: float,
    show: Callable[[Findings], None],
    *,
    baud: int | None = None,
    config_port: str | None = None,
    profile: Path | None = None,
) -> Findings:
    """Listen until the time is up, the radar fails or Ctrl-C; `show` gets the findings so far."""
    driver, start_up = choose_radar(radar, config_port, profile)
    arrivals: list[tuple[float, list[float]]] = []
    pulse_per_min, present = math.nan, True
    findings = judge(arrivals, driver.max_period_s, 0)
    end_s = time.monotonic() + duration_s
    with Sensor(driver, port, time.monotonic, baud=baud, profile=start_up) as sensor:
        try:
            while time.monotonic() < end_s and not sensor.problem:
                time.sleep(0.25)
                now_s = time.monotonic()
                arrivals = [each for each in arrivals if each[0] > now_s - _WINDOW_S - _LATE_S]
                for arrival_s, heard in sensor.take():
                    present = present if heard.present is None else heard.present
                    # An installer is shown no wave while the radar sees nobody.
                    blank = [math.nan] * (len(heard.samples) or 1)
                    if samples := heard.samples if present else blank:
                        arrivals.append((arrival_s, samples))
                    pulse_per_min = heard.pulse_per_min or pulse_per_min
                findings = judge(arrivals, driver.max_period_s, now_s)
                findings.pulse_per_min = None if math.isnan(pulse_per_min) else pulse_per_min
                findings.frame_errors = sensor.frame_errors
                show(findings)
        except KeyboardInterrupt:
            pass
        listened_s = duration_s - (end_s - time.monotonic())
        if sensor.problem or not arrivals:
            findings.problems = [sensor.problem or sensor.why_silent()]
            return findings
    if reason := wrong_port(port):
        findings.problems.append(reason)
    if findings.frame_errors > max(1, _MOST_ERRORS_PER_S * listened_s):
        findings.problems.append("many frames are damaged; check the ground, the cable and power")
    return findings


def judge(arrivals: list[tuple[float, list[float]]], max_period_s: float, now_s: float) -> Findings:
    """The wave that these samples give, and what is wrong with it."""
    resampler = Resampler(max_period_s)
    for arrival_s, samples in arrivals:
        resampler.add(arrival_s, samples)
    span_s = now_s - arrivals[0][0] if arrivals else 0
    count = int((span_s - _LATE_S) * _RATE_HZ)
    wave = resampler.take(arrivals[0][0], 1 / _RATE_HZ, count) if count > 0 else None
    if wave is None:
        return Findings(np.empty(0, np.float32), problems=["too little of the wave has come"])
    values = np.concatenate([samples for _, samples in arrivals[1:]] or [[]])
    findings = Findings(wave, float(np.isfinite(values).sum() / span_s))
    missing = np.isnan(wave).mean()
    if missing > _MOST_MISSING and np.isnan(values).any():
        problem = "the radar saw nobody for some or all of the time; aim it at the chest"
    elif missing > _MOST_MISSING:
        problem = f"{missing:.0%} of the wave is missing; check the cable and the power"
    elif np.nanmin(wave) == np.nanmax(wave):
        problem = "the wave is flat; aim the radar at the chest, from within its range"
    elif len(wave) < _LEAST_FOR_RHYTHM_S * _RATE_HZ:
        problem = "the wave is too short to find breathing in; listen for 20 s or more"
    else:
        findings.breaths_per_min = _breaths_per_min(wave)
        if findings.breaths_per_min:
            return findings
        problem = "the wave has no steady breathing; lie still, and aim the radar at the chest"
    findings.problems.append(problem)
    return findings


def draw(wave: Samples, width: int) -> str:
    """The latest of the wave as a line of bars, five a second, with dots where it is missing."""
    points = wave[:: _RATE_HZ // 5][-width:].astype(np.float64)
    if not np.isfinite(points).any():
        return "·" * len(points)
    low, high = np.nanmin(points), np.nanmax(points)
    heights = (points - low) / ((high - low) or 1) * (len(_BARS) - 1)
    return "".join("·" if math.isnan(each) else _BARS[round(each)] for each in heights)


def _breaths_per_min(wave: Samples) -> float | None:
    """The rate of the one rhythm that dominates the wave, if it could be breathing."""
    index, known = np.arange(len(wave)), np.isfinite(wave)
    # Differences flatten a drift, which would otherwise pass for slow breathing.
    moves = np.diff(np.interp(index, index[known], wave[known]))
    power = np.abs(np.fft.rfft((moves - moves.mean()) * np.hanning(len(moves)), 4096)) ** 2
    hz = np.fft.rfftfreq(4096, 1 / _RATE_HZ)
    power = power[hz < 1.5]
    hz = hz[: len(power)]
    peak_hz = float(hz[power.argmax()])
    near = power[np.abs(hz - peak_hz) < _PEAK_HALF_WIDTH_HZ].sum()
    is_breathing = _BREATHING_HZ[0] <= peak_hz <= _BREATHING_HZ[1]
    return 60 * peak_hz if is_breathing and near > _LEAST_PEAK_SHARE * power.sum() else None
