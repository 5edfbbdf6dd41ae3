"""When each row of a scoring's table begins and how long it lasts.

A column is used because of its name, or because its numbers bear it out. One that looks like a time
and cannot be placed is never passed over in silence.
"""

import re

import numpy as np

from nightwave.errors import InputError, Message, Option
from nightwave.formats.channels.source import Floats, typical
from nightwave.formats.files.days import DAY_S
from nightwave.formats.files.messages import counted, listed, quoted
from nightwave.formats.files.reading import UNKNOWN_DATE, ChannelUse, Reading
from nightwave.formats.scoring.columns import TimeColumns
from nightwave.formats.scoring.labels import event_kind, integer_of, is_stage_word
from nightwave.formats.tables.columns import TIME_STEMS
from nightwave.formats.tables.sheet import Sheet
from nightwave.formats.tables.times import (
    Times,
    clock_times,
    fill_missing,
    find_column,
    is_clock_column,
    name_and_unit,
    seconds_after,
    spread_repeats,
    times_of,
    unit_s,
)
from nightwave.sleep.hypnogram import EPOCH_S

_TIME_WORD = re.compile(r"time|start|begin|onset|stop|end$|^end|dur|length")
# Stages that change this often in under half an hour are not timed in seconds.
_MANY_RUNS = 8
_SHORTEST_NIGHT_S = 1800
_LONGEST_LIST_S = 26 * 3600


