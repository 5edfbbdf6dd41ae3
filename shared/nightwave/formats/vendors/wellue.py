"""The CSV files of Wellue and Viatom oximeters, from the ViHealth app or O2 Insight Pro.

The columns are time, SpO2, pulse and motion, under titles in the app's language. The time of day
comes before the date.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold
from nightwave.formats.channels.source import Channel, Source, Trace, in_file_units
from nightwave.formats.files.messages import listed
from nightwave.formats.files.reading import Reading
from nightwave.formats.tables.sheet import read_sheet
from nightwave.formats.tables.signals import sheet_source
from nightwave.formats.vendors.export import Export, TextFile

_ROW = re.compile(
    r'"?\d\d?:\d\d:\d\d ?([AP]M)? \w{3} \d\d?,? \d{4}"?([,;\t](\d+|-*)){3}', re.IGNORECASE
)
# With no finger in the ring, the desktop program writes these, and the app "--".
_NO_READING = {"SpO2": "255", "Pulse": "65535"}


def _recognises(file: TextFile) -> bool:
    titles = file.head_cells[0]
    if titles[:4] in (
        ["time", "oxygenlevel", "pulserate", "motion"],
        ["time", "spo2", "pulseratebpm", "motion"],
    ):
        return True
    # In another language, the layout must do.
    translated = len(titles) == 6 and not any(title.isdigit() for title in titles)
    return translated and len(file.head) > 1 and bool(_ROW.match(file.head[1])) and "2" in titles[4]


def _source(file: TextFile, reading: Reading) -> Source:
    table = read_sheet(
        file.path, lambda cell: fold(cell) in file.head_cells[0], keep=lambda n, _: n[:3]
    )
    if len(table.columns) < 3 or not len(table):
        raise InputError(f"it has a header ({listed(table.names)}) and no rows of data")
    columns = dict(zip(("Time", *_NO_READING), table.columns.values(), strict=True))
    for name, code in _NO_READING.items():
        # An empty cell would pass for the pause between two readings of a slower signal.
        columns[name][(columns[name] == code) | (np.strings.strip(columns[name], "-") == "")] = "0"
    table = replace(table, names=tuple(columns), columns=columns)
    source = sheet_source(table, "Time", reading)
    source.channels = [
        replace(each, load=partial(_without_zeros, each)) for each in source.channels
    ]
    return source


def _without_zeros(channel: Channel) -> Trace:
    trace = channel.load()
    values = in_file_units(trace)
    values[(values == 0) | (values == 255)] = np.nan
    return Trace(values, 0.0, trace.rate_hz)


EXPORT = Export("Wellue or Viatom oximetry", _recognises, source=_source)
