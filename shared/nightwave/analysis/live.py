"""Staging as the night happens: many beds at once, each from its own past alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from nightwave.analysis.epochs import StagedEpoch, describe_epochs
from nightwave.analysis.evidence.streams import StreamState, judge_streams
from nightwave.models.roles import WindowStager
from nightwave.signal.recording import Recording

if TYPE_CHECKING:
    from nightwave.models.bundle import Bundle

# Replaying this much of a bed's past rebuilds its state: exactly if there is no more, else closely.
WARMUP_S = 2 * 3600


@dataclass(frozen=True, eq=False)
class BedState:
    """What is remembered of one bed. It fits only a stager of the same bundle."""

    _stream: StreamState
    _network: Any


class LiveStager:
    """Stages many beds in one batch with a bundle's causal network.

    No filter or normalisation reaches past the end of its epoch, and how a stream is divided into
    calls changes nothing but rounding. Replaying up to `WARMUP_S` of the past rebuilds a lost
    state: exactly for a shorter night, and closely for a longer one.

    Args:
        bundle: The model.
    """

    def __init__(self, bundle: "Bundle") -> None:
        self._network = network = bundle.live
        self._window_stager = network if isinstance(network, WindowStager) else None

    def new_bed(self) -> BedState:
        """Begin a bed that has sent nothing yet.

        Returns:
            Its state, to be passed to `advance`.
        """
        return BedState(StreamState(), self._network.new_state())

    def advance(self, beds: Sequence[tuple[BedState, Recording]]) -> list[list[StagedEpoch]]:
        """Stage the whole epochs that follow each bed's state, and move the states on.

        Args:
            beds: Each bed's state, once, with its next whole epochs of signal.

        Returns:
            The new epochs of each bed.

        Raises:
            InputError: A recording is not whole epochs. No state changes then.
        """
        if not beds:
            return []
        judged = judge_streams([(bed._stream, recording) for bed, recording in beds])
        networks, latest = [bed._network for bed, _ in beds], judged.latest
        if self._window_stager is None:
            chances = self._network.advance(list(zip(networks, judged.recordings, strict=True)))
        else:
            chances = self._window_stager.advance_windows(networks, latest)
        staged = np.concatenate(chances), latest.epochs, latest.usable
        epochs = iter(describe_epochs(*staged, judged.states, judged.presence))
        return [list(islice(epochs, count)) for count in latest.counts]
