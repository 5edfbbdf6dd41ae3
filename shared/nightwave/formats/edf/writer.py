"""Writing a night as EDF+ that any reader opens.

The file is continuous (EDF+C), since many readers refuse EDF+D or close its gaps. A missing sample
is the digital minimum, which no real sample takes, and longer gaps are also annotated.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, time
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.edf.header import (
    EVENTS_MARK,
    EXPORT_MARK,
    MONTHS,
    SIGNAL_FIELD_BYTES,
    SIMULATED_MARK,
)
from nightwave.formats.files.reading import UNKNOWN_DATE
from nightwave.signal.recording import (
    Position,
    Presence,
    Recording,
    Samples,
    Sensor,
    Signal,
    SignalKind,
)
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import Hypnogram, Stage

_LOWEST, _HIGHEST = -32_768, 32_767
_STAGE_TEXTS = {
    Stage.WAKE: "Sleep stage W",
    # Not N2: a four-class hypnogram does not know which of the two it was.
    Stage.LIGHT: "Sleep stage N1/N2",
    Stage.DEEP: "Sleep stage N3",
    Stage.REM: "Sleep stage R",
    Stage.UNSCORED: "Sleep stage ?",
}
_LABELS = {
    Sensor.BELT: "Resp effort",
    Sensor.AIRFLOW: "Resp airflow",
    Sensor.RADAR: "Resp radar",
    Sensor.UNKNOWN: "Resp",
}
_KIND_LABELS = {
    SignalKind.CHEST: "Resp chest",
    SignalKind.ABDOMEN: "Resp abdomen",
    SignalKind.AIRFLOW: "Resp airflow",
    SignalKind.SPO2: "SpO2",
    SignalKind.PULSE: "Pulse",
    SignalKind.POSITION: "Position",
}
_UNITS = {SignalKind.SPO2: "%", SignalKind.PULSE: "bpm"}
_SHORTEST_NOTED_GAP_S = 1.0


def write_edf(
    target: Path | str | BinaryIO,
    recording: Recording,
    *,
    hypnogram: Hypnogram | None = None,
    events: Iterable[Event] | None = None,
    patient_code: str = "X",
    simulated: bool = False,
) -> None:
    """Write all of a recording's signals as EDF+, each at its own rate, with stages and events.

    EDF has no time zone, so the start is written as its own wall clock.

    Args:
        target: A path, which is overwritten, or a binary file.
        recording: The signals.
        hypnogram: Stages from the first sample on.
        events: Events, timed from the first sample. An empty list says that none occurred.
        patient_code: What the header calls the patient.
        simulated: Mark the file as no real person's, so that its reports say so.

    Raises:
        InputError: The recording has no samples, or one is too large for EDF.
    """
    if not len(recording.values):
        raise InputError("a recording without samples cannot be written as EDF")
    signals: list[Signal | Presence] = [*_signals(recording), *filter(None, [recording.presence])]
    record_s = _record_s([each.rate_hz for each in signals])
    n_records = math.ceil(recording.duration_s / float(record_s) - 1e-6) or 1
    start = recording.start or datetime.combine(UNKNOWN_DATE, time())

    rows: list[tuple[object, ...]] = []
    blocks, placed = [], []
    for signal in signals:
        per_record = math.ceil(signal.rate_hz * float(record_s) * (1 - 1e-6))
        placed.append(_placed(signal, per_record / float(record_s), recording.duration_s))
        low, high, counts = _digitised(placed[-1], n_records * per_record)
        rows.append((*_about(signal), low, high, _LOWEST, _HIGHEST, "", per_record, ""))
        blocks.append(counts.reshape(n_records, per_record))
    notes = _notes(recording, hypnogram, events or ())
    blocks.append(_annotation_block(notes, n_records, record_s, start.microsecond))
    rows.append(("EDF Annotations", "", "", -1, 1, _LOWEST, _HIGHEST, "", blocks[-1].shape[1], ""))

    day = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year}"
    code = re.sub(r"[^!-~]", "_", patient_code)[:70] or "X"
    marks = [EVENTS_MARK] * (events is not None) + [SIMULATED_MARK] * simulated
    fields = (
        ("0", 8),
        (f"{code} X X X", 80),
        (
            f"Startdate {'X' if start.date() == UNKNOWN_DATE else day} X X {EXPORT_MARK} "
            f"n={len(placed[0])} {' '.join(marks)}",
            80,
        ),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(rows) + 1), 8),
        ("EDF+C", 44),
        (n_records, 8),
        (f"{record_s:f}", 8),
        (len(rows), 4),
        *((row[i], width) for i, width in enumerate(SIGNAL_FIELD_BYTES) for row in rows),
    )
    header = "".join(str(value).ljust(width) for value, width in fields).encode("ascii")
    content = header + np.hstack(blocks).astype("<i2", copy=False).tobytes()
    if isinstance(target, Path | str):
        Path(target).write_bytes(content)
    else:
        target.write(content)


def _signals(recording: Recording) -> list[Signal]:
    whole = Signal(SignalKind.BREATHING, recording.values, recording.rate_hz, "", recording.sensor)
    if not recording.belts or any(each.kind.is_breathing for each in recording.signals):
        return list(recording.all_signals or [whole])
    kinds = {kind.value: kind for kind in (SignalKind.CHEST, SignalKind.ABDOMEN)}
    belts = [
        replace(whole, kind=kinds[n], values=v) for n, v in recording.belts.items() if n in kinds
    ]
    if len(belts) == 1:
        return [replace(whole, kind=belts[0].kind), *recording.signals]
    return [whole, *belts, *recording.signals]


def _about(signal: Signal | Presence) -> tuple[str, str, str]:
    """Its label, its transducer and its unit."""
    if isinstance(signal, Presence):
        return "Presence", "1=somebody 0=nobody", ""
    label = _KIND_LABELS.get(signal.kind) or _LABELS[signal.sensor]
    return label, _transducer(signal), _UNITS.get(signal.kind, "")


def _transducer(signal: Signal) -> str:
    if signal.kind is SignalKind.POSITION:
        return " ".join(f"{each.value}={each.name.lower()}" for each in Position)
    return re.sub(r"[^ -~]", "_", signal.label)[:80]


def _record_s(rates_hz: list[float]) -> Decimal:
    """A record's seconds, whose eight characters give all rates back, or else the first."""
    for fitted_hz in (rates_hz, rates_hz[:1]):
        for seconds in range(1, 31):
            if all(
                math.isclose(round(hz * seconds), hz * seconds, rel_tol=1e-12) for hz in fitted_hz
            ):
                return Decimal(seconds)
    rate_hz = rates_hz[0]
    counts = np.arange(math.ceil(rate_hz), math.floor(9.99 * rate_hz) + 1)
    if not len(counts):
        return Decimal(1)
    lengths_s = np.round(counts / rate_hz, 6)
    best = np.argmin(np.round(np.abs(counts / lengths_s / rate_hz - 1), 12))
    return Decimal(f"{lengths_s[best]:.6f}").normalize()


