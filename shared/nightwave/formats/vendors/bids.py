"""BIDS: *_physio.tsv.gz, whose columns and rate are in a JSON sidecar, and *_events.tsv.

A sidecar may lie in a folder above, and may leave out entities such as the run; the nearest wins.
"""

import json
import re
from typing import Any

from nightwave.errors import InputError, Option
from nightwave.formats.channels.names import distinct, fold
from nightwave.formats.channels.source import Source
from nightwave.formats.files import limits
from nightwave.formats.files.messages import parsing, quoted
from nightwave.formats.files.reading import Reading
from nightwave.formats.scoring.labels import event_kind, is_stage_word
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.scoring.tables import table_scoring
from nightwave.formats.tables.signals import (
    table_source,
)
from nightwave.formats.vendors.export import (
    Export,
    TextFile,
    described_sheet,
    described_source,
)

_MOST_SIDECAR_BYTES = 10**6


def _sidecar(file: TextFile) -> dict[str, Any]:
    *entities, suffix = file.path.name.partition(".")[0].split("_")
    folders = [file.original.absolute().parent]
    # Up to the data set's root, which holds the folders of the subjects.
    while len(folders) < 4 and any(
        each.name.startswith("sub-")
        for each in (folders[-1], *folders[-1].parents[: 3 - len(folders)])
    ):
        folders.append(folders[-1].parent)
    settings: dict[str, Any] = {}
    for folder in reversed(folders):
        for path in sorted(folder.glob(f"*{suffix}.json"), key=lambda each: len(each.name)):
            *own, own_suffix = path.stem.split("_")
            if own_suffix == suffix and set(own) <= set(entities) and path.is_file():
                limits.check(path.stat().st_size, _MOST_SIDECAR_BYTES, "bytes in a sidecar")
                with parsing(f"BIDS file, for its sidecar {path.name} is damaged"):
                    settings |= json.loads(path.read_bytes()).items()
    return settings


def _source(file: TextFile, reading: Reading) -> Source:
    settings = _sidecar(file)
    columns, rate_hz = settings.get("Columns"), settings.get("SamplingFrequency")
    if not isinstance(columns, list) or not isinstance(rate_hz, int | float):
        if reading.channel or reading.rate_hz or re.search("[A-Za-z]{4}", file.head[0]):
            return table_source(file.path, reading)
        raise InputError(
            f"its sidecar {file.path.name.partition('.')[0]}.json, with Columns and "
            "SamplingFrequency, "
            "is missing; keep or zip the two together, or give ",
            Option("channel"),
            " and ",
            Option("rate_hz"),
        )
    names = distinct([str(name) for name in columns], "column")
    # Against the standard, some files have a header.
    skipped = int(file.head_cells[0] == [fold(name) for name in names])
    if settings.get("StartTime"):
        reading.warnings.append(
            f"The sidecar's StartTime is {quoted(settings['StartTime'])} s; times count from the "
            "first sample."
        )
    return described_source(
        described_sheet(file, skipped, names, reading), min(rate_hz, 1e18), reading
    )


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    legends = {
        name: {
            code: meaning
            for code, meaning in about["Levels"].items()
            if isinstance(meaning, str) and (is_stage_word(meaning) or event_kind(meaning))
        }
        for name, about in _sidecar(file).items()
        if isinstance(about, dict) and isinstance(about.get("Levels"), dict)
    }
    return table_scoring(file.path, reading, None if reading.scheme else legends)


def _named(file: TextFile, suffix: str) -> bool:
    return file.path.name.lower().endswith(f"_{suffix}.tsv")


EXPORT = Export("BIDS recording", lambda file: _named(file, "physio"), source=_source)
EVENTS = Export("BIDS events", lambda file: _named(file, "events"), scoring=_scoring)
