"""What a fleet's devices send, each at its time."""

import gc
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from benchmarks._load.clinic import BLOCK_S, RATE_HZ
from benchmarks._load.radars import Radars
from benchmarks._load.signal import simulated_night
from nightwave import wire
from nightwave.clock import EPOCH_US, MINUTE_US, SECOND_US
from nightwave.signal.frames import Frames, Kind
from nightwave.wire.binary import redated
from nightwave.wire.cutting import Track, as_frames, cut_tracks
from nightwave_node import _recorder as node
from nightwave_node._readings import READINGS_HZ

# A device that sends 20 Hz in blocks of 5 s, or our node with presence and the heart rate.
Sender = Literal["5s", "node"]

HISTORY_BOOT, LIVE_BOOT = 1, 2


def tonight(
    sender: Sender, history_s: int, live_s: int
) -> tuple[list[wire.Block], list[wire.Block]]:
    """One night's blocks: those of its past and those to come, each dated from 0."""
    rate_hz, block_s = (node.RATE_HZ, node.BLOCK_S) if sender == "node" else (RATE_HZ, BLOCK_S)
    breathing = as_frames(simulated_night(history_s + live_s, rate_hz))
    signals = [breathing]
    if sender == "node":
        beats = np.random.default_rng(0).integers(55, 65, (history_s + live_s) * READINGS_HZ)
        signals.append(Frames(Kind.PRESENCE, np.ones(len(beats), np.float32), READINGS_HZ))
        signals.append(Frames(Kind.PULSE, beats.astype(np.float32), READINGS_HZ))

    def blocks(boot: int, from_s: int, to_s: int) -> list[wire.Block]:
        tracks = [
            Track(replace(s, values=s.values[round(from_s * s.rate_hz) : round(to_s * s.rate_hz)]))
            for s in signals
        ]
        return list(cut_tracks(tracks, boot, 0, block_s, last=False))

    return blocks(HISTORY_BOOT, 0, history_s), blocks(LIVE_BOOT, history_s, history_s + live_s)


class _Send(NamedTuple):
    at_us: int
    radar: int
    # None for a status.
    seq: int | None


class Traffic:
    """Every radar sends the same blocks from a start of its own, and its status each minute.

    Epochs end evenly over the half minute, as those of unrelated devices do.
    """

    def __init__(self, radars: Radars, blocks: Sequence[wire.Block], began_us: int) -> None:
        self._radars, self._blocks, self.began_us = radars, blocks, began_us
        self.starts_us = [began_us + EPOCH_US * n // len(radars) for n in range(len(radars))]
        self._messages = [wire.encode(block) for block in blocks]
        self._to_come = sorted(self._sends(), key=lambda send: send.at_us, reverse=True)
        self.frames_sent = 0

    def run(self, until_s: float) -> None:
        """Send what is due up to so many seconds after the beginning, in real time."""
        # A search for garbage among thousands of clients would make the load itself late.
        gc.freeze()
        until_us = self.began_us + round(until_s * SECOND_US)
        while self._to_come and self._to_come[-1].at_us <= until_us:
            at_us, radar, seq = self._to_come.pop()
            self._wait(at_us)
            if seq is None:
                self._radars.report(radar)
                continue
            start_us = self.starts_us[radar] + self._blocks[seq].start_us
            self._radars.send(radar, seq, redated(self._messages[seq], start_us))
            self.frames_sent += len(self._blocks[seq].values)
        self._wait(until_us)

    def _wait(self, until_us: int) -> None:
        self._radars.listen(0)
        while (wait_s := until_us / SECOND_US - time.time()) > 0:
            self._radars.listen(wait_s)

    def _sends(self) -> Iterator[_Send]:
        for radar, start_us in enumerate(self.starts_us):
            yield from (_Send(start_us + block.end_us, radar, block.seq) for block in self._blocks)
            first_us = self.began_us + MINUTE_US * radar // len(self.starts_us)
            for at_us in range(first_us, start_us + self._blocks[-1].end_us, MINUTE_US):
                yield _Send(at_us, radar, None)
