"""Time and memory to read breathing from a large polysomnogram, against edfio in the same run."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._memory import peak_rss_mb

TARGET_MB = 300
# Rates of the two belts, rates of the other channels, and seconds in a record.
LAYOUTS = {
    "usual": (32, [512] * 28, 1),
    "fast_belts": (2048, [2048] * 6, 1),
    "long_records": (256, [256] * 46, 1800),
}


def write_polysomnogram(path: Path, layout: str, size_bytes: float) -> None:
    belt_hz, other_hz, record_s = LAYOUTS[layout]
    signals = [(f"EEG {index}", rate_hz) for index, rate_hz in enumerate(other_hz)]
    signals += [("Chest", belt_hz), ("Abdomen", belt_hz)]
    n_records = int(size_bytes / (2 * record_s * sum(rate_hz for _, rate_hz in signals))) + 1
    rows = [
        (name, "", "uV", -500, 500, -32768, 32767, "", hz * record_s, "") for name, hz in signals
    ]
    fields: list[tuple[object, int]] = [
        *((0, 8), ("X", 160), ("01.01.2422.00.00", 16), (256 * (len(rows) + 1), 52)),
        *((n_records, 8), (record_s, 8), (len(rows), 4)),
    ]
    for index, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(row[index], width) for row in rows]
    others = np.random.default_rng(0).bytes(2 * record_s * sum(other_hz))
    within_s = np.arange(belt_hz * record_s) / belt_hz
    with path.open("wb") as file:
        file.write("".join(str(value).ljust(width) for value, width in fields).encode())
        for record in range(n_records):
            belt = 9000 * np.sin(1.5 * (record * record_s + within_s))
            file.write(others + 2 * belt.astype("<i2").tobytes())


def _measure(reader: str, path: Path) -> dict[str, float]:
    import edfio

    from nightwave.formats import read_channel, read_recording

    own_mb, began = peak_rss_mb(), time.process_time()
    if reader == "nightwave":
        start = read_recording(path).values[:1_000_000]
    elif reader == "channels":
        chest, abdomen = (read_channel(path, name)[0] for name in ("Chest", "Abdomen"))
        start = (chest + abdomen)[:1_000_000]
    else:
        edf = edfio.read_edf(path, lazy_load_data=True)
        total = edf.get_signal("Chest").data + edf.get_signal("Abdomen").data
        start = total[:1_000_000].astype(np.float32)
    return {
        "cpu_s": round(time.process_time() - began, 2),
        "extra_mb": round(peak_rss_mb() - own_mb),
        "sd": round(float(start.std()), 1),
    }


def compare(layout: str, size_bytes: float) -> dict[str, object]:
    with TemporaryDirectory() as folder:
        path = Path(folder, "polysomnogram.edf")
        write_polysomnogram(path, layout, size_bytes)
        command = [sys.executable, "-m", "benchmarks.reading", "--measure"]
        ours, bare, theirs = (
            json.loads(subprocess.check_output([*command, reader, str(path)]))
            for reader in ("nightwave", "channels", "edfio")
        )
        if not np.allclose([ours.pop("sd"), bare.pop("sd")], theirs.pop("sd"), rtol=0.01):
            raise RuntimeError(f"the two readers disagree about the {layout} file")
        return {
            "file_mb": round(path.stat().st_size / 1e6),
            "nightwave": ours,
            "channels_alone": bare,
            "edfio": theirs,
            "memory_ratio": round(ours["extra_mb"] / max(1, theirs["extra_mb"]), 2),
            "cpu_ratio": round(ours["cpu_s"] / max(0.01, theirs["cpu_s"]), 2),
            "channels_cpu_ratio": round(bare["cpu_s"] / max(0.01, theirs["cpu_s"]), 2),
            "under_target": ours["extra_mb"] < TARGET_MB,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one line of JSON")
    parser.add_argument("--gigabytes", type=float, default=1.0, help="size of each file")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(_measure(arguments.measure[0], Path(arguments.measure[1]))))
        return
    results = {layout: compare(layout, arguments.gigabytes * 1e9) for layout in LAYOUTS}
    print(json.dumps({"target_mb": TARGET_MB, **results}, indent=None if arguments.json else 2))


if __name__ == "__main__":
    main()
