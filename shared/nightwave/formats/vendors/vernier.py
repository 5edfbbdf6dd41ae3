"""Vernier's Graphical Analysis export of a respiration belt, whose signal is a force.

Each title begins with its data set, as in "Data Set 1:Force(N)".
"""

import re
from collections import defaultdict
from dataclasses import replace

from nightwave.errors import InputError, Option
from nightwave.formats.channels.names import match_name
from nightwave.formats.channels.source import Source
from nightwave.formats.files.messages import counted, listed
from nightwave.formats.files.reading import Reading
from nightwave.formats.tables.sheet import read_sheet
from nightwave.formats.tables.signals import sheet_source
from nightwave.formats.tables.times import name_and_unit
from nightwave.formats.vendors.export import Export, TextFile

_TITLE = re.compile(r"([^:]+): ?(.+)")


def _recognises(file: TextFile) -> bool:
    titles = "".join(file.head[:1])
    return all(
        re.search(rf": ?{name} ?\({unit}\)", titles)
        for name, unit in (("Time", r"\w+"), ("Force", "N"))
    )


def _source(file: TextFile, reading: Reading) -> Source:
    table = read_sheet(file.path, lambda cell: bool(re.search(r": ?(Time|Force)", cell)))
    sets: dict[str, dict[str, str]] = defaultdict(dict)
    for name in table.names:
        if found := _TITLE.fullmatch(name):
            sets[found[1]][name_and_unit(found[2])[0]] = name
    forces = [own["force"] for own in sets.values() if {"time", "force"} <= own.keys()]
    asked = match_name(reading.channel or "", list(table.names))
    chosen = [
        own
        for own in sets.values()
        if "time" in own and (asked in own.values() or (not asked and [own.get("force")] == forces))
    ]
    if not chosen or not len(table):
        raise InputError(
            f"it holds {counted(len(forces), 'data set')} ({listed(forces, 8)}) of "
            f"{counted(len(table), 'row')}; name the breathing with ",
            Option("channel", choices=tuple(forces)),
        )
    own = chosen[0]
    table = replace(
        table, names=tuple(own.values()), columns={n: table.columns[n] for n in own.values()}
    )
    source = sheet_source(table.where(table.columns[own["time"]] != ""), own["time"], reading)
    source.channels = [
        replace(
            each,
            known_as="belt" if each.label in forces else "",
            other_names=(each.label.partition(":")[2], "force" * (each.label in forces)),
        )
        for each in source.channels
    ]
    return source


EXPORT = Export("Vernier export", _recognises, source=_source)
