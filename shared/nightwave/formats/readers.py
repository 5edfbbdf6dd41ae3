"""The readers' front door: it checks the options and hands a file to the reader of its format.

A format's library is imported only when its turn comes: an EDF or a CSV needs numpy alone.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from nightwave.errors import InputError, Message, Option, ScoringFileError
from nightwave.formats.channels.selection import Selection
from nightwave.formats.channels.source import Source, in_file_units
from nightwave.formats.containers import Format, Opened, files_in, opened, unpacked
from nightwave.formats.edf import resmed
from nightwave.formats.edf.header import EVENTS_MARK, read_header
from nightwave.formats.edf.reader import edf_source, read_annotations, start_of
from nightwave.formats.files import limits
from nightwave.formats.files.messages import about
from nightwave.formats.files.reading import ChannelUse, Reading
from nightwave.formats.scoring.labels import renamer, scheme_named
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.scoring.tables import table_scoring
from nightwave.formats.tables.columns import IQ_NAMES
from nightwave.formats.tables.signals import table_source
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Recording, Samples


def read_signal(
    path: Path | str,
    *,
    channel: str | None = None,
    rate_hz: float | None = None,
    night: int | str | None = None,
) -> Recording | Frames:
    """Read a night's signals, and leave a radar's raw frames as they are.

    Args:
        path: A file, an archive, or the folder of a CPAP card.
        channel: The breathing channel, or two of them joined by a comma or a plus.
        rate_hz: The rate, for a file that states none.
        night: One of several nights, by its number or the date on which it begins.

    Returns:
        The recording, or a radar's frames. Those leave out any oximetry beside I and Q.

    Raises:
        InputError: As for `read_recording`.
    """
    return signal_of(Path(path), Reading(channel, rate_hz, night))


def read_recording(
    path: Path | str,
    *,
    channel: str | None = None,
    rate_hz: float | None = None,
    night: int | str | None = None,
) -> Recording:
    """Read a night's signals: belts or radar, airflow, SpO2, pulse and position.

    Args:
        path: A file, an archive, or the folder of a CPAP card.
        channel: The breathing channel, or two of them joined by a comma or a plus.
        rate_hz: The rate, for a file that states none.
        night: One of several nights, by its number or the date on which it begins.

    Returns:
        The recording, with all its `signals` and its `presence`. Radar is demodulated. In `values`,
        two belts are matched in size and polarity and added.

    Raises:
        InputError: The file is missing, damaged, too large or ambiguous. The error's `options` name
            the arguments that would settle it.
        ScoringFileError: The file holds a scoring.
    """
    reading = Reading(channel, rate_hz, night)
    signal = signal_of(Path(path), reading)
    if isinstance(signal, Recording):
        return signal
    from nightwave.signal.radar import demodulate

    with about(Path(path)):
        recording = demodulate(signal)
    warnings = (*dict.fromkeys(reading.warnings), *recording.warnings)
    return replace(
        recording, warnings=warnings, signals=(*recording.signals, *reading.beside_frames)
    )


def read_channel(path: Path | str, name: str) -> tuple[Samples, float]:
    """Read any one channel, such as an EEG.

    Args:
        path: A file of signals.
        name: The channel's label.

    Returns:
        Its samples in the file's own unit, and its rate in Hz.

    Raises:
        InputError: The file cannot be read, or has no such channel.
    """
    reading = Reading(name, whole=True)
    with _opened(Path(path), reading, scoring=False) as found:
        trace = _source(found, reading).named(name).load()
    return in_file_units(trace), trace.rate_hz


def read_scoring(
    path: Path | str,
    *,
    scheme: str | None = None,
    epoch_s: float | None = None,
    column: str | None = None,
    subject: str | None = None,
    night: int | str | None = None,
    onset_column: str | None = None,
    end_column: str | None = None,
    duration_column: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Scoring:
    """Read a night's stages and breathing events.

    Args:
        path: EDF+, XML, a table or a wearable's export.
        scheme: The coding of stages that are bare numbers, such as "aasm".
        epoch_s: The seconds in a row of a list without times, or the unit of times that state none.
        column: The column of stages, where there are several.
        subject: The subject, scorer or device, where there are several.
        night: One of several nights, by its number or the date on which it begins.
        onset_column: A table's column of onsets.
        end_column: Its column of ends.
        duration_column: Its column of durations.
        labels: What the file's own labels mean: a stage, an event or "ignore".

    Returns:
        The scoring on its own clock. `Scoring.aligned` puts it on a recording's.

    Raises:
        InputError: The file is missing, damaged, too large or ambiguous. The error's `options` name
            the arguments that would settle it.
    """
    reading = Reading(
        night=night,
        scheme=scheme,
        epoch_s=epoch_s,
        column=column,
        subject=subject,
        onset_column=onset_column,
        end_column=end_column,
        duration_column=duration_column,
        labels=labels or {},
    )
    return scoring_in(Path(path), reading)


def read_cpap_use(path: Path | str) -> tuple[resmed.CpapDay, ...]:
    """Read the hours of use of each day on a ResMed card.

    Args:
        path: A folder or a zip, which gives all its days, or one session's file, which gives that
            session's day.

    Returns:
        The days, or nothing for any other file.

    Raises:
        InputError: The file or archive cannot be opened.
    """
    with unpacked(Path(path)) as found:
        if found.is_dir():
            return resmed.cpap_use(files_in(found))
        if not resmed.is_card_file(found):
            return resmed.cpap_use([found])
        return resmed.cpap_use(resmed.same_day(found))


@contextmanager
def _opened(path: Path, reading: Reading, *, scoring: bool) -> Iterator[Opened]:
    # A damaged file's numbers may overflow or be undefined; the readers check what comes of them.
    with np.errstate(all="ignore"), opened(path, scoring=scoring) as found:
        reading.format = found.export.name if found.export else found.format.value
        if found.format is Format.JSON:
            raise InputError("it is JSON, which is not read; save its values as CSV")
        yield found


def scoring_in(path: Path, reading: Reading) -> Scoring:
    """The scoring in a file, with the findings left in `reading`."""
    if reading.epoch_s is not None and not 0.1 <= reading.epoch_s <= 3600:
        raise InputError(
            Option("epoch_s"), f" is from 0.1 to 3600 seconds, not {reading.epoch_s:g}"
        )
    if reading.scheme is not None:
        scheme_named(reading.scheme)
    renamer(reading.labels)
    with _opened(path, reading, scoring=True) as found:
        if found.export and found.export.scoring:
            return found.export.scoring(found.file, reading)
        if found.format is Format.CARD:
            return resmed.resmed_scoring(found.card_files, _named(found), reading)
        if found.format is Format.EDF:
            return _edf_scoring(found.path, reading)
        if found.format is Format.XML:
            from nightwave.formats.scoring.xml_files import xml_scoring

            return xml_scoring(found.path, reading)
        if found.format is Format.TABLE and not found.export:
            return table_scoring(found.path, reading)
        raise InputError(
            f"it holds signals ({reading.format}) and no scoring; scorings are EDF+, XML or tables"
        )


def _named(found: Opened) -> Path | None:
    return None if found.path.is_dir() else found.path


def _edf_scoring(path: Path, reading: Reading) -> Scoring:
    header = read_header(path)
    if path.name.upper().endswith("_CSL.EDF"):
        raise InputError("it is ResMed's log of periodic breathing; the events are in *_EVE.edf")
    if resmed.has_events_layout(header):
        return resmed.events_of([header], reading)
    reading.warnings += header.warnings
    scored = EVENTS_MARK in header.recording_words
    return scoring_of(read_annotations(header), start_of(header), reading, events_scored=scored)


def signal_of(path: Path, reading: Reading) -> Recording | Frames:
    """The signals in a file, with the findings left in `reading`."""
    rate_hz = reading.rate_hz
    if rate_hz is not None and not 0 < rate_hz <= limits.MAX_RATE_HZ:
        raise InputError(
            Option("rate_hz"), f" is from 1 to {limits.MAX_RATE_HZ:,} Hz, not {rate_hz:g}"
        )
    with _opened(path, reading, scoring=False) as found:
        if found.format is Format.RADAR:
            from nightwave.formats.radar import read_radar

            if (frames := read_radar(found.path, rate_hz=rate_hz)) is not None:
                reading.uses.append(
                    ChannelUse(
                        frames.kind.value, "radar", "it holds the radar's frames", frames.rate_hz
                    )
                )
                return frames
        source = _source(found, reading)
        # In a WFDB record, "I" is a lead of the ECG.
        if (
            not reading.channel
            and found.format is not Format.WFDB
            and all(map(source.find, IQ_NAMES))
        ):
            return _iq_frames(source, reading)
        recording = Selection(source, reading).recording()
    own_hz = recording.all_signals[0].rate_hz
    if rate_hz and not math.isclose(rate_hz, own_hz, rel_tol=0.01):
        given = Option("rate_hz", f"{rate_hz:g}")
        note = Message(f"The file's own rate of {own_hz:g} Hz was used, not ", given, ".")
        recording = replace(recording, warnings=(*recording.warnings, note))
    return recording


def _iq_frames(source: Source, reading: Reading) -> Frames:
    pair = [source.named(name) for name in IQ_NAMES]
    i, q = (each.load() for each in pair)
    if i.rate_hz != q.rate_hz or len(i.values) != len(q.values):
        raise InputError("I and Q have different sampling rates or lengths")
    values = np.stack([in_file_units(each) for each in (i, q)], axis=1)
    values[np.isnan(values).any(axis=1)] = np.nan
    if np.isnan(values).all():
        raise InputError("no row has a number for both I and Q")
    reading.uses += [
        ChannelUse(each.label, "radar", "I and Q are a radar's", i.rate_hz) for each in pair
    ]
    others = Source([each for each in source.channels if each not in pair])
    reading.beside_frames = Selection(others, reading).readings()
    return Frames(Kind.IQ, values, i.rate_hz, source.start)


def _source(found: Opened, reading: Reading) -> Source:
    path, kind = found.path, found.format
    if found.export:
        if found.export.source is None:
            raise ScoringFileError(f"it holds a scoring ({found.export.name}) and no breathing")
        return found.export.source(found.file, reading)
    if kind is Format.CARD:
        return resmed.resmed_source(found.card_files, _named(found), reading)
    if kind is Format.EDF:
        return edf_source(read_header(path), reading)
    if kind is Format.WFDB:
        from nightwave.formats.arrays.wfdb_records import wfdb_source

        return wfdb_source(path.with_suffix(".hea"), reading)
    if kind is Format.TABLE:
        return table_source(path, reading)
    if kind is Format.XML:
        raise ScoringFileError("XML holds no breathing signal")
    if kind is Format.RADAR:
        raise InputError("it holds a radar's frames, which have no named channels")
    from nightwave.formats.arrays.numpy_files import mat_source, numpy_source

    return (numpy_source if kind is Format.NUMPY else mat_source)(path, reading)
