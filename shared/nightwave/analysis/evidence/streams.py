"""Judging streams as they arrive, each from its own past alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nightwave.analysis.evidence.false_samples import false_in_epoch
from nightwave.analysis.evidence.rhythm import Watch, follow
from nightwave.signal.breathing import Latest
from nightwave.signal.recording import Recording, Sensor
from nightwave.signal.spectrum import spectra
from nightwave.signal.windows import EPOCH, Floats, Trail, blanked, trailing_windows
from nightwave.sleep.hypnogram import whole_epochs


@dataclass
class StreamState:
    trail: Trail = field(default_factory=Trail)
    watch: Watch = field(default_factory=Watch)


def follow_streams(streams: Sequence[tuple[StreamState, Recording]]) -> Latest:
    """Move each stream on by the whole epochs of its recording, using nothing that comes later."""
    windows, counts = trailing_windows([(stream.trail, new) for stream, new in streams])
    epochs = spectra(windows, lead=EPOCH)
    watches = [stream.watch for stream, _ in streams]
    return Latest(counts, windows, epochs, *follow(watches, counts, epochs))


def screen_epochs(recording: Recording) -> tuple[Recording, Floats]:
    """For live staging: the recording without its false samples, each epoch judged by itself.

    Also gives a row for each epoch: the shares of it that were frozen, missing and of an empty bed.
    """
    count = whole_epochs(recording.duration_s)
    found, values = np.zeros((count, 3)), recording.values
    if not count or len(values) % count:
        return recording, found
    is_airflow = recording.sensor is Sensor.AIRFLOW
    for index, epoch in enumerate(recording.values.reshape(count, -1)):
        span = slice(index * len(epoch), (index + 1) * len(epoch))
        false = false_in_epoch(epoch, recording.rate_hz, is_airflow=is_airflow)
        if false is not None:
            values = values.copy() if values is recording.values else values
            values[span] = blanked(epoch, false.frozen | false.fill)
            found[index, :2] = false.frozen.mean(), (false.fill | ~np.isfinite(epoch)).mean()
        if recording.present is not None:
            found[index, 2] = np.mean(~recording.present[span] & np.isfinite(epoch))
    return recording if values is recording.values else replace(recording, values=values), found
