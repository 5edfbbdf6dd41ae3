"""A night at 25 Hz, from signal to finished report, against the papers' networks."""

import tracemalloc

import torch
from torch import Tensor, nn

from benchmarks._command import main
from benchmarks._cpu import fastest_cpu_s, one_thread
from benchmarks._memory import peak_rss_mb
from nightwave.analysis import analyze
from nightwave.models.architectures import ressleepnet, wav2sleep
from nightwave_lab.simulator import Profile, simulate_night

_BASELINE_HOURS = 10
_BASELINE_EPOCHS = 120 * _BASELINE_HOURS
# A whole night's activations do not fit the processor's cache, which would flatter us.
_TILE_EPOCHS = 100
# Samples that a block of the long-range branch sees to each side: three kernels of 9.
_REACH = 12
_PUBLISHED_WAV2SLEEP = {
    "num_classes": 4,
    "signal_encoders": {"signal_map": {"THX": "THX"}, "feature_dim": 128, "activation": "gelu"},
    "epoch_mixer": {"feature_dim": 128, "layers": 2, "dim_ff": 512, "nhead": 8},
    "sequence_mixer": {"feature_dim": 128, "norm": "layer"},
}


def in_tiles(network: nn.Module, epochs: Tensor) -> Tensor:
    """ResSleepNet's output for a night, with its extractor run on one tile at a time."""
    assert isinstance(network, ressleepnet.ResSleepNet)
    extractor = network.encoder
    assert isinstance(extractor, ressleepnet.Extractor)
    tiles = epochs[0, :, None].split(_TILE_EPOCHS)
    short = torch.cat([extractor.short_range(tile)[..., 0] for tile in tiles])
    long = epochs.reshape(1, 1, -1)
    for block in extractor.long_range:
        long = _block_in_tiles(block, long, long.shape[-1] // epochs.shape[1] * _TILE_EPOCHS)
    logits: Tensor = network.head(extractor.fuse(long.transpose(1, 2) + short))
    return logits


def _block_in_tiles(block: nn.Module, signal: Tensor, tile: int) -> Tensor:
    """Each tile is given the samples beside it that the block sees, so the output is the same."""
    pieces = []
    for first in range(0, signal.shape[-1], tile):
        start = max(first - _REACH, 0)
        halved = block(signal[..., start : first + tile + _REACH])
        pieces.append(halved[..., (first - start) // 2 :][..., : tile // 2])
    return torch.cat(pieces, -1)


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
    large_s = fastest_cpu_s(lambda: in_tiles(large, epochs), repeats=2) * hours / _BASELINE_HOURS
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
