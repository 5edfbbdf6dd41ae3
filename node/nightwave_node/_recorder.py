"""Cuts a radar's samples into dated blocks.

Pieces of a few seconds are cut on the steady clock, and each is dated where the one before ended.
The wall clock only steers: by stretching pieces a little, or by a step while the bed is empty.
Each piece is on disk at once, and those of one epoch go out as one block.
"""

import logging
import secrets
import time

import numpy as np
from pydantic import BaseModel

from nightwave import wire
from nightwave.epochs import EPOCH_S
from nightwave.signal.frames import Kind
from nightwave_node._drivers.framing import Heard
from nightwave_node._host import Host
from nightwave_node._readings import READINGS_HZ, Readings
from nightwave_node._resample import Resampler
from nightwave_node.outbox import Outbox

_log = logging.getLogger(__name__)

RATE_HZ = 10
BLOCK_S = EPOCH_S
_PIECE_S = 5
# How long a piece stays open for samples that were held up.
_LATE_S = 2.0
_MAX_SLEW = 0.001
# An absence this long is no trip to the bathroom.
_EMPTY_S = 30 * 60
_DAY_S = 24 * 3600
_LEAST_SLEPT_HOUR = 15
# From 2026 to 2150; any other date is a clock that was never set.
_PLAUSIBLE_S = (1_767_225_600, 5_680_281_600)
_NOTE = "clock"


class _Unsent(BaseModel, ser_json_inf_nan="constants"):
    """The pieces of the blocks to come, and what those will be called and dated."""

    boot: int
    seq: int = 0
    start_us: int = 0
    samples: list[float] = []
    pulses: list[float] = []
    flags: list[float] = []

    def take_blocks(self) -> list[wire.Block]:
        """Make blocks of the pieces, which leaves none. Readings go only if any is known."""
        signals = [(Kind.DISPLACEMENT, RATE_HZ, self.samples)] if self.samples else []
        for kind, readings in ((Kind.PRESENCE, self.flags), (Kind.PULSE, self.pulses)):
            if np.isfinite(readings).any():
                signals.append((kind, READINGS_HZ, readings))
        blocks = [
            wire.Block(self.boot, seq, self.start_us, rate_hz, kind, np.array(values, np.float32))
            for seq, (kind, rate_hz, values) in enumerate(signals, self.seq)
        ]
        self.seq, self.samples, self.pulses, self.flags = self.seq + len(blocks), [], [], []
        return blocks


class _Saved(BaseModel, ser_json_inf_nan="constants"):
    """Where the dates had come to, so that the next start carries on from there."""

    boot_id: str
    steady_s: float
    date_us: int
    is_held: bool
    unsent: _Unsent | None = None


class Recorder:
    """Writes dated blocks to the outbox, which holds them back until `settle_clock` succeeds."""

    def __init__(self, outbox: Outbox, resampler: Resampler, host: Host) -> None:
        self.is_held = True
        self._pulse, self._presence = Readings(), Readings()
        self._unsent = _Unsent(boot=secrets.randbelow(2**53))
        self._outbox = outbox
        self._resampler = resampler
        self._host = host
        # Where the next piece begins, on the steady clock and as a date.
        self._steady_s = host.steady_s()
        wall_s = host.wall_s()
        self._date_us = round(wall_s * 1e6) if _is_plausible(wall_s) else 0
        self._empty_s = 0.0
        self._astray_s = 0.0
        if note := outbox.note(_NOTE):
            saved = _Saved.model_validate_json(note)
            # What a power cut left of an epoch.
            if saved.unsent and (blocks := saved.unsent.take_blocks()):
                self._put(blocks, saved)
            self._carry_on(saved)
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
        self._store_blocks()
        self._move(0, shift_us)
        self.is_held = False
        self._outbox.release(shift_us, note=(_NOTE, self._saved().model_dump_json()))
        if abs(shift_us) > 1e6:
            _log.info("the clock is set; held blocks move by %+.0f s", shift_us / 1e6)

    def add(self, arrival_s: float, heard: Heard) -> None:
        """Take what the radar said at this time on the steady clock."""
        if heard.samples:
            self._resampler.add(arrival_s, heard.samples)
        for readings, value in (
            (self._pulse, heard.pulse_per_min),
            (self._presence, heard.present),
        ):
            if value is not None:
                readings.add(arrival_s, value)

    def record(self, *, final: bool = False) -> None:
        """Store every piece that is due; with `final`, also what there is of the next."""
        now_s = self._host.steady_s()
        while self._steady_s + _PIECE_S + (0 if final else _LATE_S) <= now_s:
            self._cut(_PIECE_S * RATE_HZ)
        if final and (count := int((now_s - self._steady_s) * RATE_HZ)) > 0:
            self._cut(count)
        if final:
            self._store_blocks()

    def _cut(self, count: int) -> None:
        error_s = 0.0 if self.is_held else self._error_s()
        step_s = (1 - min(max(error_s / _PIECE_S, -_MAX_SLEW), _MAX_SLEW)) / RATE_HZ
        span_s = count * step_s
        values = self._resampler.take(self._steady_s, step_s, count)
        pulses, flags = (
            each.take(self._steady_s, count * READINGS_HZ // RATE_HZ)
            for each in (self._pulse, self._presence)
        )
        has_wave = values is not None and not np.isnan(values).all()
        is_empty = not (flags == 1).any() and (not has_wave or (flags == 0).any())
        self._empty_s = self._empty_s + span_s if is_empty else 0
        self._astray_s = self._astray_s + span_s if abs(error_s) > 60 else 0

        if self._empty_s > _EMPTY_S and -_DAY_S < error_s < -_PIECE_S:
            # Stand still until the wall clock catches up, so that no time is used twice.
            self._store_blocks()
            self._move(span_s, 0)
            return
        if self._may_step(error_s):
            _log.info("the dates step by %+.0f s to follow the clock", error_s)
            self._store_blocks()
            self._move(0, round(error_s * 1e6))
        unsent = self._unsent
        if unsent.pulses and (values is None) == bool(unsent.samples):
            # The wave has stopped or come back, and a block has no holes in time.
            self._store_blocks()
        if not unsent.pulses:
            unsent.start_us = self._date_us
        self._move(span_s, count * 1_000_000 // RATE_HZ)
        unsent.samples += [] if values is None else values.tolist()
        unsent.pulses += pulses.tolist()
        unsent.flags += flags.tolist()
        if len(unsent.pulses) >= BLOCK_S * READINGS_HZ:
            self._store_blocks()
        elif values is not None or np.isfinite(flags).any():
            self._put([], self._saved())

    def _store_blocks(self) -> None:
        """Store the pieces so far as blocks. Call it before the dates jump."""
        if blocks := self._unsent.take_blocks():
            self._put(blocks, self._saved())

    def _put(self, blocks: list[wire.Block], saved: _Saved) -> None:
        note = _NOTE, saved.model_dump_json()
        # Half the size, in steps far finer than any sensor's noise.
        self._outbox.put(blocks, note=note, hold=saved.is_held, precision="int16")

    def _may_step(self, error_s: float) -> bool:
        if abs(error_s) <= _PIECE_S:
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

    def _saved(self) -> _Saved:
        return _Saved(
            boot_id=self._host.boot_id,
            steady_s=self._steady_s,
            date_us=self._date_us,
            is_held=self.is_held,
            unsent=self._unsent,
        )


def _is_plausible(unix_s: float) -> bool:
    return _PLAUSIBLE_S[0] <= unix_s < _PLAUSIBLE_S[1]
