"""How long a user waits for `nightwave analyze` and `nightwave up`, against importing PyTorch."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import edfio

from benchmarks._command import main
from nightwave_lab.simulator import Profile, simulate_night

_NIGHTWAVE = (sys.executable, "-m", "nightwave_cli")
_HOURS, _RATE_HZ = 10, 25


def measure(repeats: int = 5) -> dict[str, float]:
    """Medians of whole processes. A first start also creates the database."""

    def usual_s(wait_s: Callable[[int], float]) -> float:
        return round(median(map(wait_s, range(repeats))), 2)

    night = simulate_night(0, Profile(ahi=30), duration_s=3600 * _HOURS, rate_hz=_RATE_HZ)
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        env = {name: value for name, value in os.environ.items() if "NIGHTWAVE_" not in name}
        env["NIGHTWAVE_DATA_DIR"] = temporary
        file = folder / "night.edf"
        chest = edfio.EdfSignal(night.recording.values.astype(float), _RATE_HZ, label="Chest")
        edfio.Edf([chest]).write(file)

        torch_s = usual_s(lambda _: _until_exit_s(env, sys.executable, "-c", "import torch"))
        analyze_s = usual_s(lambda _: _until_exit_s(env, *_NIGHTWAVE, "analyze", str(file)))
        first_up_s = usual_s(lambda turn: _until_ready_s(env, folder / str(turn)))
        up_s = usual_s(lambda turn: _until_ready_s(env, folder / str(turn)))
    return {
        "import_torch_s": torch_s,
        "analyze_s": analyze_s,
        "first_up_s": first_up_s,
        "up_s": up_s,
        "analyze_over_import_torch": round(analyze_s / torch_s, 2),
        "first_up_over_import_torch": round(first_up_s / torch_s, 2),
    }


def _until_exit_s(env: dict[str, str], *command: str) -> float:
    from_s = time.monotonic()
    subprocess.run(command, env=env, check=True, capture_output=True)
    return time.monotonic() - from_s


def _until_ready_s(env: dict[str, str], folder: Path) -> float:
    from_s = time.monotonic()
    command = [*_NIGHTWAVE, "up", "--data-dir", str(folder)]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as up:
        try:
            assert up.stdout is not None
            if "is ready" not in up.stdout.readline():
                raise RuntimeError("`nightwave up` did not start")
            return time.monotonic() - from_s
        finally:
            up.send_signal(signal.SIGTERM)
            up.communicate()


if __name__ == "__main__":
    main(__doc__, measure)
