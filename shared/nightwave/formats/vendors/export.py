"""What a reader of an export provides, and the helpers that several of them share."""

import re
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold, match_name, role_of
from nightwave.formats.channels.source import Floats, Source
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files import limits
from nightwave.formats.files.messages import listed, quoted
from nightwave.formats.files.reading import ChannelUse, Reading
from nightwave.formats.files.text import encoding_of, lines_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.scoring.tables import scoring_sheet
from nightwave.formats.tables.sheet import Sheet, headerless_sheet
from nightwave.formats.tables.signals import sheet_source
from nightwave.formats.tables.times import Times, seconds_after, times_of

_HEAD_LINES = 60


@dataclass(frozen=True)
class TextFile:
    """A text file or a workbook, as a signature sees it."""

    path: Path
    # Where it lay before it was unpacked, which is where its sidecars are.
    original: Path

    def lines(self) -> Generator[str]:
        """Its lines; those of a workbook have tabs between their cells."""
        with self.path.open("rb") as file:
            packed = file.read(4) == b"PK\x03\x04"
        if not packed:
            yield from lines_of(self.path, encoding_of(self.path, []))
            return
        from nightwave.formats.tables.xlsx import sheet_rows

        with closing(sheet_rows(self.path, lambda _: False, [])) as rows:
            yield from ("\t".join(row) + "\n" for _, row in rows)

    def filled_lines(self) -> list[tuple[int, str]]:
        """All lines of a scoring that hold anything, trimmed and with their numbers."""
        limits.check(self.path.stat().st_size, limits.MAX_SCORING_BYTES, "bytes in a scoring")
        with closing(self.lines()) as lines:
            some = list(islice(lines, limits.MAX_ANNOTATIONS + 1))
        limits.check(len(some), limits.MAX_ANNOTATIONS, "lines")
        numbered = enumerate(map(_trimmed, some), 1)
        return [(number, text) for number, text in numbered if text and not text.startswith("```")]

    @cached_property
    def head(self) -> list[str]:
        """The first lines, trimmed."""
        with closing(self.lines()) as lines:
            return [_trimmed(line) for line in islice(lines, _HEAD_LINES)] or [""]

    @cached_property
    def head_cells(self) -> list[list[str]]:
        """The cells of the first lines, in the form in which names are compared."""
        return [[fold(c) for c in re.split("[,;\t|]", line[:5000])[:100]] for line in self.head]

    def has_columns(self, *names: str) -> bool:
        """Whether a line near the top names all these columns."""
        return any({*map(fold, names)} <= {*cells} for cells in self.head_cells[:20])

    def sheet(self, reading: Reading, *names: str) -> Sheet:
        """The table of a scoring that has these columns, under these very names."""
        table = scoring_sheet(self.path, reading, {fold(name) for name in names})
        if not len(table):
            raise InputError(f"it has a header ({listed(table.names)}) and no rows")
        columns = dict(table.columns)
        for name in names:
            if (own := match_name(name, list(table.names))) is None:
                raise InputError(f"there is no column {quoted(name)} among {listed(table.names)}")
            columns[name] = table.columns[own]
        return replace(table, columns=columns)


def _trimmed(line: str) -> str:
    """Without the empty cells that a spreadsheet adds to short lines."""
    return line.strip().rstrip(",;\t ")


@dataclass(frozen=True)
class Export:
    """One program's export. It holds signals or a scoring, and gives the reader for that."""

    name: str
    recognises: Callable[[TextFile], bool]
    source: Callable[[TextFile, Reading], Source] | None = None
    scoring: Callable[[TextFile, Reading], Scoring] | None = None


def misfit(line: int, text: str, what: str) -> InputError:
    """The refusal of a line that does not fit its export's layout."""
    return InputError(f"line {line}, {quoted(text)}, is not {what}")


def exact_times(table: Sheet, name: str, reading: Reading) -> tuple[Floats, datetime]:
    """A column of dated times as seconds after the earliest of them, and that moment."""
    times = times_of(table, name, reading.warnings)
    unreadable = np.flatnonzero(~(np.abs(times.seconds) < 5e9))
    if len(unreadable) or times.origin is None:
        raise InputError(f"{table.place(name, [*unreadable, 0][0])} is not a date and time")
    first_s = float(times.seconds.min())
    reading.uses.append(ChannelUse(name, "time", "the export's layout says so"))
    return times.seconds - first_s, times.origin + timedelta(seconds=first_s)


def interval_marks(
    table: Sheet, start: str, end: str, labels: list[str], reading: Reading
) -> tuple[list[Annotation], datetime]:
    """A mark for each row that has a start and an end, and the moment that they are timed from."""
    onsets_s, origin = exact_times(table, start, reading)
    durations_s = np.round(
        seconds_after(Times(*exact_times(table, end, reading)), origin) - onsets_s, 3
    )
    if len(negative := np.flatnonzero(durations_s < 0)):
        raise InputError(f"{table.place(end, negative[0])} lies before its start")
    rows = zip(np.round(onsets_s, 3).tolist(), durations_s.tolist(), labels, strict=True)
    return [Annotation(*row) for row in rows if row[1]], origin


def described_sheet(
    file: TextFile, skipped: int, names: list[str], reading: Reading, also: Collection[str] = ()
) -> Sheet:
    """The rows below a header that described them. Only columns that may be used are held."""
    limits.check(len(names), limits.MAX_CHANNELS, "columns")
    kept = {name for name in names if role_of(name) or reading.channel or len(names) <= 2} | {*also}
    with closing(file.lines()) as lines:
        table = headerless_sheet(lines, skipped, names, kept)
    if not len(table):
        raise InputError("it has a header and no rows of data")
    return table


def described_source(
    table: Sheet, rate_hz: float, reading: Reading, times: Times | None = None
) -> Source:
    """The channels of a described sheet, which can also be asked for by their place."""
    if not 0 < rate_hz <= limits.MAX_RATE_HZ:
        raise InputError(f"its header gives a sampling rate of {rate_hz:g} Hz")
    source = sheet_source(table, None, reading, times=times, rate_hz=rate_hz)
    places = {name: f"column {place}" for place, name in enumerate(table.names, 1)}
    source.channels = [replace(each, other_names=(places[each.label],)) for each in source.channels]
    return source
