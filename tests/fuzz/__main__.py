"""Fuzz one of our parsers with atheris, for a bounded time and under a cap on memory.

    python -m tests.fuzz TARGET [--seconds 20] [--memory-mb 1000] [--out FOLDER]

A run goes on past exceptions and warnings. It saves the first input for each place that raises one,
and prints a line for it that begins with CRASH.
A hang, or an input that needs too much memory, ends the run.
"""

import argparse
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris

_OURS = ["nightwave.formats", "nightwave.wire", "nightwave_node", "nightwave_platform.store"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target")
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--memory-mb", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path(tempfile.gettempdir(), "nightwave-fuzz"))
    arguments = parser.parse_args()
    with atheris.instrument_imports(include=_OURS):
        from nightwave.formats.vendors import known_exports
        from tests.fuzz.targets import TARGETS

        known_exports()
    if arguments.target not in TARGETS:
        parser.error(f"the targets are {', '.join(TARGETS)}")
    target, seeds = TARGETS[arguments.target]
    folder = arguments.out / arguments.target
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds):
        (folder / "corpus" / f"seed-{index}").write_bytes(seed)
    places = set()

    def one_input(data):
        try:
            target(data, folder)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            place = f"{Path(last.filename).stem}-{last.lineno}-{type(error).__name__}"
            if place not in places:
                places.add(place)
                (folder / f"crash-{place}").write_bytes(data)
                print(f"CRASH {folder}/crash-{place}: {error}", flush=True)

    warnings.simplefilter("error")
    limits = (
        f"-max_total_time={arguments.seconds}",
        f"-rss_limit_mb={arguments.memory_mb}",
        "-timeout=20",
        "-max_len=4096",
    )
    atheris.Setup(
        [sys.argv[0], str(folder / "corpus"), f"-artifact_prefix={folder}/", *limits], one_input
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
