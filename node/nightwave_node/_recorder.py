"""Cuts a radar's samples into dated blocks.

Blocks are cut on the steady clock, and each is dated where the one before ended. The wall clock
only steers: by stretching blocks a little, or by a step while the bed is empty.
"""

import logging
import secrets
import time

import numpy as np
from pydantic import BaseModel

from nightwave import wire
from nightwave.signal.frames import Kind
from nightwave.wire.cutting import SLOW_BLOCK_S
from nightwave_node._host import Host
from nightwave_node._pulse import PULSE_RATE_HZ, PulseTrack
from nightwave_node._resample import Resampler
from nightwave_node.outbox import Outbox

_log = logging.getLogger(__name__)

RATE_HZ = 10
BLOCK_S = 5
# How long a block stays open for samples that were held up.
_LATE_S = 2.0
_MAX_SLEW = 0.001
# An absence this long is no trip to the bathroom.
_EMPTY_S = 30 * 60
_DAY_S = 24 * 3600
_LEAST_SLEPT_HOUR = 15
# From 2026 to 2150; any other date is a clock that was never set.
_PLAUSIBLE_S = (1_767_225_600, 5_680_281_600)
_NOTE = "clock"


class _Saved(BaseModel):
    """Where the dates had come to, so that the next start carries on from there."""

    boot_id: str
    steady_s: float
    date_us: int
    is_held: bool


class Recorder:
    """Writes dated blocks to the outbox, which holds them back until `settle_clock` succeeds."""

    def __init__(self, outbox: Outbox, resampler: Resampler, host: Host) -> None:
        self.is_held = True
        self.pulse = PulseTrack()
        # The heart rates of the latest blocks, which go out together, and the date of the first.
        self._pulses: list[float] = []
        self._pulses_from_us = 0
        self._outbox = outbox
        self._resampler = resampler
        self._host = host
        self._boot = secrets.randbelow(2**53)
        self._seq = 0
        # Where the next block begins, on the steady clock and as a date.
        self._steady_s = host.steady_s()
        wall_s = host.wall_s()
        self._date_us = round(wall_s * 1e6) if _is_plausible(wall_s) else 0
        self._empty_s = 0.0
        self._astray_s = 0.0
        if note := outbox.note(_NOTE):
            self._carry_on(_Saved.model_validate_json(note))
        self._offset_s = self._date_us / 1e6 - self._steady_s

    @property
    def clock_s(self) -> float | None:
        """The time now, by the clock that dates the blocks."""
        return None if self.is_held else self._host.steady_s() + self._offset_s

    def settle_clock(self) -> None:
        """Believe the wall clock from now on if it can be right, and re-date what was held."""
        if not self.is_held or not _is_plausible(self._host.wall_s()):
            return
        shift_us = round(self._error_s() * 1e6)
        self._store_pulses()
        self._move(0, shift_us)
        self.is_held = False
        self._outbox.release(shift_us, note=self._note())
        if abs(shift_us) > 1e6:
            _log.info("the clock is set; held blocks move by %+.0f s", shift_us / 1e6)

    def record(self, *, final: bool = False) -> None:
        """Store every block that is due; with `final`, also what there is of the next."""
        now_s = self._host.steady_s()
        while self._steady_s + BLOCK_S + (0 if final else _LATE_S) <= now_s:
            self._cut(BLOCK_S * RATE_HZ)
        if final and (count := int((now_s - self._steady_s) * RATE_HZ)) > 0:
            self._cut(count)
        if final:
            self._store_pulses()

    def _cut(self, count: int) -> None:
        error_s = 0.0 if self.is_held else self._error_s()
        step_s = (1 - min(max(error_s / BLOCK_S, -_MAX_SLEW), _MAX_SLEW)) / RATE_HZ
        span_s = count * step_s
        values = self._resampler.take(self._steady_s, step_s, count)
        pulses = self.pulse.take(self._steady_s, count * PULSE_RATE_HZ // RATE_HZ)
        is_empty = values is None or np.isnan(values).all()
        self._empty_s = self._empty_s + span_s if is_empty else 0
        self._astray_s = self._astray_s + span_s if abs(error_s) > 60 else 0

        if self._empty_s > _EMPTY_S and -_DAY_S < error_s < -BLOCK_S:
            # Stand still until the wall clock catches up, so that no time is used twice.
            self._store_pulses()
            self._move(span_s, 0)
            return
        if self._may_step(error_s):
            _log.info("the dates step by %+.0f s to follow the clock", error_s)
            self._store_pulses()
            self._move(0, round(error_s * 1e6))
        start_us = self._date_us
        self._move(span_s, count * 1_000_000 // RATE_HZ)
        if values is not None:
            block = wire.Block(self._boot, self._seq, start_us, RATE_HZ, Kind.DISPLACEMENT, values)
            # Half the size, in steps far finer than any sensor's noise.
            self._outbox.put([block], note=self._note(), hold=self.is_held, precision="int16")
            self._seq += 1
        if not self._pulses:
            self._pulses_from_us = start_us
        self._pulses += pulses.tolist()
        if len(self._pulses) >= SLOW_BLOCK_S * PULSE_RATE_HZ:
            self._store_pulses()

    def _store_pulses(self) -> None:
        """Store the heart rates so far, if any was measured. Call it before the dates jump."""
        values, self._pulses = np.array(self._pulses, np.float32), []
        if np.isfinite(values).any():
            start_us = self._pulses_from_us
            block = wire.Block(self._boot, self._seq, start_us, PULSE_RATE_HZ, Kind.PULSE, values)
            self._outbox.put([block], note=self._note(), hold=self.is_held)
            self._seq += 1

    def _may_step(self, error_s: float) -> bool:
        if abs(error_s) <= BLOCK_S:
            return False
        # The platform refuses dates a day ahead, so there is no night to keep whole.
        if self._empty_s > _EMPTY_S or error_s <= -_DAY_S:
            return True
        # Some radars never report an empty bed.
        hour = time.localtime(self._host.wall_s()).tm_hour
        return self._astray_s > _DAY_S and hour == _LEAST_SLEPT_HOUR

    def _error_s(self) -> float:
        """How far the wall clock is ahead of the dates."""
        wall_s = self._host.wall_s()
        return wall_s - self._host.steady_s() - self._offset_s if _is_plausible(wall_s) else 0.0

    def _move(self, steady_s: float, date_us: int) -> None:
        self._steady_s += steady_s
        self._date_us += date_us
        self._offset_s = self._date_us / 1e6 - self._steady_s

    def _carry_on(self, saved: _Saved) -> None:
        if saved.boot_id == self._host.boot_id:
            away_s = self._steady_s - saved.steady_s
            if saved.is_held or away_s < _EMPTY_S:
                self._date_us = saved.date_us + round(away_s * 1e6)
                self.is_held = saved.is_held
        elif saved.is_held:
            # How long the machine was off is unknown; keep the held blocks before the new ones.
            wall_us = self._date_us if _is_plausible(saved.date_us / 1e6) else 0
            self._date_us = max(saved.date_us, wall_us)

    def _note(self) -> tuple[str, str]:
        saved = _Saved(
            boot_id=self._host.boot_id,
            steady_s=self._steady_s,
            date_us=self._date_us,
            is_held=self.is_held,
        )
        return _NOTE, saved.model_dump_json()


def _is_plausible(unix_s: float) -> bool:
    return _PLAUSIBLE_S[0] <= unix_s < _PLAUSIBLE_S[1]
