"""A night on a ResMed SD card: flow in *_BRP.edf, one file a session, and events in *_EVE.edf."""

import re
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.channels.source import Channel, Source, Trace
from nightwave.formats.edf.header import Header, read_header
from nightwave.formats.edf.reader import Annotation, edf_source, read_annotations
from nightwave.formats.files import limits
from nightwave.formats.files.messages import listed, quoted
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring

_FILE_NAME = re.compile(r"(\d{8}_\d{6})_(BRP|EVE)\.edf", re.IGNORECASE)
# A longer break with the mask off separates a nap from the night.
_LONGEST_BREAK = timedelta(hours=4)


def is_card_file(path: Path, kind: str) -> bool:
    found = _FILE_NAME.fullmatch(path.name)
    return bool(found) and path.name[16:19].upper() == kind


def has_events_layout(header: Header) -> bool:
    """An event file under any name: annotations and a checksum, and nothing else."""
    return [signal.label for signal in header.signals] == ["EDF Annotations", "Crc16"]


def _therapy_day(path: Path) -> date | None:
    """The machine's own day, which runs from noon to noon."""
    try:
        return (datetime.strptime(path.name[:15], "%Y%m%d_%H%M%S") - timedelta(hours=12)).date()
    except (ValueError, OverflowError):
        return None


def night_files(files: list[Path], kind: str) -> list[Path]:
    found = sorted((each for each in files if is_card_file(each, kind)), key=lambda p: p.name)
    days = list(dict.fromkeys(map(_therapy_day, found)))
    if len(days) > 1:
        raise InputError(
            f"it holds {len(days)} nights ({listed(days, 5)}); "
            "give one night's folder from DATALOG, or one of its BRP files"
        )
    return found


def same_night(path: Path, kind: str) -> list[Path]:
    """The files of one kind that lie beside `path` and belong to its night."""
    day = _therapy_day(path)
    beside = [each for each in path.parent.iterdir() if is_card_file(each, kind)]
    own = [each for each in beside if each == path or (day and _therapy_day(each) == day)]
    return sorted((p for p in own if p == path or not p.is_symlink()), key=lambda p: p.name)


def resmed_source(files: list[Path], named: Path | None = None) -> Source:
    """Sessions joined by their clock times: those around `named`, else the longest run of them."""
    warnings: list[str] = []
    runs: list[list[tuple[datetime, Path]]] = []
    lengths_s: dict[Path, float] = {}
    end = datetime.min
    for path in files:
        try:
            header = read_header(path)
            if header.start is None:
                raise InputError("its start time is impossible")
        except InputError as error:
            if len(files) == 1 or path == named:
                return edf_source(path)
            warnings.append(f"Session {quoted(path.name)} was left out: {error}.")
            continue
        if header.start - end > _LONGEST_BREAK:
            runs.append([])
        runs[-1].append((header.start, path))
        lengths_s[path] = header.n_records * header.record_s
        end = header.start + timedelta(seconds=lengths_s[path])
    if not runs:
        raise InputError("none of its BRP files holds any flow")
    night = max(
        runs, key=lambda run: (any(p == named for _, p in run), sum(lengths_s[p] for _, p in run))
    )
    if len(runs) > 1:
        warnings.append("Sessions over four hours away from this night were left out.")
    if len(night) > 1:
        warnings.append(f"{len(night)} sessions were joined; the time between them is a gap.")
    start = min(begin for begin, _ in night)
    sessions = [((begin - start).total_seconds(), edf_source(path)) for begin, path in night]
    warnings += [warning for _, source in sessions for warning in source.warnings]
    channels = [
        Channel(each.label, partial(_joined, sessions, each.label), each.fault)
        for each in sessions[0][1].channels
    ]
    return Source(channels, start, warnings)


def _joined(sessions: list[tuple[float, Source]], label: str) -> Trace:
    traces = [(onset_s, source.named(label).load()) for onset_s, source in sessions]
    level, rate_hz = traces[0][1].level, traces[0][1].rate_hz
    if any(trace.rate_hz != rate_hz for _, trace in traces):
        raise InputError(f"its sessions hold {quoted(label)} at different rates")
    length = max(round(onset_s * rate_hz) + len(trace.values) for onset_s, trace in traces)
    limits.check_duration(length / rate_hz)
    limits.check(length, limits.MAX_SAMPLES, "samples in a channel")
    values = np.full(length, np.nan, np.float32)
    for onset_s, trace in traces:
        at = round(onset_s * rate_hz)
        values[at : at + len(trace.values)] = trace.values + np.float32(trace.level - level)
    return Trace(values, level, rate_hz)


def resmed_scoring(files: list[Path]) -> Scoring:
    if not files:
        raise InputError("no *_EVE.edf file with this night's events lies beside it")
    headers = [read_header(path) for path in files]
    start = headers[0].start
    marks = []
    for header in headers:
        lead_s = (header.start - start).total_seconds() if header.start and start else 0.0
        # The machine stamps an event when it ends.
        marks += [
            Annotation(lead_s + end_s - (duration_s or 0), duration_s, text)
            for end_s, duration_s, text in read_annotations(header)
        ]
    warnings = [warning for header in headers for warning in header.warnings]
    return scoring_of(marks, start, warnings, scheme=None, epoch_s=None, events_scored=True)
