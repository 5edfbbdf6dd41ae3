"""What homes do to a signal. Each takes the samples, their rate and a random generator."""

import numpy as np


def _stretches(values, rate_hz, chance, share, shortest_s, longest_s):
    count = round(share * len(values) / rate_hz / ((shortest_s + longest_s) / 2))
    for _ in range(max(count, 1)):
        length = max(round(chance.uniform(shortest_s, longest_s) * rate_hz), 1)
        first = chance.integers(1, len(values) - length)
        yield slice(first, first + length)


def _one_stretch(values, chance, least, most):
    length = round(chance.uniform(least, most) * len(values))
    first = chance.choice([0, len(values) - length, chance.integers(len(values) - length + 1)])
    return slice(first, first + length)


def _size(values, rate_hz):
    minutes = values[: len(values) // round(60 * rate_hz) * round(60 * rate_hz)]
    return np.nanmedian(np.nanstd(minutes.reshape(-1, round(60 * rate_hz)), axis=1))


def _tone(count, rate_hz, chance):
    time_s = np.arange(count) / rate_hz
    drift_hz = chance.choice([0, 0.008]) * np.sin(2 * np.pi * time_s / chance.uniform(4000, 9000))
    return np.sin(2 * np.pi * np.cumsum(chance.uniform(0.15, 0.42) + drift_hz) / rate_hz)


def few_short_holes(values, rate_hz, chance):
    for span in _stretches(values, rate_hz, chance, chance.uniform(0.005, 0.03), 1, 6):
        values[span] = np.nan


def many_short_holes(values, rate_hz, chance):
    for span in _stretches(values, rate_hz, chance, chance.uniform(0.03, 0.3), 1, 6):
        values[span] = np.nan


def longer_holes(values, rate_hz, chance):
    longest_s = chance.choice([12, 40, 300])
    for span in _stretches(values, rate_hz, chance, chance.uniform(0.01, 0.3), 5, longest_s):
        values[span] = np.nan


def outage(values, rate_hz, chance):
    values[_one_stretch(values, chance, 0.05, 0.7)] = np.nan


def freezes(values, rate_hz, chance):
    for span in _stretches(values, rate_hz, chance, chance.uniform(0.01, 0.2), 3, 45):
        values[span] = values[span.start - 1]


def fill_values(values, rate_hz, chance):
    filler, longest_s = chance.choice([0, -1, -9999, 65535]), chance.choice([1, 4, 30])
    for span in _stretches(values, rate_hz, chance, chance.uniform(0.002, 0.05), 0.5, longest_s):
        values[span] = filler


def interpolated_holes(values, rate_hz, chance):
    for span in _stretches(values, rate_hz, chance, chance.uniform(0.01, 0.1), 10, 40):
        ends = values[span.start - 1], values[span.stop]
        values[span] = np.linspace(*ends, span.stop - span.start + 2)[1:-1]


def hum_over_breathing(values, rate_hz, chance):
    span = _one_stretch(values, chance, *chance.choice([(1, 1), (0.2, 0.8)]))
    size = _size(values, rate_hz) * chance.uniform(0.3, 3)
    values[span] += size * _tone(span.stop - span.start, rate_hz, chance)


def hum_instead(values, rate_hz, chance):
    span = _one_stretch(values, chance, 0.1, 0.7)
    count, size = span.stop - span.start, _size(values, rate_hz) * 10 ** chance.uniform(-1, 0.5)
    hum = _tone(count, rate_hz, chance) + chance.normal(0, chance.uniform(0.02, 0.4), count)
    values[span] = np.nanmedian(values) + size * hum


def sensor_off(values, rate_hz, chance):
    span, size = _one_stretch(values, chance, 0.05, 0.7), _size(values, rate_hz)
    noise = chance.normal(0, size * 10 ** chance.uniform(-2, 0.7), span.stop - span.start)
    values[span] = np.nanmedian(values) + noise


KINDS = (
    few_short_holes,
    many_short_holes,
    longer_holes,
    outage,
    freezes,
    fill_values,
    interpolated_holes,
    hum_over_breathing,
    hum_instead,
    sensor_off,
)