def _placed(signal: Signal | Presence, rate_hz: float, duration_s: float) -> Samples:
    """A signal over the recording's span, resampled only if a record cannot hold its rate."""
    same_rate = math.isclose(rate_hz, signal.rate_hz, rel_tol=1e-6)
    placed = np.full(round(duration_s * (signal.rate_hz if same_rate else rate_hz)), np.nan, "f4")
    if same_rate:
        at = round(signal.onset_s * signal.rate_hz)
        part = signal.values[max(0, -at) :][: max(0, len(placed) - max(0, at))]
        placed[max(0, at) :][: len(part)] = part
    elif len(signal.values):
        wanted = (np.arange(len(placed)) / rate_hz - signal.onset_s) * signal.rate_hz
        is_wave = isinstance(signal, Signal) and signal.kind.is_breathing
        wanted = wanted if is_wave else np.floor(wanted)
        placed[:] = np.interp(wanted, np.arange(len(signal.values)), signal.values, np.nan, np.nan)
    return placed


def _limit(value: float, rounding: str) -> str:
    """The nearest number outward that fits eight characters."""
    for digits in range(8, 0, -1):
        number = Context(digits, rounding).create_decimal_from_float(value).normalize()
        for text in (f"{number:f}", f"{number:e}".replace("e+", "e")):
            if len(text) <= 8 and (digits <= 3 or "e" not in text):
                return text
    raise InputError(f"a sample of {value:g} cannot be written as EDF")


def _digitised(values: Samples, length: int) -> tuple[str, str, NDArray[np.int16]]:
    values = values[:length]
    known = np.isfinite(values)
    real = values[known].astype(np.float64)
    least, most = (float(real.min()), float(real.max())) if len(real) else (0.0, 0.0)
    margin = (most - least) / 30_000 or abs(most) / 1000 or 1.0
    low, high = _limit(least - margin, ROUND_FLOOR), _limit(most + margin, ROUND_CEILING)
    scaled = (real - float(low)) * ((_HIGHEST - _LOWEST) / (float(high) - float(low))) + _LOWEST
    counts = np.full(length, _LOWEST, np.int16)
    counts[: len(values)][known] = np.clip(np.round(scaled), _LOWEST + 1, _HIGHEST)
    return low, high, counts


def _notes(
    recording: Recording, hypnogram: Hypnogram | None, events: Iterable[Event]
) -> list[tuple[float, float, str]]:
    notes = [
        (e.onset_s, e.duration_s, f"{e.cause or ''} {e.kind}".strip().capitalize()) for e in events
    ]
    if hypnogram is not None:
        notes += [
            (index * hypnogram.epoch_s, hypnogram.epoch_s, _STAGE_TEXTS[stage])
            for index, stage in enumerate(hypnogram.stages)
        ]
    missing = ~np.isfinite(recording.values)
    if recording.signals and missing.all():
        return sorted(notes)
    edges_s = np.flatnonzero(np.diff(missing, prepend=False, append=False)) / recording.rate_hz
    notes += [
        (begin_s, end_s - begin_s, "Signal missing")
        for begin_s, end_s in edges_s.reshape(-1, 2).tolist()
        if end_s - begin_s >= _SHORTEST_NOTED_GAP_S
    ]
    return sorted(notes)


def _annotation_block(
    notes: list[tuple[float, float, str]], n_records: int, record_s: Decimal, microseconds: int
) -> NDArray[np.int16]:
    """Each record's onset, then its share of the notes. Decimals, so that nothing drifts."""
    fraction_s = Decimal(microseconds).scaleb(-6)
    records = [f"{(fraction_s + i * record_s).normalize():+f}\x14\x14\0" for i in range(n_records)]
    for index, (onset_s, duration_s, text) in enumerate(notes):
        onset = (fraction_s + Decimal(f"{onset_s:.6f}")).normalize()
        duration = Decimal(f"{duration_s:.6f}").normalize()
        records[index * n_records // len(notes)] += f"{onset:+f}\x15{duration:f}\x14{text}\x14\0"
    width = 2 * math.ceil(max(map(len, records)) / 2)
    packed = "".join(record.ljust(width, "\0") for record in records).encode("ascii")
    return np.frombuffer(packed, "<i2").reshape(n_records, -1)
