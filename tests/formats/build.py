"""Input for the readers' tests, written without any of the readers' own code."""

import zipfile
from collections import Counter
from dataclasses import dataclass
from datetime import timedelta
from itertools import accumulate, pairwise

import numpy as np

from nightwave.errors import InputError
from nightwave_cli.flags import with_flags

NIGHT = ["W"] * 6 + ["N1"] * 3 + ["N2"] * 30 + ["N3"] * 20 + ["W"] * 2 + ["R"] * 15 + ["W"] * 4
RUN_MINUTES = {"wake": 22, "light": 124, "deep": 60, "rem": 45}


def breathing(seconds=120, rate_hz=10.0, size=100.0):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return size * np.sin(2 * np.pi * 0.23 * time_s) * (1 + 0.3 * np.sin(time_s / 9))


@dataclass
class Signal:
    label: str | bytes
    values: np.ndarray
    rate_hz: float = 10
    low: float = -200
    high: float = 200
    # What the header says instead of the true limits.
    limits: tuple[str, str] | None = None
    unit: str | bytes = "uV"


def field(value, width):
    return (value if isinstance(value, bytes) else str(value).encode()).ljust(width)[:width]


def edf(
    *signals,
    record_s=10,
    notes=None,
    onsets_s=None,
    kind="EDF+C",
    count=None,
    date="15.01.20",
    time="23.59.00",
    bdf=False,
):
    """`notes` are (onset, duration or None, text); `onsets_s` time the records of an EDF+D."""
    width, top = (3, 2**23) if bdf else (2, 2**15)
    rows, blocks = [], []
    for each in signals:
        per_record = round(each.rate_hz * record_s)
        counts = np.round((each.values - each.low) / (each.high - each.low) * (2 * top - 1) - top)
        raw = counts.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :width]
        blocks.append(raw.reshape(-1, per_record * width))
        low, high = each.limits or (each.low, each.high)
        rows.append((each.label, "", each.unit, low, high, -top, top - 1, "", per_record, ""))
    n_records = len(blocks[0]) if blocks else 1
    annotated = notes is not None or onsets_s is not None
    if annotated:
        onsets_s = onsets_s or [index * record_s for index in range(n_records)]
        texts = [f"+{onset_s}\x14\x14\0".encode() for onset_s in onsets_s]
        for onset_s, duration_s, text in notes or ():
            stamp = f"{onset_s:+}" + ("" if duration_s is None else f"\x15{duration_s}")
            texts[0] += f"{stamp}\x14".encode() + field(text, 99).rstrip() + b"\x14\0"
        per_record = len(texts[0]) // width + 10
        packed = b"".join(text.ljust(per_record * width, b"\0") for text in texts)
        blocks.append(np.frombuffer(packed, np.uint8).reshape(n_records, -1))
        rows.append(("EDF Annotations", "", "", -1, 1, -top, top - 1, "", per_record, ""))
    head = (
        (b"\xffBIOSEMI" if bdf else "0", 8),
        ("X X X X", 80),
        ("Startdate X X X X", 80),
        (date, 8),
        (time, 8),
        (256 * (len(rows) + 1), 8),
        (kind if annotated else "", 44),
        (n_records if count is None else count, 8),
        (record_s, 8),
        (len(rows), 4),
    )
    widths = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
    head += tuple((row[index], size) for index, size in enumerate(widths) for row in rows)
    return b"".join(field(*each) for each in head) + np.hstack(blocks).tobytes()


def saved(folder, content, name="night.csv", encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def table(*rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def refusal(read, path, **options):
    """The command line's message, which must be one line that names the file and not its folder."""
    try:
        read(path, **options)
    except InputError as error:
        message = with_flags(error)
        assert "--" not in str(error) and "nightwave" not in str(error), error
    else:
        raise AssertionError(f"{path.name} was read")
    assert message.startswith(path.name), message
    assert str(path.parent) not in message and "\n" not in message, message
    return message


def minutes(scoring):
    """The minutes of each stage."""
    counts = Counter(map(str, scoring.hypnogram.stages))
    return {stage: round(n * scoring.hypnogram.epoch_s / 60, 3) for stage, n in counts.items()}


def runs(start=None):
    """A night's (begin, end, stage), in seconds or from the moment `start`; see RUN_MINUTES."""
    lengths_min = (12, 25, 40, 11, 18, 4, 55, 20, 33, 27, 6)
    stages = (
        "wake",
        "light",
        "deep",
        "light",
        "rem",
        "wake",
        "light",
        "deep",
        "light",
        "rem",
        "wake",
    )
    edges = [60 * each for each in accumulate(lengths_min, initial=0)]
    edges = [start + timedelta(seconds=each) for each in edges] if start else edges
    return [(*pair, stage) for pair, stage in zip(pairwise(edges), stages, strict=True)]
