"""The signals and annotations of EDF, EDF+ and BDF.

Libraries refuse or misread too many real files (docs/formats.md has the kinds), and map the whole
file to read one channel; this reads a few megabytes at a time.
"""

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from nightwave.errors import InputError, ScoringFileError
from nightwave.formats.channels.names import distinct, position_legend
from nightwave.formats.channels.source import Channel, Source, Trace, typical
from nightwave.formats.edf.header import EXPORT_MARK, Header, Signal, text_of
from nightwave.formats.files import limits
from nightwave.formats.files.days import recorded_night
from nightwave.formats.files.messages import quoted
from nightwave.formats.files.reading import Reading, Span
from nightwave.signal.recording import Samples

_CHUNK_BYTES = 3 << 20
# Judging and joining two belts of this length takes about 200 MB.
_MOST_BREATHING_SAMPLES = 4_000_000
_LOWEST_THINNED_HZ = 10
# Of a discontinuous file of several nights, each of which has the usual limit.
_LONGEST_FILE_S = 3660 * 86_400
_MOST_ANNOTATION_BYTES = 200 * 10**6
_STAMP = re.compile(rb"([+-]\d{1,12}(?:[.,]\d*)?)(?:\x15(\d{0,12}(?:[.,]\d*)?))?\x14")


class Annotation(NamedTuple):
    """A timed label, from EDF+ or any other scoring."""

    onset_s: float
    duration_s: float | None
    text: str


class _Stretch(NamedTuple):
    """Records that follow one another without a gap."""

    onset_s: float
    first: int
    records: int


def edf_source(header: Header, reading: Reading) -> Source:
    """The file's channels. A very long, very fast one is averaged down as it is read."""
    signals = [signal for signal in header.signals if not signal.is_annotations]
    if not header.record_s or not signals:
        raise ScoringFileError("it holds annotations and no breathing or other signal")
    reading.warnings += header.warnings
    if header.is_simulated:
        reading.warnings.append("This recording is simulated. It is no real person's night.")
    start = start_of(header)
    stretches = _stretches(header, reading.warnings)
    spans = [Span(each.onset_s, _span_s(header, [each])) for each in stretches]
    night = recorded_night(spans, start, reading)
    if len(stretches) > 1:
        stretches = _within(stretches, night, header.record_s)
        start = start and start + timedelta(seconds=night.begin_s)
        span_s = _span_s(header, stretches)
        limits.check_duration(span_s)
        if (missing_s := span_s - sum(each.records for each in stretches) * header.record_s) >= 0.5:
            reading.warnings.append(f"The recording was interrupted for {missing_s:,.0f} s in all.")
    labels = distinct([signal.label for signal in signals], "signal")
    channels = [
        Channel(
            label,
            partial(_load, header, signal, stretches, reading),
            signal.fault,
            position_legend(signal.transducer),
        )
        for label, signal in zip(labels, signals, strict=True)
        if label != "Crc16"
    ]
    return Source(channels, start, age_years=header.age_years)


def _within(stretches: list[_Stretch], night: Span, record_s: float) -> list[_Stretch]:
    """The records of one night, timed from its beginning."""
    kept = []
    for onset_s, first, records in stretches:
        skipped, last = (min(records, max(0, round((s - onset_s) / record_s))) for s in night)
        if last > skipped:
            lead_s = max(0.0, onset_s + skipped * record_s - night.begin_s)
            kept.append(_Stretch(lead_s, first + skipped, last - skipped))
    return kept or stretches


def start_of(header: Header) -> datetime | None:
    """The time of the first sample, with EDF+'s fraction of a second."""
    if header.start is None:
        return None
    return header.start + timedelta(seconds=_first_onset_s(header))


def read_annotations(header: Header) -> list[Annotation]:
    """The file's annotations, timed from the first sample."""
    zero_s = _first_onset_s(header)
    found: list[Annotation] = []
    for signal in header.signals:
        if not signal.is_annotations:
            continue
        for record in _annotation_records(header, signal, header.n_records):
            for entry in record.split(b"\0"):
                if stamp := _STAMP.match(entry):
                    onset_s = round(_seconds(stamp[1]) - zero_s, 7)
                    duration_s = _seconds(stamp[2]) if (stamp[2] or b"").strip(b".,") else None
                    texts = (text_of(text).strip() for text in entry[stamp.end() :].split(b"\x14"))
                    found += [Annotation(onset_s, duration_s, text) for text in texts if text]
            limits.check(len(found), limits.MAX_ANNOTATIONS, "annotations")
    return found


def _seconds(raw: bytes) -> float:
    return float(raw.replace(b",", b"."))


def _record_onsets_s(header: Header, count: int) -> list[float | None]:
    signal = next((each for each in header.signals if each.is_annotations), None)
    if signal is None:
        return []
    stamps = map(_STAMP.match, _annotation_records(header, signal, count))
    return [_seconds(stamp[1]) if stamp else None for stamp in stamps]


def _first_onset_s(header: Header) -> float:
    if not header.record_s or all(signal.is_annotations for signal in header.signals):
        # Without signals a record keeps no time, beyond the start's fraction of a second.
        onset_s = next(iter(_record_onsets_s(header, 1)), None) or 0.0
        return onset_s if 0 < onset_s < 1 else 0.0
    onset_s = next(iter(_record_onsets_s(header, 1)), None) or 0.0
    limits.check_duration(abs(onset_s))
    return onset_s


