"""A ResMed SD card.

Each session has its own files in DATALOG: flow in *_BRP.edf, oximetry in *_SAD.edf or *_SA2.edf,
and events in *_EVE.edf. STR.edf has one record for each day.
"""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from nightwave.errors import InputError, ScoringFileError
from nightwave.formats.channels.source import Channel, Source, Trace, in_file_units
from nightwave.formats.edf.header import Header, read_header
from nightwave.formats.edf.reader import Annotation, edf_source, read_annotations
from nightwave.formats.files import limits
from nightwave.formats.files.days import LONGEST_BREAK_S
from nightwave.formats.files.messages import quoted
from nightwave.formats.files.reading import Reading, Span
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring

_FILE_NAME = re.compile(r"(20\d{6}_\d{6})_(BRP|SAD|SA2|EVE)\.edf", re.IGNORECASE)
_HALF_DAY = timedelta(hours=12)


@dataclass(frozen=True)
class CpapDay:
    """The use of a CPAP machine on one of its days, which run from noon to noon."""

    day: date
    """The date on which that day begins."""
    hours: float
    """The hours of use."""


@dataclass(frozen=True)
class _File:
    path: Path
    kind: str
    # The time in its name.
    stamp: datetime
    header: Header | None
    # Why it has no header.
    fault: str = ""

    @property
    def duration_s(self) -> float:
        return self.header.n_records * self.header.record_s if self.header else 0.0


def _stamp(path: Path) -> datetime | None:
    found = _FILE_NAME.fullmatch(path.name)
    with suppress(ValueError):
        return found and datetime.strptime(found[1], "%Y%m%d_%H%M%S")
    return None


def is_card_file(path: Path) -> bool:
    return _stamp(path) is not None


def has_events_layout(header: Header) -> bool:
    """An event file under any name: annotations and a checksum, and nothing else."""
    return [signal.label for signal in header.signals] == ["EDF Annotations", "Crc16"]


def files_beside(path: Path) -> list[Path]:
    """The card's files that could belong to the night of `path`."""
    own = _stamp(path)
    return [
        each
        for each in path.parent.iterdir()
        if own and (stamp := _stamp(each)) and abs(stamp - own) < 2 * _HALF_DAY
        if each.name == path.name or (each.is_file() and not each.is_symlink())
    ]


def same_day(path: Path) -> list[Path]:
    """The card's files that began on the machine's day of `path`."""
    stamps = {each: stamp - _HALF_DAY for each in files_beside(path) if (stamp := _stamp(each))}
    own = {stamp.date() for each, stamp in stamps.items() if each.name == path.name}
    return [each for each, stamp in stamps.items() if stamp.date() in own]


def _card_files(paths: list[Path]) -> list[_File]:
    files = []
    for path in sorted(paths, key=lambda each: each.name):
        if stamp := _stamp(path):
            kind = path.name[16:19].upper()
            try:
                files.append(_File(path, kind, stamp, read_header(path)))
            except InputError as error:
                files.append(_File(path, kind, stamp, None, str(error)))
    return files


def _night(paths: list[Path], named: Path | None, reading: Reading) -> list[_File]:
    """The files of one night: the sessions around `named`, else a day's longest run of them."""
    runs: list[list[_File]] = []
    end = datetime.min
    for file in _card_files(paths):
        # An event file has no length, so without flow only a new day ends its night.
        timed = bool(runs) and any(each.duration_s for each in runs[-1])
        apart = (file.stamp - end).total_seconds() > LONGEST_BREAK_S
        if not runs or (apart and (timed or file.duration_s or _day(file) != _day(runs[-1][0]))):
            runs.append([])
        runs[-1].append(file)
        end = max(end, file.stamp + timedelta(seconds=file.duration_s))
    days = defaultdict(list)
    for run in runs:
        days[_day(run[0])].append(run)
    if named:
        night = next(run for run in runs if any(each.path.name == named.name for each in run))
    else:
        nights = [max(same, key=_recorded_s) for same in days.values()]
        origin = nights[0][0].stamp
        night = nights[reading.choose_night([_span(each, origin) for each in nights], origin)]
    if len(days[_day(night[0])]) > 1:
        reading.warnings.append("Sessions over four hours away from this night were left out.")
    return night


def _day(file: _File) -> date:
    return (file.stamp - _HALF_DAY).date()


def _recorded_s(run: list[_File]) -> float:
    return sum(each.duration_s for each in run)


def _span(run: list[_File], origin: datetime) -> Span:
    ends_s = [(each.stamp - origin).total_seconds() + each.duration_s for each in run]
    return Span((run[0].stamp - origin).total_seconds(), max(ends_s))


def _readable(files: list[_File], reading: Reading) -> list[Header]:
    """The headers of the sound files. The others are named, in a refusal if they are all."""
    faults = {each.path.name: each.fault for each in files if not each.header}
    if len(files) > 1:
        undated = (each for each in files if each.header and not each.header.start)
        faults |= {each.path.name: "its start time is impossible" for each in undated}
    if files and len(faults) == len(files):
        raise InputError("; ".join(f"{name}: {why}" for name, why in list(faults.items())[:5]))
    reading.warnings += [f"{quoted(name)} was left out: {why}." for name, why in faults.items()]
    return [each.header for each in files if each.header and each.path.name not in faults]


