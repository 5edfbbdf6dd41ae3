"""Real nights turned into simulated I/Q and back: correlation, and AHI against the belt's."""

from pathlib import Path
from typing import Any

from benchmarks._command import main
from nightwave.analysis import analyze
from nightwave.formats import read_recording
from nightwave.signal.radar import demodulate
from nightwave_cli.output import progress
from nightwave_lab.radar.agreement import still_correlation
from nightwave_lab.radar.echoes import Radar, simulate_radar

RADARS = {
    "60 GHz, 20 Hz, 4 mm": Radar(60, 20, 4),
    "24 GHz, 10 Hz, 1 mm": Radar(24, 10, 1),
    "24 GHz, 1 Hz, 1 mm": Radar(24, 1, 1),
    "60 GHz, 5 Hz, 4 mm": Radar(60, 5, 4),
}


def measure(nights: list[Path], seed: int = 100) -> dict[str, Any]:
    """One result for each recording of breathing and each radar."""
    rows = []
    with progress("Demodulating", len(nights)) as advance:
        for index, path in enumerate(nights):
            belt = read_recording(path)
            belt_ahi = analyze(belt).ahi
            for name, radar in RADARS.items():
                scene = simulate_radar(belt, radar, seed=seed + index)
                found = demodulate(scene.frames)
                assert found.present is not None
                rows.append(
                    {
                        "night": path.stem,
                        "radar": name,
                        "correlation": round(still_correlation(scene, found), 3),
                        "present": round(float(found.present.mean()), 3),
                        "ahi": analyze(found).ahi,
                        "belt_ahi": belt_ahi,
                    }
                )
            advance(index + 1)
    return {"results": rows}


if __name__ == "__main__":
    main(__doc__, measure)
