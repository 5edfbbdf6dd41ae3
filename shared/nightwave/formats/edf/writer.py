"""Writing a night as EDF+ that any reader opens.

The file is continuous (EDF+C), since many readers refuse EDF+D or close its gaps. A missing sample
is the digital minimum, which no real sample takes, and longer gaps are also annotated.
"""

import math
import re
from collections.abc import Iterable
from datetime import datetime, time
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.channels.source import UNKNOWN_DATE
from nightwave.formats.edf.header import EVENTS_MARK, EXPORT_MARK, MONTHS, SIGNAL_FIELD_BYTES
from nightwave.signal.recording import Recording, Samples, Sensor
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
_SHORTEST_NOTED_GAP_S = 1.0


def write_edf(
    target: Path | BinaryIO,
    recording: Recording,
    *,
    hypnogram: Hypnogram | None = None,
    events: Iterable[Event] | None = None,
    patient_code: str = "X",
) -> None:
    """Stages and events are timed from the first sample. Empty `events` says that none occurred.

    EDF has no time zone: the start is written as its own wall clock.
    """
    if not len(recording.values):
        raise InputError("a recording without samples cannot be written as EDF")
    per_record, record_s = _record_shape(recording.rate_hz)
    n_records = math.ceil(len(recording.values) / per_record)
    start = recording.start or datetime.combine(UNKNOWN_DATE, time())

    rows: list[tuple[object, ...]] = []
    blocks = []
    for label, values in _signals(recording).items():
        low, high, counts = _digitised(values, n_records * per_record)
        rows.append((label, "", "", low, high, _LOWEST, _HIGHEST, "", per_record, ""))
        blocks.append(counts.reshape(n_records, per_record))
    notes = _notes(recording, hypnogram, events or ())
    blocks.append(_annotation_block(notes, n_records, record_s, start.microsecond))
    rows.append(("EDF Annotations", "", "", -1, 1, _LOWEST, _HIGHEST, "", blocks[-1].shape[1], ""))

    day = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year}"
    code = re.sub(r"[^!-~]", "_", patient_code)[:70] or "X"
    fields = (
        ("0", 8),
        (f"{code} X X X", 80),
        (
            f"Startdate {'X' if start.date() == UNKNOWN_DATE else day} X X {EXPORT_MARK} "
            f"n={len(recording.values)} {'' if events is None else EVENTS_MARK}",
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


def _signals(recording: Recording) -> dict[str, Samples]:
    belts = {f"Resp {name}"[:16]: values for name, values in recording.belts.items()}
    if len(belts) == 1:
        return dict.fromkeys(belts, recording.values)
    return {_LABELS[recording.sensor]: recording.values, **belts}


def _record_shape(rate_hz: float) -> tuple[int, Decimal]:
    """Samples in a record and its seconds: the eight characters must give the rate back."""
    for seconds in range(1, 31):
        if math.isclose(round(rate_hz * seconds), rate_hz * seconds, rel_tol=1e-12):
            return round(rate_hz * seconds), Decimal(seconds)
    counts = np.arange(math.ceil(rate_hz), math.floor(9.99 * rate_hz) + 1)
    lengths_s = np.round(counts / rate_hz, 6)
    best = np.argmin(np.round(np.abs(counts / lengths_s / rate_hz - 1), 12))
    return int(counts[best]), Decimal(f"{lengths_s[best]:.6f}").normalize()


def _limit(value: float, rounding: str) -> str:
    """The nearest number outward that fits eight characters."""
    for digits in range(8, 0, -1):
        number = Context(digits, rounding).create_decimal_from_float(value).normalize()
        for text in (f"{number:f}", f"{number:e}".replace("e+", "e")):
            if len(text) <= 8 and (digits <= 3 or "e" not in text):
                return text
    raise InputError(f"a sample of {value:g} cannot be written as EDF")


def _digitised(values: Samples, length: int) -> tuple[str, str, NDArray[np.int16]]:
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
    notes = [(each.onset_s, each.duration_s, each.kind.value.capitalize()) for each in events]
    if hypnogram is not None:
        notes += [
            (index * hypnogram.epoch_s, hypnogram.epoch_s, _STAGE_TEXTS[stage])
            for index, stage in enumerate(hypnogram.stages)
        ]
    missing = ~np.isfinite(recording.values)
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
