"""A scorer's stages and events, and their place on a recording's clock."""

from dataclasses import dataclass, replace
from datetime import datetime

from nightwave.errors import InputError
from nightwave.formats.files.reading import UNKNOWN_DATE
from nightwave.signal.recording import Recording
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram, Stage, whole_epochs

_DAY_S = 86_400


@dataclass(frozen=True)
class Scoring:
    """A night's stages and events. They share one zero: the first epoch, where there are epochs."""

    hypnogram: Hypnogram | None
    """None where the file has no stages."""
    events: tuple[Event, ...] | None
    """None where the file does not score events; empty where it does and found none."""
    start: datetime | None = None
    """The clock at zero, where the file gives one."""
    warnings: tuple[str, ...] = ()
    """What was assumed, repaired or left out."""
    aasm: tuple[str | None, ...] | None = None
    """Each epoch's "W", "N1", "N2", "N3", "R" or None (unscored); None if N1 and N2 are merged."""
    offset_s: float = 0.0
    """From the recording's first sample to zero; used where either of them has no clock."""

    def aligned(self, recording: Recording) -> "Scoring":
        """Put the scoring on a recording's 30 s grid, timed from its first sample.

        Args:
            recording: The recording that was scored.

        Returns:
            A new scoring, in which the time that this one does not cover is unscored.

        Raises:
            InputError: The two do not overlap in time.
        """
        warnings = list(self.warnings)
        lead_s = self._lead_s(recording, warnings)
        hypnogram, aasm, events = self.hypnogram, self.aasm, self.events
        if hypnogram is not None:
            count = whole_epochs(recording.duration_s)
            if aasm is not None:
                middles_s = ((index + 0.5) * EPOCH_S - lead_s for index in range(count))
                at = [int(time_s // hypnogram.epoch_s) for time_s in middles_s]
                aasm = tuple(aasm[index] if 0 <= index < len(aasm) else None for index in at)
            outside_s = sum(
                max(0.0, min(run.duration_s, -lead_s - run.onset_s))
                + max(
                    0.0,
                    min(run.duration_s, run.onset_s + run.duration_s + lead_s - count * EPOCH_S),
                )
                for run in hypnogram.runs()
                if run.stage is not Stage.UNSCORED
            )
            if outside_s > 2 * EPOCH_S:
                warnings.append(f"{outside_s / 60:.0f} scored minutes lie outside the recording.")
            hypnogram = replace(hypnogram.regrid(count, offset_s=-lead_s), start=recording.start)
        if events is not None:
            moved = (replace(each, onset_s=round(each.onset_s + lead_s, 6)) for each in events)
            events = tuple(e for e in moved if e.end_s >= 0 and e.onset_s < recording.duration_s)
        return Scoring(hypnogram, events, recording.start, tuple(warnings), aasm)

    def _lead_s(self, recording: Recording, warnings: list[str]) -> float:
        """From the recording's first sample to this scoring's zero."""
        ours, theirs = self.start, recording.start
        if ours is None or theirs is None:
            if ours is not None:
                warnings.append(
                    "The recording has no start time; the scoring was taken to share it."
                )
            lead_s = self.offset_s
        else:
            if (ours.tzinfo is None) != (theirs.tzinfo is None):
                warnings.append(
                    "Only one of recording and scoring has a time zone; it was ignored."
                )
                ours, theirs = ours.replace(tzinfo=None), theirs.replace(tzinfo=None)
            lead_s = (ours - theirs).total_seconds()
            undated = any(0 <= (each.date() - UNKNOWN_DATE).days <= 1 for each in (ours, theirs))
            if undated or not self._overlaps(lead_s, recording):
                if not undated:
                    # Anonymising commonly shifts the date and keeps the time of day.
                    warnings.append(
                        f"The scoring is dated {ours:%Y-%m-%d} and the recording "
                        f"{theirs:%Y-%m-%d}; they were aligned by time of day. "
                        "Check that they are the same night."
                    )
                lead_s = (lead_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
                if not self._overlaps(lead_s, recording):
                    lead_s += _DAY_S if lead_s < 0 else -_DAY_S
        if not self._overlaps(lead_s, recording):
            raise InputError("the scoring and the recording do not overlap in time")
        return lead_s

    def _overlaps(self, lead_s: float, recording: Recording) -> bool:
        if self.hypnogram is not None:
            return -self.hypnogram.duration_s < lead_s < recording.duration_s
        return not self.events or any(
            -each.end_s <= lead_s < recording.duration_s - each.onset_s for each in self.events
        )
