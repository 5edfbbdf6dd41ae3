"""Tables whose rows mix several sensors or people, with a column that tells which is which."""

import re
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold, is_not_breathing, is_reading, role_of, words
from nightwave.formats.channels.selection import asked_names
from nightwave.formats.channels.source import Channel, Floats, Source, Trace, trace_of, typical
from nightwave.formats.files import limits
from nightwave.formats.files.messages import counted, listed, quoted
from nightwave.formats.files.reading import ChannelUse, Reading
from nightwave.formats.tables.columns import in_seconds, night_rows, timed_grid
from nightwave.formats.tables.numbers import is_number
from nightwave.formats.tables.sheet import Sheet
from nightwave.formats.tables.times import Times

_ENTITY_NAME = re.compile(
    r"(channel|signal|sensor|variable|entity|topic|field|metric|measurement|parameter|device"
    r"|subject|patient|participant|bed|node|mac)(id|name|type|no)?"
)
# These name an entity as often as a state or a remark.
_POSSIBLE_NAMES = ("type", "name", "id", "source", "tag", "label", "key")
_MOST_ENTITIES = 200


def may_name_entities(name: str) -> bool:
    return bool(_ENTITY_NAME.fullmatch(fold(name))) or fold(name) in _POSSIBLE_NAMES


def entity_column(
    table: Sheet, candidates: list[str], times: Times | None, values: Floats
) -> str | None:
    """The candidate that parts the rows into several series, by its name or by what it does."""
    for name in candidates:
        cells = table.columns[name]
        changes = cells[1:] != cells[:-1]
        if not changes.any() or 10 * np.count_nonzero(cells == "") > len(cells):
            continue
        entities, index = np.unique(cells, return_inverse=True)
        # Many different numbers are a signal, whatever its name.
        if len(entities) > min(8 if is_number(entities[-1]) else _MOST_ENTITIES, len(cells) / 4):
            continue
        if _ENTITY_NAME.fullmatch(fold(name)):
            return name
        # Where a state changes, time goes on and the signal with it.
        own = typical(np.abs(np.diff(values[np.argsort(index, kind="stable")])))
        jumps = changes.mean() > 0.02 and typical(np.abs(np.diff(values))[changes]) > 8 * own > 0
        stalls = np.diff(times.seconds) <= 0 if times else np.zeros(len(changes), bool)
        if jumps or (stalls[changes].mean() >= 0.4 and stalls[~changes].sum() <= 0.1 * len(cells)):
            return name
    return None


def stacked_source(
    table: Sheet,
    column: str,
    values: Floats,
    times: Times,
    reading: Reading,
    held_s: float | None = None,
) -> Source:
    """A channel for each entity of `column`. A reading holds for `held_s`, or two usual steps."""
    cells, times = table.columns[column], in_seconds(times, None, reading.warnings) or times
    entities = [each for each in np.unique(cells).tolist() if each]
    limits.check(len(entities), limits.MAX_CHANNELS, "entities")
    reading.uses.append(ChannelUse(column, "entity", "it tells which signal each row belongs to"))
    parts = {entity: _owner_and_measure(entity) for entity in entities}
    first_s, last_s = 0.0, 0.0

    def load(entity: str) -> Trace:
        rows = np.flatnonzero((cells == entity) & (times.seconds <= last_s))
        if is_reading(parts[entity][1]):
            return _held(times.seconds[rows] - first_s, values[rows], last_s - first_s, held_s)
        rows = rows[times.seconds[rows] >= first_s]
        if len(missing := rows[np.isnan(values[rows])]):
            reading.warnings.append(
                f"A gap was left for {counted(len(missing), 'row')} of {quoted(entity)} without a "
                f"number, first on line {table.lines[missing[0]]}."
            )
        own = Times(times.seconds[rows], times.origin)
        grid = timed_grid(own, lambda: [values[rows]], replace(reading, whole=True))
        trace = trace_of(grid.resample(values[rows]), grid.rate_hz)
        return trace._replace(onset_s=grid.first_s - first_s)

    channels = [
        Channel(
            each,
            partial(load, each),
            known_as=parts[each][1],
            other_names=(each.rpartition(".")[2],),
        )
        for each in entities
    ]
    source = Source(channels, times.origin)
    if len(entities) == 1 and not is_not_breathing(entities[0]):
        source.fallback = entities[0]
    asked = [found.label for n in asked_names(reading.channel) if (found := source.find(n))]
    roles = [known[0] for each in channels if (known := each.role)]
    if len(roles) > len(set(roles)):
        # Two of a kind may be two people, whose signals must not meet in one night.
        if not asked:
            raise InputError(
                f"its column {quoted(column)} mixes the signals {listed(entities, 12)}; name the "
                "breathing with ",
                source.option,
            )
        owner = parts[asked[0]][0]
        channels = [c if parts[c.label][0] == owner else replace(c, known_as="") for c in channels]
    leading = asked or [c.label for c in channels if c.role and c.role[0].is_breathing] or entities
    own = np.flatnonzero(np.logical_or.reduce([cells == each for each in leading]))
    night = times.seconds[own[night_rows(Times(times.seconds[own], times.origin), reading)]]
    if not np.isfinite(night).any():
        raise InputError(f"no row of {listed(leading, 8)} has a readable time")
    first_s, last_s = float(np.nanmin(night)), float(np.nanmax(night))
    limits.check_duration(last_s - first_s)
    source.channels = channels
    source.start = times.origin and times.origin + timedelta(seconds=first_s)
    return source


def _owner_and_measure(entity: str) -> tuple[tuple[str, ...], str]:
    """ "sensor.bed_breath_phase" is the breath phase of "sensor bed"."""
    parts = words(entity)[:12]
    numbers = parts[-1:] if parts[1:] and parts[-1].isdigit() else []
    parts = parts[: len(parts) - len(numbers)]
    for cut in range(len(parts)):
        if role_of(measure := " ".join(parts[cut:])) and not is_not_breathing(
            " ".join(parts[cut - 1 : cut])
        ):
            return (*parts[:cut], *numbers), measure
    return (*parts, *numbers), ""


def _held(seconds: Floats, values: Floats, duration_s: float, held_s: float | None) -> Trace:
    """Readings at uneven times as one a second, each of which holds until the next."""
    order = np.argsort(seconds, kind="stable")
    seconds, values = np.append(-np.inf, seconds[order]), np.append(np.nan, values[order])
    held_s = held_s or max(2.0, 2.5 * typical(np.diff(seconds)))
    grid_s = np.arange(int(duration_s) + 1)
    last = np.searchsorted(seconds, grid_s + 0.5) - 1
    return trace_of(np.where(grid_s - seconds[last] <= held_s, values[last], np.nan), 1.0)
