"""phyphox's export: a table of a phone's sensor, with its clock in meta/time.csv.

The table's time stands still while the experiment is paused, so the pauses are put back as gaps.
"""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from nightwave.formats.channels.source import Source
from nightwave.formats.files.reading import Reading
from nightwave.formats.tables.signals import sheet_source, signal_sheet, time_column
from nightwave.formats.tables.table import read_table
from nightwave.formats.tables.times import Times, times_of
from nightwave.formats.vendors.export import Export, TextFile


def _clock_file(file: TextFile) -> Path:
    return file.original.parent / "meta" / "time.csv"


def _source(file: TextFile, reading: Reading) -> Source:
    table = signal_sheet(file.path, reading)
    clock = time_column(table)
    starts = read_table(_clock_file(file), expect=("event", "experiment time", "system time"))
    begun = np.array([event == "START" for event in starts.text("event")], bool)
    own_s, unix_s = (starts.numbers(name)[begun] for name in ("experiment time", "system time"))
    if clock is None or not len(unix_s) or not ((unix_s > 0) & (unix_s < 5e9)).all():
        return sheet_source(table, clock, reading)
    seconds = times_of(table, clock, reading.warnings, fast=True).seconds
    part = (np.searchsorted(own_s, seconds, "right") - 1).clip(0)
    seconds = seconds + (unix_s - unix_s[0] - own_s)[part]
    times = Times(seconds, datetime.fromtimestamp(unix_s[0], UTC))
    return sheet_source(table, clock, reading, times=times)


EXPORT = Export("phyphox export", lambda file: _clock_file(file).is_file(), source=_source)