def _annotation_records(header: Header, signal: Signal, count: int) -> Iterator[bytes]:
    width = signal.per_record * header.sample_bytes
    limits.check(width * count, _MOST_ANNOTATION_BYTES, "bytes of annotations")
    limits.check(count, 10 * limits.MAX_ANNOTATIONS, "annotated records")
    with header.path.open("rb") as file:
        for index in range(count):
            file.seek(header.data_offset_bytes + index * header.record_bytes + signal.offset_bytes)
            yield file.read(width).rstrip(b"\0")


def _stretches(header: Header, warnings: list[str]) -> list[_Stretch]:
    onsets_s = _record_onsets_s(header, header.n_records) if header.discontinuous else []
    if not onsets_s:
        if header.discontinuous:
            warnings.append("The EDF+D file does not time its records; no gaps were assumed.")
        return [_Stretch(0.0, 0, header.n_records)]
    zero_s = onsets_s[0] or 0.0
    slack_s = min(0.01, header.record_s / 2)
    firsts = [(0.0, 0)]
    for index, onset_s in enumerate(onsets_s):
        if onset_s is None:
            raise InputError(f"record {index + 1} of this EDF+D file has no onset")
        late_s = onset_s - zero_s - (firsts[-1][0] + (index - firsts[-1][1]) * header.record_s)
        if late_s < -header.record_s / 2:
            raise InputError(f"record {index + 1} begins before the one before it has ended")
        if abs(late_s) > slack_s:
            firsts.append((onset_s - zero_s, index))
    ends = [first for _, first in firsts[1:]] + [header.n_records]
    if firsts[-1][0] > _LONGEST_FILE_S:
        limits.check_duration(firsts[-1][0])
    return [_Stretch(s, i, end - i) for (s, i), end in zip(firsts, ends, strict=True)]


def _span_s(header: Header, stretches: list[_Stretch]) -> float:
    return stretches[-1].onset_s + stretches[-1].records * header.record_s


def _load(header: Header, signal: Signal, stretches: list[_Stretch], reading: Reading) -> Trace:
    rate_hz = signal.per_record / header.record_s
    limits.check(rate_hz, limits.MAX_RATE_HZ, "samples a second")
    length = round(_span_s(header, stretches) * rate_hz)
    exported = EXPORT_MARK in header.recording_words
    if exported and (real := re.search(r"\bn=(\d+)", " ".join(header.recording_words))):
        # The count is the first signal's.
        count = int(real[1]) * signal.per_record / max(1, header.signals[0].per_record)
        length = min(length, round(count) or length)
    samples = signal.per_record * sum(each.records for each in stretches)
    step = limits.step_for_gaps(length, samples, rate_hz)
    if not reading.whole and length > _MOST_BREATHING_SAMPLES:
        needed = math.ceil(length / _MOST_BREATHING_SAMPLES)
        step = max(step, min(needed, int(rate_hz / _LOWEST_THINNED_HZ)))
    if step > 1:
        reading.warnings.append(
            f"Channel {quoted(signal.label)} was averaged from {rate_hz:g} Hz "
            f"down to {rate_hz / step:g} Hz."
        )
    limits.check(length // step, limits.MAX_SAMPLES, "samples in a channel")

    values = np.full(length // step, np.nan, np.float32)
    for stretch in stretches:
        at = round(stretch.onset_s * rate_hz / step)
        left_over = np.empty(0, np.float32)
        for counts in _counts(header, signal, stretch):
            if exported:
                counts[counts == signal.digital[0]] = np.nan
            if step > 1:
                counts = np.concatenate([left_over, counts])
                whole = len(counts) // step * step
                left_over = counts[whole:]
                counts = counts[:whole].reshape(-1, step).mean(axis=1, dtype=np.float64)
            room = values[at : at + len(counts)]
            room[:] = counts[: len(room)]
            at += len(counts)

    # Counts are exact in float32; centring them before scaling keeps them so.
    centre = round(typical(values))
    gain = (signal.physical[1] - signal.physical[0]) / (signal.digital[1] - signal.digital[0])
    values -= centre
    values *= gain
    return Trace(values, signal.physical[0] + (centre - signal.digital[0]) * gain, rate_hz / step)


def _counts(header: Header, signal: Signal, stretch: _Stretch) -> Iterator[Samples]:
    """A signal's stored integers, in order and in pieces."""
    width = signal.per_record * header.sample_bytes
    begin = header.data_offset_bytes + stretch.first * header.record_bytes
    with header.path.open("rb", buffering=0) as file:
        if header.record_bytes >= 16_384:
            for index in range(stretch.records):
                file.seek(begin + index * header.record_bytes + signal.offset_bytes)
                for done in range(0, width, _CHUNK_BYTES):
                    yield _decode(file.read(min(_CHUNK_BYTES, width - done)), header.sample_bytes)
            return
        file.seek(begin)
        together = _CHUNK_BYTES // header.record_bytes
        for done in range(0, stretch.records, together):
            raw = file.read(min(together, stretch.records - done) * header.record_bytes)
            records = np.frombuffer(raw, np.uint8).reshape(-1, header.record_bytes)
            own = records[:, signal.offset_bytes : signal.offset_bytes + width]
            yield _decode(own.tobytes(), header.sample_bytes)


def _decode(raw: bytes, sample_bytes: int) -> Samples:
    if sample_bytes == 2:
        return np.frombuffer(raw, "<i2").astype(np.float32)
    triples = np.frombuffer(raw, [("low", "<u2"), ("high", "i1")])
    return np.asarray(triples["high"].astype(np.int32) * 65_536 + triples["low"], np.float32)
