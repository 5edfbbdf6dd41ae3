"""One breathing signal of a bed, staged apart from the bed's others.

Every signal is staged all the time, so that when a belt falls off another can take over at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nightwave import wire
from nightwave.analysis.epochs import StagedEpoch
from nightwave.beds import LiveBreathing, Site
from nightwave.clock import EPOCH_US
from nightwave.live import BedState
from nightwave.signal.evidence import Evidence
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.wire.assembly import Layout, assemble, assemble_presence, usual_layout
from nightwave_realtime.trace import Tracer

_BEST_EVIDENCE_FIRST = (Evidence.BODY, Evidence.EMPTY, Evidence.NO_BODY, Evidence.NO_DATA)
# A signal gives way to a less preferred one only if that is clearer by this much.
_CLEARER_BY = 0.25


@dataclass
class Memory:
    """What staging and drawing remember of one signal between epochs."""

    state: BedState
    tracer: Tracer = field(default_factory=Tracer)


class Feed:
    """One kind of signal: what turns its frames into breathing, and its memory once staged."""

    def __init__(self, site: Site | None, memory: Memory | None = None) -> None:
        self.memory = memory
        self._site = site
        self._source: tuple[Layout, LiveBreathing] | None = None

    def read(
        self,
        blocks: Sequence[wire.Block],
        flags: Sequence[wire.Block],
        start_us: int,
        n_epochs: int,
    ) -> Recording:
        """The breathing and presence in the next epochs, NaN where the blocks do not reach."""
        recording = self._breathing(blocks, start_us, n_epochs)
        presence = assemble_presence(flags, start_us, start_us + n_epochs * EPOCH_US)
        return replace(recording, presence=presence) if presence else recording

    def _breathing(self, blocks: Sequence[wire.Block], start_us: int, n_epochs: int) -> Recording:
        if not blocks:
            return Recording(np.full(n_epochs * EPOCH_S, np.nan, np.float32), 1)
        layout = usual_layout(blocks)
        layout = layout._replace(rate_hz=round(EPOCH_S * layout.rate_hz) / EPOCH_S)
        if self._source is None or not _alike(self._source[0], layout):
            self._source = layout, LiveBreathing(self._site)
        layout, source = self._source
        n_frames = n_epochs * round(EPOCH_S * layout.rate_hz)
        return source.push(assemble(blocks, layout, start_us, n_frames))


def preference(kind: Kind) -> tuple[bool, int]:
    """A key that sorts kinds best first. Airflow is last, because it stops in every apnea."""
    return kind is Kind.AIRFLOW, list(Kind).index(kind)


def best_of(epochs: Sequence[StagedEpoch]) -> int:
    """Which of one epoch's stagings to show. They are in order of preference."""
    evidence = min((epoch.evidence for epoch in epochs), key=_BEST_EVIDENCE_FIRST.index)
    qualities = {n: epoch.quality for n, epoch in enumerate(epochs) if epoch.evidence is evidence}
    enough = max(qualities.values()) - _CLEARER_BY
    return next(n for n, quality in qualities.items() if not quality < enough)


def _alike(one: Layout, other: Layout) -> bool:
    """Whether a source can go on with these frames: a drifting rate is no reason to start again."""
    return one[:2] == other[:2] and abs(one.rate_hz / other.rate_hz - 1) < 0.05
