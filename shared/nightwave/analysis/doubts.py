"""Which of the analysis's doubts a scoring leaves standing."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from nightwave.analysis.events.grounds import Basis, EventDoubt
from nightwave.sleep.events import Event, in_sleep
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram, Stage


class Doubts(NamedTuple):
    """A scoring's events, the stretches that it left uncounted, and how many are in doubt."""

    events: Sequence[Event]
    uncounted: Sequence[Event]
    # These can exceed what the lists show, in a report that kept only the counts.
    doubtful_events: int
    unconfirmed_hypopneas: int

    def after(self, events: Sequence[Event], sleep: Hypnogram, *, in_part: bool) -> Self:
        """What is left once the night is scored with these events, which lie in sleep.

        An uncounted stretch is settled by an event over it, or by being staged as wake. All are
        settled by a scoring that keeps none of the analysis's events, unless it is only `in_part`.
        """
        kept = [each for each in events if each.basis not in (None, Basis.SCORER)]
        is_anew = not kept and _marks(events) != _marks(in_sleep(self.events, sleep))
        if is_anew and not in_part:
            return self._replace(
                events=events, uncounted=[], doubtful_events=0, unconfirmed_hypopneas=0
            )
        uncounted = [
            e for e in self.uncounted if _may_hide(e, sleep) and not _is_covered(e, events)
        ]
        unplaced = max(self.doubtful_events - count_of(self.events, EventDoubt.LOST_SAMPLES), 0)
        doubtful = min(unplaced + count_of(events, EventDoubt.LOST_SAMPLES), len(events))
        settled = count_of(self.uncounted, EventDoubt.NO_DESATURATION) - count_of(
            uncounted, EventDoubt.NO_DESATURATION
        )
        return self._replace(
            events=events,
            uncounted=uncounted,
            doubtful_events=0 if is_anew else doubtful,
            unconfirmed_hypopneas=self.unconfirmed_hypopneas - settled,
        )


def count_of(events: Iterable[Event], doubt: EventDoubt) -> int:
    """How many of the events have this doubt."""
    return sum(each.doubt == doubt for each in events)


def _marks(events: Iterable[Event]) -> set[tuple[Event, str | None]]:
    return {(each, each.basis) for each in events}


def _may_hide(stretch: Event, sleep: Hypnogram) -> bool:
    """A hole leaves its own epochs unscored, so sleep just before or after it is enough."""
    ends = {sleep.stage_at(at_s) for at_s in (stretch.onset_s, stretch.end_s)}
    if ends == {Stage.UNSCORED}:
        ends = {
            sleep.stage_at(at_s) for at_s in (stretch.onset_s - EPOCH_S, stretch.end_s + EPOCH_S)
        }
    return any(stage.asleep for stage in ends)


def _is_covered(stretch: Event, events: Iterable[Event]) -> bool:
    shared_s = (min(e.end_s, stretch.end_s) - max(e.onset_s, stretch.onset_s) for e in events)
    return 2 * sum(max(each, 0) for each in shared_s) > stretch.duration_s