def resmed_source(paths: list[Path], named: Path | None, reading: Reading) -> Source:
    """A night's flow and oximetry, with its sessions joined by their clock times."""
    if named and has_events_layout(read_header(named)):
        raise ScoringFileError(
            "it holds the machine's events and no breathing, which is in *_BRP.edf"
        )
    night = _night(paths, named, reading)
    flow = [each for each in night if each.kind == "BRP"]
    oximetry = [each for each in night if each.kind in ("SAD", "SA2")]
    if named and named.name[16:19].upper() in ("SAD", "SA2"):
        flow = []
    if not flow and not oximetry:
        raise ScoringFileError(
            "it holds this night's events and no breathing: no *_BRP.edf file is there"
        )
    leading = _readable(flow or oximetry, reading)
    headers = list(leading)
    if flow:
        try:
            headers += _readable(oximetry, reading)
        except InputError as error:
            reading.warnings.append(f"The oximetry was left out: {error}.")
    if len(leading) > 1:
        reading.warnings.append(
            f"{len(leading)} sessions were joined; the time between them is a gap."
        )
    start = min((each.start for each in leading if each.start), default=None)
    sessions = defaultdict(list)
    for header in headers:
        for channel in edf_source(header, reading).channels:
            sessions[channel.label].append((_lead_s(header, start), channel))
    channels = [
        Channel(label, partial(_joined, parts), next((c.fault for _, c in parts if c.fault), None))
        for label, parts in sessions.items()
    ]
    return Source(channels, start)


def _lead_s(header: Header, start: datetime | None) -> float:
    return (header.start - start).total_seconds() if header.start and start else 0.0


def _joined(sessions: list[tuple[float, Channel]]) -> Trace:
    traces = [(onset_s, channel.load()) for onset_s, channel in sessions]
    first_s, rate_hz = min(onset_s for onset_s, _ in traces), traces[0][1].rate_hz
    if any(trace.rate_hz != rate_hz for _, trace in traces):
        raise InputError(f"its sessions hold {quoted(sessions[0][1].label)} at different rates")
    placed = [(round((onset_s - first_s) * rate_hz), in_file_units(t)) for onset_s, t in traces]
    length = max(at + len(part) for at, part in placed)
    limits.check_duration(length / rate_hz)
    limits.check_spanned(length, sum(len(part) for _, part in placed))
    values = np.full(length, np.nan, np.float32)
    for at, part in placed:
        values[at : at + len(part)] = part
    return Trace(values, 0.0, rate_hz, first_s)


def resmed_scoring(paths: list[Path], named: Path | None, reading: Reading) -> Scoring:
    """A night's events, from all of its sessions."""
    files = [each for each in _night(paths, named, reading) if each.kind == "EVE"]
    if not files:
        raise InputError("no *_EVE.edf file with this night's events lies beside it")
    return events_of(_readable(files, reading), reading)


def events_of(headers: list[Header], reading: Reading) -> Scoring:
    """The events of these event files, timed from the first file's start."""
    start = headers[0].start
    # The machine stamps an event when it ends.
    marks = [
        Annotation(_lead_s(header, start) + end_s - (duration_s or 0), duration_s, text)
        for header in headers
        for end_s, duration_s, text in read_annotations(header)
    ]
    reading.warnings += [warning for header in headers for warning in header.warnings]
    return scoring_of(marks, start, reading, events_scored=True, one_night=True)


def cpap_use(paths: list[Path]) -> tuple[CpapDay, ...]:
    """Each day's hours: as the daily summary gives them, or else as long as its flow files last."""
    hours: dict[date, float] = defaultdict(float)
    # A card's backup may hold a session twice.
    flow = {each.path.name: each for each in _card_files(paths) if each.kind == "BRP"}
    for file in flow.values():
        if file.header:
            hours[_day(file)] += file.duration_s / 3600
    for path in paths:
        if path.name.upper() == "STR.EDF":
            with suppress(InputError):
                for day, summed in _summary_hours(read_header(path, daily=True)).items():
                    # The summary of the day on which the card was taken out may be unfinished.
                    hours[day] = summed or hours[day]
    return tuple(CpapDay(day, round(min(24, hours[day]), 2)) for day in sorted(hours))


def _summary_hours(header: Header) -> dict[date, float]:
    if header.record_s != 86_400 or header.start is None:
        return {}
    limits.check(header.n_records, 10_000, "days")
    source = edf_source(header, Reading(whole=True))
    channel = source.find("Duration") or source.named("Mask Dur")
    minutes = in_file_units(source.named(channel.label).load())
    if len(minutes) != header.n_records:
        return {}
    # A day without use is -1.
    first = header.start.date()
    return {
        first + timedelta(days=i): max(0.0, each) / 60 for i, each in enumerate(minutes.tolist())
    }
