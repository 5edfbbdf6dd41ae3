"""A simulated resident's days: where they are each second, and whether they keep still."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

DAY_S = 86_400
_HOUR_S = 3600
_WALK_M_S = 0.8

# From getting into bed to getting out, in seconds.
Stay = tuple[float, float]


@dataclass(frozen=True)
class Furniture:
    """Where the furniture stands, as x + iy in metres."""

    beds: tuple[complex, ...]
    couch: complex
    desk: complex
    door: complex
    fan: complex


@dataclass(frozen=True, eq=False)
class Routine:
    """Where a person is, second by second; NaN out of the radar's view."""

    place: NDArray[np.complex128]
    restless: NDArray[np.bool_]


def draw_furniture(rng: np.random.Generator, beds: int) -> Furniture:
    """A crowded room: the second bed, the desk and the fan stand by the first bed."""

    def beside(place: complex, least_m: float, most_m: float) -> complex:
        return complex(place + rng.uniform(least_m, most_m) * np.exp(2j * np.pi * rng.random()))

    while True:
        first, couch, door = rng.uniform(-3, 3, 3) + 1j * rng.uniform(1, 6, 3)
        sleepers = (complex(first), beside(first, 1.4, 2.6))[:beds]
        furniture = Furniture(sleepers, couch, beside(first, 1.4, 2.6), door, beside(first, 1, 2))
        places = np.array([*sleepers, couch, furniture.desk, door])
        apart = np.abs(places[:, None] - places) + 9 * np.eye(len(places))
        clear = apart.min() >= 1.4 and np.abs(places - furniture.fan).min() >= 1
        if clear and min(places.imag.min(), furniture.fan.imag) > 0.8:
            return furniture


def draw_stays(rng: np.random.Generator, days: int) -> list[Stay]:
    """Nights of 4.3 to 10.5 hours with bathroom trips, and some naps. Days begin at noon."""
    bedtime_h, length_h = rng.uniform(9, 12.5), rng.uniform(5, 9.8)
    stays = []
    for day_s in range(0, days * DAY_S, DAY_S):
        if rng.random() < 0.2:
            nap_s = day_s + rng.uniform(1, 5) * _HOUR_S
            stays.append((nap_s, nap_s + rng.uniform(0.3, 1.5) * _HOUR_S))
        entry_s = day_s + (bedtime_h + rng.uniform(-1, 1)) * _HOUR_S
        night_s = (length_h + rng.uniform(-0.7, 0.7)) * _HOUR_S
        trips = np.sort(rng.choice(np.arange(1, 10), rng.integers(0, 4), replace=False))
        exits_s = entry_s + night_s * np.append(trips / 10, 1)
        entries_s = np.append(entry_s, exits_s[:-1] + rng.uniform(90, 600, len(trips)))
        stays += zip(entries_s.tolist(), exits_s.tolist(), strict=True)
    return stays


def draw_routine(
    rng: np.random.Generator, furniture: Furniture, bed: int, stays: Sequence[Stay], seconds: int
) -> Routine:
    diary = _Diary(rng, furniture, furniture.beds[bed], seconds)
    for entry_s, exit_s in stays:
        diary.spend_time_up(round(entry_s))
        diary.lie(round(exit_s))
    diary.spend_time_up(seconds + 600)
    return Routine(diary.place[:seconds], diary.restless[:seconds])


class _Diary:
    def __init__(
        self, rng: np.random.Generator, furniture: Furniture, bed: complex, seconds: int
    ) -> None:
        self._rng, self._furniture, self._bed = rng, furniture, bed
        self.place = np.full(seconds + DAY_S, np.nan, dtype=np.complex128)
        self.restless = np.zeros(seconds + DAY_S, dtype=bool)
        self._now, self._here = 0, furniture.door
        # Some work at the desk all day, some live on the couch, some are mostly out.
        self._habits = rng.dirichlet([1, 1, 3])
        self._turns_per_hour = rng.uniform(2, 16)
        self._fidgets_per_hour = rng.uniform(30, 90)

    def lie(self, until: int) -> None:
        self.restless[self._now : self._now + self._rng.integers(5, 30)] = True
        self.restless[max(self._now, until - self._rng.integers(4, 20)) : until] = True
        self._stay(self._bed, until, self._turns_per_hour, 0.15)

    def spend_time_up(self, until: int) -> None:
        """Fill the time out of bed until `until`, ending beside the bed to change clothes."""
        rng, furniture = self._rng, self._furniture
        long = until - self._now > 900
        bedside = self._bed + 0.9 * np.exp(2j * np.pi * rng.random())
        undressing_s = int(rng.integers(10, 80)) * long
        last = until - undressing_s - 25
        if long and self._now:
            self._potter(bedside, self._now + int(rng.integers(10, 80)))
        while long and self._now < last - 300:
            end = min(last, self._now + int(rng.uniform(0.3, 3) * _HOUR_S))
            seat = (furniture.couch, furniture.desk, None)[rng.choice(3, p=self._habits)]
            if seat is None:
                self._leave(end)
            else:
                self._walk(seat)
                self._stay(seat, end, self._fidgets_per_hour, 0.1)
        self._leave(last)
        if long:
            self._potter(bedside, until - 2)
        self._walk(self._bed, until)

    def _potter(self, place: complex, until: int) -> None:
        self._walk(place)
        self.place[self._now : until], self.restless[self._now : until] = place, True
        self._now = max(self._now, until)

    def _leave(self, until: int) -> None:
        self._walk(self._furniture.door)
        self._now = max(self._now, until)

    def _walk(self, place: complex, arrival: int | None = None) -> None:
        seconds = int(abs(place - self._here) / _WALK_M_S)
        end = self._now + seconds if arrival is None else arrival
        start = max(0, end - seconds)
        self.place[start:end] = np.linspace(self._here, place, end - start)
        self.restless[start:end] = True
        self._now, self._here = end, place

    def _stay(self, place: complex, until: int, moves_per_hour: float, spread_m: float) -> None:
        while self._now < until:
            end = min(until, self._now + 1 + int(self._rng.exponential(_HOUR_S / moves_per_hour)))
            self.place[self._now : end] = place + complex(*self._rng.normal(0, spread_m, 2))
            self.restless[self._now : min(end, self._now + self._rng.integers(3, 15))] = True
            self._now = end