class Timing:
    """The onsets and durations of a table's rows. `spare` are the columns not yet accounted for."""

    def __init__(
        self,
        table: Sheet,
        columns: TimeColumns,
        labels: list[str],
        spare: list[str],
        reading: Reading,
    ) -> None:
        self._table, self._columns, self._reading = table, columns, reading
        self._spare = [name for name in spare if (table.columns[name] != "").any()]
        self._is_stage = np.array([is_stage_word(x) or integer_of(x) is not None for x in labels])
        # Seconds in the unit of the onsets.
        self._scale = 1.0
        self._has_events = any(map(event_kind, set(labels)))
        stages = np.array(labels, object)[self._is_stage]
        # A list of epochs repeats its stages; a list of runs or changes hardly does.
        self._runs = len(stages) > 2 and np.mean(stages[1:] == stages[:-1]) <= 0.2
        self._run_lengths = np.diff(np.flatnonzero(stages[1:] != stages[:-1]))

    def read(self) -> tuple[Times, Floats]:
        """Each row's onset, and its duration or NaN."""
        columns = self._columns
        if not columns.onset and not columns.end:
            self._find_onset()
        if columns.onset:
            times = self._onsets(columns.onset)
            durations_s = self._lengths_s(times)
        elif columns.end:
            times, durations_s = self._from_ends(columns.end)
        else:
            times, durations_s = self._listed()
        self._reading.uses += [
            ChannelUse(
                name, role, "it holds the " + ("epoch's number" if role == "counter" else role)
            )
            for role, name in vars(columns).items()
            if name
        ]
        return times, np.round(durations_s, 6)

    def _find_onset(self) -> None:
        """Take a rising column as the onset, where its numbers leave no doubt that it is one."""
        table, columns = self._table, self._columns
        if columns.counter:
            steps = np.diff(table.numbers(columns.counter).values)
            if typical(steps) >= 10 and not self._runs:
                # These "epochs" count seconds.
                columns.onset, columns.counter = columns.counter, None
                return
            if self._runs and np.sum(steps < 0) > 0.2 * len(steps) < np.sum(steps > 0):
                self._spare.append(columns.counter)
                columns.counter = None
        for name in list(self._spare):
            values = table.numbers(name).values
            known = values[np.isfinite(values)]
            steps = np.diff(known)
            mixed = self._has_events and len(steps) and (steps >= 0).all() and steps.any()
            if 2 * len(known) < len(values) or not (mixed or (len(steps) and (steps > 0).all())):
                continue
            if steps.min() == 1 == np.median(steps):
                self._spare.remove(name)
                columns.counter = columns.counter or name
                continue
            even = np.ptp(steps) <= 0.1 * steps[0] or not (self._runs or self._has_events)
            if even and columns.counter and not 1 <= typical(steps) <= 300:
                continue
            self._spare.remove(name)
            if known[0] == 0 or even or self._has_events or self._borne_out(Times(values)):
                columns.onset = name
                return
            self._spare.append(name)

    def _onsets(self, name: str) -> Times:
        table, warnings = self._table, self._reading.warnings
        times = times_of(table, name, warnings)
        known = times.seconds[np.isfinite(times.seconds)]
        step = float(np.median(np.abs(np.diff(known)))) if len(known) > 1 else EPOCH_S
        durations_s = self._durations_s(self._columns.duration)
        if not times.has_unit and np.isnan(durations_s).all() and not self._has_events:
            self._scale = self._unit_s(name, step, known)
        elif not times.has_unit and (
            (typical(durations_s) >= 5000 and step % 1000 == 0)
            or typical(durations_s) == step == 0.5
        ):
            raise InputError(
                f"the times in {quoted(name)} have no unit; "
                "end its name, and the duration's, in _s, _ms or _min"
            )
        elif not times.has_unit and not self._has_events and len(known):
            self._scale = self._unit_of_runs_s(name, float(np.ptp(known)))
        return self._mended(name, Times(times.seconds * self._scale, times.origin))

    def _unit_s(self, name: str, step: float, known: Floats) -> float:
        """Bare numbers are seconds, unless their step only makes sense in another unit."""
        epoch_s = self._reading.epoch_s
        if step >= 5000 and step % 5000 == 0:
            unit, scale = "milliseconds", 1e-3
        elif step == 0.5:
            unit, scale = "minutes", 60.0
        elif abs(step * 120 - 1) < 0.05:
            unit, scale = "hours", 3600.0
        elif step == 1 and (epoch_s or len(known) < 3600):
            unit, scale = "epoch numbers", epoch_s or EPOCH_S
            self._check_list(len(known))
        else:
            even = len(known) < 3 or np.ptp(np.diff(known)) <= 0.1 * step
            return 1.0 if even else self._unit_of_runs_s(name, float(np.ptp(known)))
        self._reading.warnings.append(f"{quoted(name)} states no unit and was taken as {unit}.")
        return scale

    def _unit_of_runs_s(self, name: str, total: float) -> float:
        """The unit of runs that add up to `total`: seconds, unless that is no night."""
        if not self._runs or len(self._table) < _MANY_RUNS or total >= _SHORTEST_NIGHT_S:
            return 1.0
        if self._reading.epoch_s is None:
            raise InputError(
                f"{quoted(name)} states no unit, and in seconds its {len(self._table)} stages "
                "would last "
                f"{total / 60:.3g} min in all; give the unit's seconds, such as ",
                Option("epoch_s", "60"),
                " for minutes",
            )
        return self._reading.epoch_s

    def _mended(self, name: str, times: Times) -> Times:
        seconds, is_epoch = times.seconds, self._is_stage
        staged = is_epoch[np.isfinite(seconds)].sum() > 0.9 * np.isfinite(seconds).sum()
        if len(missing := np.flatnonzero(np.isnan(seconds))):
            # A row with neither a time nor a stage is a total or a remark.
            seconds = np.where(is_epoch & staged, fill_missing(seconds), seconds)
            if 2 * np.isnan(seconds).sum() > len(seconds):
                raise InputError(f"{self._table.place(name, missing[0])} is not a time")
            done = (
                "left out" if np.isnan(seconds[missing]).any() else "inferred from the neighbours"
            )
            self._reading.warnings.append(
                f"The time is unreadable in {counted(len(missing), 'row')} ({done}), "
                f"first {self._table.place(name, missing[0])}."
            )
        steps = np.diff(seconds)
        # A spreadsheet saves "22:30:30" as "22:30", which leaves two epochs on each minute.
        if (
            staged
            and (steps >= 0).all()
            and np.sum(steps == 0) > 0.3 * len(steps)
            and not (seconds % 60).any()
        ):
            seconds = spread_repeats(seconds)
        return Times(seconds, times.origin)

    def _lengths_s(self, times: Times) -> Floats:
        columns, warnings = self._columns, self._reading.warnings
        if not columns.duration and not columns.end and (found := self._borne_out(times)):
            self._spare.remove(found[1])
            setattr(columns, *found)
        durations_s = self._durations_s(columns.duration)
        if columns.duration and not self._states_unit(columns.duration):
            scale = self._fitting_scale(times, durations_s) or self._scale
            durations_s = durations_s * scale
            if scale != 1:
                warnings.append(
                    f"{quoted(columns.duration)} states no unit; it fits the onsets in units of "
                    f"{scale:g} s."
                )
        if columns.end:
            to_ends_s = self._to_ends_s(times, columns.end)
            if (
                np.mean(np.abs(to_ends_s - durations_s) > 1.5 + 60 * (typical(to_ends_s % 60) == 0))
                > 0.2
            ):
                warnings.append(
                    f"{quoted(columns.duration)} disagrees with {quoted(columns.end)}, which was "
                    "used."
                )
                return to_ends_s
            return np.where(np.isnan(durations_s), to_ends_s, durations_s)
        if not columns.duration and (self._has_events or self._runs):
            steps = np.diff(times.seconds)
            if self._has_events or not np.ptp(steps) <= 0.1 * abs(steps[0]):
                self._refuse_spare_times()
            if self._has_events:
                warnings.append("The file gives its events no durations.")
            elif (
                not times.origin
                and times.seconds[0] > 0
                and find_column([columns.onset or ""], TIME_STEMS[:12])
            ):
                warnings.append(
                    Message(
                        f"{quoted(columns.onset)} was taken as each stage's start; if it is the "
                        "end, name it with ",
                        Option("end_column"),
                        ".",
                    )
                )
        return durations_s

    def _borne_out(self, times: Times) -> tuple[str, str] | None:
        """A spare column that proves to be the end or the duration, and which of the two."""
        for name in self._spare:
            to_ends_s = self._to_ends_s(times, name)
            if self._fitting_scale(times, to_ends_s) == 1 or (
                self._has_events
                and np.mean((to_ends_s > 0) & (to_ends_s < 600)) > 0.95
                and np.ptp(times.seconds) > 600
            ):
                return "end", name
            if self._fitting_scale(times, self._numbers_s(name)):
                return "duration", name
        return None

    def _fitting_scale(self, times: Times, lengths: Floats) -> float | None:
        """The unit in which most stages last until the next one begins."""
        rows = np.flatnonzero(self._is_stage)
        rows = rows[np.argsort(times.seconds[rows], kind="stable")]
        steps_s, own = np.diff(times.seconds[rows]), lengths[rows[:-1]]
        for scale in (1.0, 60.0, EPOCH_S, 3600.0, 1e-3) if len(steps_s) > 1 else ():
            if np.mean(np.abs(own * scale - steps_s) <= np.minimum(1.01, steps_s / 10)) >= 0.8:
                return scale
        return None

    def _to_ends_s(self, times: Times, name: str) -> Floats:
        ends = times_of(self._table, name, [])
        scale = 1.0 if ends.has_unit else self._scale
        lengths_s = seconds_after(ends, times.origin) * scale - times.seconds
        undated = (
            not ends.origin
            or not times.origin
            or UNKNOWN_DATE in (ends.origin.date(), times.origin.date())
        )
        if is_clock_column(self._table, name):
            lengths_s = np.where(
                undated | (lengths_s < -DAY_S / 2), (lengths_s + 3600) % DAY_S - 3600, lengths_s
            )
        return np.where(lengths_s < 0, np.nan, lengths_s)

    def _from_ends(self, name: str) -> tuple[Times, Floats]:
        ends = times_of(self._table, name, self._reading.warnings)
        if len(missing := np.flatnonzero(np.isnan(ends.seconds))):
            raise InputError(f"{self._table.place(name, missing[0])} is not a time")
        seconds, steps = ends.seconds, np.diff(ends.seconds)
        if self._columns.duration:
            durations_s = self._durations_s(self._columns.duration)
            return Times(seconds - np.nan_to_num(durations_s), ends.origin), durations_s
        even = len(steps) > 1 and np.ptp(steps) <= 0.1 * steps[0]
        if self._has_events or (steps <= 0).any() or (ends.origin and not even):
            raise InputError(
                f"{quoted(name)} gives the ends, and nothing the starts; name their column with ",
                Option("onset_column", choices=self._table.names),
            )
        if not ends.has_unit:
            seconds = seconds * self._unit_s(name, typical(steps) or EPOCH_S, np.append(0, seconds))
        durations_s = np.diff(seconds, prepend=2 * seconds[0] - seconds[1] if even else 0)
        return Times(seconds - durations_s, ends.origin), durations_s

    def _listed(self) -> tuple[Times, Floats]:
        """Rows without onsets, each of which begins where the one before it ends."""
        table, columns, epoch_s = self._table, self._columns, self._reading.epoch_s
        if self._has_events:
            raise InputError(
                f"its events have no onset among {listed(table.names)}; name its column with ",
                Option("onset_column", choices=table.names),
            )
        durations_s = self._durations_s(columns.duration)
        if columns.duration and (self._runs or np.isfinite(durations_s).all()):
            if len(missing := np.flatnonzero(np.isnan(durations_s) & self._is_stage)):
                raise InputError(f"{table.place(columns.duration, missing[0])} is not a duration")
            durations_s = np.where(
                self._is_stage | (np.arange(len(table)) < len(table) - 1), durations_s, 0
            )
            durations_s = np.nan_to_num(durations_s)
            if (
                len(table) >= _MANY_RUNS
                and (np.diff(durations_s[:-1]) > 0).all()
                and not self._reading.duration_column
            ):
                raise InputError(
                    f"{quoted(columns.duration)} only rises; if it holds each stage's end, name "
                    "it with ",
                    Option("end_column", columns.duration),
                )
            if not self._states_unit(columns.duration):
                durations_s *= self._unit_of_runs_s(columns.duration, float(durations_s.sum()))
            if not columns.counter or self._runs or np.ptp(durations_s) > 0:
                return Times(np.cumsum(durations_s) - durations_s), durations_s
            epoch_s = float(durations_s[0]) or epoch_s
        if epoch_s is None:
            self._refuse_spare_times()
            self._check_list(len(table))
            self._reading.warnings.append(
                Message(
                    "The file gives no times; epochs were taken as 30 s (",
                    Option("epoch_s"),
                    " changes it).",
                )
            )
        elif unused := self._spare_times():
            self._reading.warnings.append(f"The times in {listed(unused, 8)} were not used.")
        length_s = epoch_s or EPOCH_S
        numbers = np.arange(len(table), dtype=np.float64)
        if columns.counter:
            numbers = fill_missing(table.numbers(columns.counter).values)
            if not np.isfinite(numbers).any():
                raise InputError(f"{table.place(columns.counter, 0)} is not an epoch number")
            numbers = numbers - min(1, np.nanmin(numbers))
        changes = self._runs and typical(np.diff(numbers)) > 1
        return Times(numbers * length_s), np.full(len(table), np.nan if changes else length_s)

    def _check_list(self, rows: int) -> None:
        """Refuse to take rows as epochs of 30 s where that makes no night."""
        if self._reading.epoch_s:
            return
        repeated = len(self._run_lengths) >= 5 and np.gcd.reduce(self._run_lengths) % 30 == 0
        if rows * EPOCH_S > _LONGEST_LIST_S or (repeated and rows * EPOCH_S > DAY_S / 2):
            raise InputError(
                f"its {rows:,} rows would last {rows * EPOCH_S / 3600:.0f} h as epochs of 30 s, "
                "which is no night; give the seconds in a row, such as ",
                Option("epoch_s", "1"),
            )

    def _spare_times(self) -> list[str]:
        """The unused columns that could hold times or durations."""
        found = []
        for name in self._spare:
            values = self._table.numbers(name).values
            stem, unit = name_and_unit(name)
            numeric = np.isfinite(values).mean() > 0.5
            named = bool(_TIME_WORD.search(stem)) or (unit is not None and stem != "")
            unnamed = name.startswith("column ") and self._has_events
            rising = len(values) > 3 and bool(np.all(np.diff(values) > 0))
            varies = len(np.unique(self._table.columns[name][:1000])) > 1
            # Runs of stages need lengths, and any numbers beside them may be those.
            needed = self._runs and varies and not self._has_events and len(values) >= _MANY_RUNS
            clock = varies and is_clock_column(self._table, name)
            if clock or (numeric and (named or unnamed or rising or needed)):
                found.append(name)
        return found

    def _refuse_spare_times(self) -> None:
        if unused := self._spare_times():
            choices = tuple(unused)
            raise InputError(
                f"the times or durations in {listed(unused, 8)} could not be placed; name the "
                "column with ",
                Option("onset_column", choices=choices),
                ", ",
                Option("end_column", choices=choices),
                " or ",
                Option("duration_column", choices=choices),
                ""
                if self._columns.onset
                else Message(", or read the rows as epochs with ", Option("epoch_s")),
            )

    def _states_unit(self, name: str) -> bool:
        table = self._table
        return is_clock_column(table, name) or bool(unit_s(table, name, table.numbers(name).unit))

    def _numbers_s(self, name: str) -> Floats:
        table = self._table
        if is_clock_column(table, name):
            texts = table.text(name)
            padded = {
                text: "0:" * (2 - text.count(":")) + text for text in set(texts) if len(text) < 16
            }
            lengths = {text: clock_times([full], []).seconds[0] for text, full in padded.items()}
            return np.array([lengths.get(text, np.nan) for text in texts])
        parsed = table.numbers(name)
        return parsed.values.clip(-1e18, 1e18) * (unit_s(table, name, parsed.unit) or 1.0)

    def _durations_s(self, name: str | None) -> Floats:
        if name is None:
            return np.full(len(self._table), np.nan)
        durations_s = self._numbers_s(name)
        if (negative := np.flatnonzero(durations_s < 0)).size:
            raise InputError(f"{self._table.place(name, negative[0])} is a negative duration")
        return durations_s
