"""PLUX's OpenSignals text files (BITalino, biosignalsplux).

The second line is JSON that gives, for each device, its columns, the sensor on each and the rate.
"""

import json
import re
from dataclasses import replace

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.channels.names import distinct, fold
from nightwave.formats.channels.source import Floats, Source
from nightwave.formats.files.messages import parsing
from nightwave.formats.files.reading import Reading
from nightwave.formats.tables.sheet import Sheet
from nightwave.formats.tables.times import Times, parse_moment
from nightwave.formats.vendors.export import (
    Export,
    TextFile,
    described_sheet,
    described_source,
)

_BELTS = re.compile(r"resp(bit|iration|iratory)?|rip|pzt")


def _recognises(file: TextFile) -> bool:
    return any("opensignals text file format" in line.lower() for line in file.head[:10])


def _source(file: TextFile, reading: Reading) -> Source:
    labels, belts = [], []
    with parsing("OpenSignals header"):
        header = next((line for line in file.head[:12] if line.lstrip("# ").startswith("{")), "")
        devices = sorted(
            json.loads(header.lstrip("# ")).values(), key=lambda d: d.get("position", 0)
        )
        rates_hz = {float(device["sampling rate"]) for device in devices}
        for device in devices:
            columns, sensors = list(device["column"]), list(device.get("sensor", ()))
            # The sensors' columns follow the counter and the digital lines.
            sensors = [""] * (len(columns) - len(sensors)) + sensors
            for column, sensor in zip(columns, sensors, strict=True):
                labels.append(f"{column} ({sensor})" if sensor else str(column))
                belts.append(bool(_BELTS.fullmatch(fold(sensor))))
        start = (
            parse_moment(f"{devices[0].get('date')} {devices[0].get('time')}")
            if "date" in devices[0]
            else None
        )
    if len(rates_hz) > 1:
        raise InputError("its devices have different sampling rates; export them one by one")
    rate_hz, names = rates_hz.pop(), distinct(labels, "column")
    breathing = [name for name, is_belt in zip(names, belts, strict=True) if is_belt]
    skipped = max(i for i, line in enumerate(file.head[:14], 1) if line.startswith(("#", "{")))
    table = described_sheet(file, skipped, names, reading, [*breathing, *names[:1]])
    counts = _counts(table) if names[0] == "nSeq" and rate_hz > 0 else None
    source = described_source(
        table, rate_hz, reading, None if counts is None else Times(counts / rate_hz)
    )
    source.channels = [
        replace(
            each,
            known_as="belt" if each.label in breathing else "",
            other_names=(*each.other_names, each.label.partition("(")[2]),
        )
        for each in source.channels
    ]
    source.start = start
    return source


def _counts(table: Sheet) -> Floats | None:
    """Each row's sample number, where the wrapping counter shows that samples were lost."""
    counter = table.numbers("nSeq").values
    if len(counter) < 10 or not ((counter >= 0) & (counter < 2**32)).all():
        return None
    steps = np.diff(counter) % 2 ** int(counter.max()).bit_length()
    if np.mean(steps == 1) < 0.9 or steps.max() == 1:
        return None
    return np.append(0.0, np.cumsum(np.maximum(steps, 1)))


EXPORT = Export("OpenSignals text file", _recognises, source=_source)
