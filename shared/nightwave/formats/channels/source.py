"""What every reader of signals hands over: named channels that load on demand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError, Option
from nightwave.formats.channels.names import Role, match_name, role_of
from nightwave.formats.files.messages import listed, quoted
from nightwave.signal.recording import Position, Samples

Floats = NDArray[np.float64]


class Trace(NamedTuple):
    """Samples around a level that is kept apart, so that it costs them no float32 precision."""

    values: Samples
    level: float
    rate_hz: float
    # From the recording's first sample to this channel's.
    onset_s: float = 0.0


@dataclass(frozen=True)
class Channel:
    """One named signal of a file, which is loaded only when it is wanted."""

    label: str
    load: Callable[[], Trace]
    # Why it cannot be used, where the header already tells.
    fault: str | None = None
    # Of a position channel: what its numbers mean, where the file says so.
    positions: Mapping[int, Position] | None = None
    # The name that says what it measures, where the label does not; "" for nothing known.
    known_as: str | None = None
    # Further names under which it can be asked for.
    other_names: tuple[str, ...] = ()

    @property
    def role(self) -> tuple[Role, int] | None:
        return role_of(self.label if self.known_as is None else self.known_as)


@dataclass
class Source:
    """The channels of one file, and what the file says about the night."""

    channels: list[Channel]
    start: datetime | None = None
    # The channel to take when no name is a known one: a table's only column of numbers.
    fallback: str | None = None
    age_years: float | None = None

    def find(self, name: str) -> Channel | None:
        label = match_name(name, [channel.label for channel in self.channels])
        by_label = (each for each in self.channels if each.label == label)
        by_other = (each for each in self.channels if match_name(name, list(each.other_names)))
        return next(by_label, None) or next(by_other, None)

    def named(self, name: str) -> Channel:
        channel = self.find(name)
        if channel is None:
            raise InputError(
                f"there is no channel {quoted(name)}; it has {self.labels()}: name one with ",
                self.option,
            )
        if channel.fault:
            raise InputError(f"channel {quoted(channel.label)} is unusable: {channel.fault}")
        return channel

    @property
    def option(self) -> Option:
        """The option that chooses among these channels."""
        return Option("channel", choices=tuple(channel.label for channel in self.channels))

    def labels(self) -> str:
        return listed(channel.label for channel in self.channels)


def trace_of(values: NDArray[Any], rate_hz: float) -> Trace:
    """A trace of any numbers, with their median as its level."""
    wide = values.astype(np.float64)
    # Beyond this, squares overflow float32; such values are fill codes and not measurements.
    wide[~(np.abs(wide) < 1e18)] = np.nan
    level = typical(wide)
    wide -= level
    return Trace(wide.astype(np.float32), level, rate_hz)


def typical(values: NDArray[Any]) -> float:
    """The median, from enough samples and no more; 0 where all are missing."""
    some = values[:: max(1, len(values) // 100_003)]
    some = some[np.isfinite(some)]
    return float(np.median(some)) if len(some) else 0.0


def in_file_units(trace: Trace) -> Samples:
    """The trace's samples, with its level added back in place."""
    values = trace.values
    values += np.float32(trace.level)
    # A stored zero must stay exactly zero, for the analysis to know it as a fill value.
    rounding = 2 * float(np.spacing(np.float32(abs(trace.level))))
    values[(values <= rounding) & (values >= -rounding)] = 0
    return values
