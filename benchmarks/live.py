"""Processor time per bed and epoch of live staging, against ResSleepNet on five minutes."""

import time
from functools import partial
from statistics import median

import torch

from benchmarks._command import main
from benchmarks._cpu import fastest_cpu_s, one_thread
from nightwave.live import LiveStager
from nightwave.models.architectures import ressleepnet_causal
from nightwave.models.bundle import bundled
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import EPOCH_S, Stage
from nightwave_lab.simulator import simulate_night

_RATE_HZ = 20
_ROUNDS = 12
# The baseline gets whichever is quickest for each bed; a large batch outgrows the cache.
_BASELINE_BATCHES = (1, 4, 10, 32)


@one_thread()
def measure(beds: int = 1000) -> dict[str, float]:
    """Ours is from raw samples to finished epochs; the baseline is a bare pass over a batch."""
    night = simulate_night(0, rate_hz=_RATE_HZ).recording
    epochs = night.values.reshape(-1, _RATE_HZ * EPOCH_S)
    stager = LiveStager(bundled())
    states = [stager.new_bed() for _ in range(beds)]
    taken_s = []
    for turn in range(_ROUNDS):
        began = time.process_time()
        staged = stager.advance(
            [
                (state, Recording(epochs[(bed + turn) % len(epochs)], _RATE_HZ))
                for bed, state in enumerate(states)
            ]
        )
        taken_s.append(time.process_time() - began)
    ours_s = median(taken_s) / beds

    network = ressleepnet_causal.build({}).eval()
    theirs_s, batch = min(
        (fastest_cpu_s(partial(network, torch.randn(size, 10 * 1024)), repeats=5) / size, size)
        for size in _BASELINE_BATCHES
    )
    return {
        "beds": beds,
        "beds_scored": sum(epoch.stage is not Stage.UNSCORED for (epoch,) in staged),
        "ms_per_bed_epoch": round(1000 * ours_s, 4),
        "ressleepnet_ms": round(1000 * theirs_s, 2),
        "ressleepnet_batch": batch,
        "times_faster_than_ressleepnet": round(theirs_s / ours_s, 1),
    }


if __name__ == "__main__":
    main(__doc__, measure)
