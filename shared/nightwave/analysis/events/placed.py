"""A judged breathing signal on the night's own grid, and the candidates in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nightwave.analysis.events.candidates import Candidate, find_candidates, ordinary_size, span_of
from nightwave.analysis.evidence.breathing import JudgedSignal
from nightwave.analysis.limits import Observing
from nightwave.models.judged import detect_judged
from nightwave.models.roles import EventDetector, stands_alone
from nightwave.signal.depth import Depth, depth_of
from nightwave.signal.recording import Sensor
from nightwave.signal.windows import EPOCH, GRID_HZ, Floats, Mask, at_rate, widen
from nightwave.sleep.events import MIN_EVENT_S, Event


@dataclass(frozen=True, eq=False)
class Placed:
    """A signal that begins `onset_s` into a night of `length` samples at GRID_HZ."""

    judged: JudgedSignal
    onset_s: float
    length: int

    def placed(self, mask: Mask) -> Mask:
        return at_rate(mask, GRID_HZ, GRID_HZ, self.length, onset_s=self.onset_s)

    @cached_property
    def depth(self) -> Depth:
        own = depth_of(self.judged.breathing, self.judged.seen)
        size, slope = (
            at_rate(values, GRID_HZ, GRID_HZ, self.length, onset_s=self.onset_s).astype(float)
            for values in (own.size, own.slope)
        )
        return Depth(size, slope, own.window)

    @cached_property
    def observed(self) -> Mask:
        """Where an event could be seen to begin."""
        seen, margin = self.judged.seen, Observing.BESIDE_UNSCORED_S * GRID_HZ
        unscored = np.append(~self.judged.body | self.judged.obscured, False).repeat(EPOCH)[
            : len(seen)
        ]
        blind = widen(
            ~seen | widen(unscored, margin, margin),
            Observing.BEFORE_HOLE_S * GRID_HZ,
            Observing.AFTER_HOLE_S * GRID_HZ,
        )
        return self.placed(~blind)

    def share(self, events: Sequence[Event]) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.depth.size / ordinary_size(self.depth, events)

    def candidates(self, detector: EventDetector, has_oximetry: Mask) -> list[Candidate]:
        clean = self.judged.clean
        own = detect_judged(detector, clean, self.judged.breathing)
        moved = (replace(each, onset_s=each.onset_s + self.onset_s) for each in own)
        seen, detected = self.placed(self.judged.seen), []
        for event in moved:
            # The detector takes the straight line across a hole for more of the pause.
            seen_s = np.append(seen[span_of(event)], False).argmin() / GRID_HZ
            if event.onset_s >= 0 and seen_s >= MIN_EVENT_S:
                detected.append(replace(event, duration_s=min(event.duration_s, float(seen_s))))
        is_airflow = clean.sensor is Sensor.AIRFLOW
        return find_candidates(
            self.depth,
            detected,
            has_oximetry,
            is_airflow=is_airflow,
            trust_model=stands_alone(detector) and not is_airflow,
        )
