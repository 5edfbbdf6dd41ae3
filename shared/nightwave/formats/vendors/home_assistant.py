"""Home Assistant's history download: entity_id, state and last_changed."""

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold, match_name
from nightwave.formats.channels.source import Source
from nightwave.formats.files.messages import listed
from nightwave.formats.files.reading import ChannelUse, Reading
from nightwave.formats.tables.sheet import read_sheet
from nightwave.formats.tables.stacked import stacked_source
from nightwave.formats.tables.times import times_of
from nightwave.formats.vendors.export import Export, TextFile

_COLUMNS = ("entity_id", "state", "last_changed")
# A state is written only when it changes, so a steady reading has no rows for a while.
_HELD_S = 900


def _source(file: TextFile, reading: Reading) -> Source:
    hoped = {fold(name) for name in _COLUMNS}
    table = read_sheet(
        file.path,
        lambda cell: fold(cell) in hoped,
        keep=lambda names, _: [name for name in names if fold(name) in hoped],
    )
    reading.warnings += table.warnings
    entity, state, changed = (match_name(name, list(table.columns)) for name in _COLUMNS)
    if not (entity and state and changed and len(table)):
        raise InputError(f"it has a header ({listed(table.names)}) and no rows of data")
    reading.uses.append(ChannelUse(changed, "time", "the export's layout says so"))
    times = times_of(table, changed, reading.warnings, fast=True)
    # "unavailable" and "unknown" are no numbers, and so become gaps.
    return stacked_source(table, entity, table.numbers(state).values, times, reading, _HELD_S)


EXPORT = Export("Home Assistant history", lambda file: file.has_columns(*_COLUMNS), source=_source)
