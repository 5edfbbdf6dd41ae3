"""One reading of a file: the caller's options, and what the readers find on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import NamedTuple

from nightwave.errors import InputError, Option
from nightwave.formats.files.messages import counted, quoted
from nightwave.signal.recording import Signal

UNKNOWN_DATE = date(1985, 1, 1)
"""The date of a start whose file gives only the time of day, as in EDF+."""


@dataclass(frozen=True)
class ChannelUse:
    """What became of one channel, column or label of a file."""

    label: str
    """Its name in the file."""
    used_as: str | None
    """A `SignalKind`, or "time", "stage" and so on; None where it is left out."""
    reason: str
    """Why it was used or left out."""
    rate_hz: float | None = None
    """Its rate, where it is a signal."""


@dataclass(frozen=True)
class FileNight:
    """One of several nights in a file. Its number is what `night` takes."""

    number: int
    """Its place in the file, from 1."""
    start: datetime | None
    """When it begins, where the file says."""
    duration_s: float
    """Its length, gaps included."""

    def __str__(self) -> str:
        when = f"from {self.start:%Y-%m-%d %H:%M}, " if self.start else ""
        return f"{self.number} ({when}{self.duration_s / 60:.0f} min)"


class Span(NamedTuple):
    begin_s: float
    end_s: float


@dataclass
class Reading:
    """The options are those of `read_recording` and `read_scoring`."""

    channel: str | None = None
    rate_hz: float | None = None
    night: int | str | None = None
    scheme: str | None = None
    epoch_s: float | None = None
    column: str | None = None
    subject: str | None = None
    onset_column: str | None = None
    end_column: str | None = None
    duration_column: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    # For `read_channel`: all nights of the channel, never averaged down for its length.
    whole: bool = False

    # The findings are kept here so that `inspect_file` can show them even after a refusal.
    format: str = "unknown"
    nights: list[FileNight] = field(default_factory=list)
    uses: list[ChannelUse] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Oximetry, pulse and position in a file of radar frames, which have no place for them.
    beside_frames: list[Signal] = field(default_factory=list)

    def offer(self, spans: Sequence[Span], origin: datetime | None) -> None:
        """Note the file's nights, which are timed from `origin`."""
        dated = origin and origin.date() != UNKNOWN_DATE
        self.nights[:] = [
            FileNight(
                n, origin + timedelta(seconds=begin) if origin and dated else None, end - begin
            )
            for n, (begin, end) in enumerate(spans, 1)
        ]

    def choose_night(self, spans: Sequence[Span], origin: datetime | None) -> int:
        """The index of the night asked for, by its number or by the date on which it begins."""
        if len(spans) == 1 and self.night is None:
            return 0
        self.offer(spans, origin)
        wanted = str(self.night).strip()
        found = [
            each
            for each in self.nights
            if wanted == str(each.number) or (each.start and wanted == str(each.start.date()))
        ]
        if len(found) == 1:
            return found[0].number - 1
        shown = self.nights if len(spans) <= 8 else [*self.nights[:3], "...", *self.nights[-4:]]
        raise InputError(
            "" if self.night is None else f"{quoted(wanted)} names no single night; ",
            f"it holds {counted(len(spans), 'night')}: {', '.join(map(str, shown))}; choose one "
            "with ",
            Option("night", choices=tuple(str(each.number) for each in self.nights)),
        )
