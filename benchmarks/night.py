"""A night at 25 Hz, from signal to finished report, against the papers' networks."""

import tracemalloc

import torch

from benchmarks._command import main
from benchmarks._cpu import fastest_cpu_s, one_thread
from benchmarks._memory import peak_rss_mb
from nightwave.analysis import analyze
from nightwave.models.architectures import ressleepnet, wav2sleep
from nightwave_lab.simulator import Profile, simulate_night

_BASELINE_HOURS = 10
_BASELINE_EPOCHS = 120 * _BASELINE_HOURS
_PUBLISHED_WAV2SLEEP = {
    "num_classes": 4,
    "signal_encoders": {"signal_map": {"THX": "THX"}, "feature_dim": 128, "activation": "gelu"},
    "epoch_mixer": {"feature_dim": 128, "layers": 2, "dim_ff": 512, "nhead": 8},
    "sequence_mixer": {"feature_dim": 128, "norm": "layer"},
}


@one_thread()
def measure(hours: int = 10) -> dict[str, float]:
    """The baselines are bare forward passes with random weights, scaled from 10 hours."""
    night = simulate_night(0, Profile(ahi=30), duration_s=3600 * hours, rate_hz=25).recording
    night_s = fastest_cpu_s(lambda: analyze(night).model_dump_json(), repeats=8)
    peak_mb = peak_rss_mb()
    tracemalloc.start()
    report = analyze(night)
    arrays_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()

    large = ressleepnet.build({}).eval()
    epochs = torch.randn(1, _BASELINE_EPOCHS, 1024)
    large_s = fastest_cpu_s(lambda: large(epochs), repeats=2) * hours / _BASELINE_HOURS
    small = wav2sleep.build(_PUBLISHED_WAV2SLEEP).eval()
    belt = {"THX": torch.randn(_BASELINE_EPOCHS * wav2sleep.SAMPLES_PER_EPOCH)}
    small_s = fastest_cpu_s(lambda: small(belt), repeats=3) * hours / _BASELINE_HOURS
    return {
        "hours": hours,
        "epochs": len(report.stages),
        "night_s": round(night_s, 4),
        "ressleepnet_s": round(large_s, 3),
        "wav2sleep_s": round(small_s, 3),
        "times_faster_than_ressleepnet": round(large_s / night_s, 1),
        "times_faster_than_wav2sleep": round(small_s / night_s, 1),
        # Of the whole process, PyTorch and the simulation included; then of the analysis alone.
        "peak_mb": round(peak_mb),
        "arrays_mb": round(arrays_mb),
    }


if __name__ == "__main__":
    main(__doc__, measure)
