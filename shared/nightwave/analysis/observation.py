"""What was seen of a night, and what may have gone unseen: the facts that the verdict reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from nightwave.analysis.indices.oximetry import Oximetry
from nightwave.analysis.limits import Deciding
from nightwave.signal.evidence import Evidence, is_weak
from nightwave.signal.recording import Sensor
from nightwave.sleep.events import MIN_SLEEP_FOR_AHI_S, Severity, severity
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram, Stage
from nightwave.sleep.statistics import SleepStatistics, sleep_statistics


@dataclass(frozen=True)
class Observation:
    """What was seen of a night, epoch by epoch."""

    stages: Sequence[Stage]
    # From going to bed to getting up.
    in_bed: slice
    evidence: Sequence[Evidence]
    # Whether the sensor saw somebody, where it tells.
    presence: Sequence[bool | None]
    # The share of each epoch in which an event could be seen to begin.
    observed: Sequence[float]
    sensor: Sensor
    entry_observed: bool
    exit_observed: bool

    @cached_property
    def sleep(self) -> Hypnogram:
        """The stages, unscored outside the time in bed."""
        inside = range(len(self.stages))[self.in_bed]
        return Hypnogram(
            tuple(stage if n in inside else Stage.UNSCORED for n, stage in enumerate(self.stages))
        )

    @cached_property
    def observed_sleep_s(self) -> float:
        pairs = zip(self.sleep.stages, self.observed, strict=True)
        return EPOCH_S * sum(share for stage, share in pairs if stage.asleep)

    @property
    def has_entry(self) -> bool:
        """A day's file that was cut to its night may have had no data where it was cut."""
        before = self.evidence[: self.in_bed.start][-Deciding.EDGE_EPOCHS :]
        return self.entry_observed and before.count(Evidence.NO_DATA) < Deciding.EDGE_EPOCHS / 2

    @property
    def has_exit(self) -> bool:
        """A night that fades into weak signal may have gone on there."""
        after = slice(self.in_bed.stop, self.in_bed.stop + Deciding.EDGE_EPOCHS)
        weak = sum(map(is_weak, self.evidence[after], self.presence[after]))
        return self.exit_observed and weak < Deciding.EDGE_EPOCHS / 2

    @cached_property
    def _unseen(self) -> list[bool]:
        scored = [n for n, stage in enumerate(self.stages) if stage is not Stage.UNSCORED] or [0]
        # A worn sensor that shows nobody has come off. For any other, the sleeper got up.
        is_worn = self.sensor in (Sensor.BELT, Sensor.AIRFLOW)
        got_up = (
            seen is False
            or (not is_worn and state is Evidence.EMPTY and scored[0] < n < scored[-1])
            for n, (seen, state) in enumerate(zip(self.presence, self.evidence, strict=True))
        )
        return [s is Stage.UNSCORED and not up for s, up in zip(self.stages, got_up, strict=True)]

    def unseen_min(self, epochs: slice) -> float:
        """The time that is neither scored nor known to have been spent out of bed."""
        return sum(self._unseen[epochs]) * EPOCH_S / 60

    def may_hide_sleep_min(self, epochs: slice) -> float:
        """The unscored time, less that in which a radar or a presence flag saw the bed empty."""
        sure = Evidence.EMPTY if self.sensor is Sensor.RADAR else None
        rows = zip(self.stages[epochs], self.evidence[epochs], self.presence[epochs], strict=True)
        hidden = (
            s is Stage.UNSCORED and e is not sure and seen is not False for s, e, seen in rows
        )
        return sum(hidden) * EPOCH_S / 60


@dataclass(frozen=True)
class Facts:
    """A scoring of a night in the figures that the verdict's rules and sentences name."""

    night: Observation
    has_breathing: bool
    age_years: float | None
    oximetry: Oximetry | None
    filled_share: float
    # In sleep: all events, those of them in doubt, and falls that lacked a desaturation.
    events: int
    doubtful_events: int
    unconfirmed_hypopneas: int
    # Holes that a presence flag left.
    presence_drops: int

    @cached_property
    def statistics(self) -> SleepStatistics:
        """Of the time in bed, with the efficiency of the part that was observed."""
        plain = sleep_statistics(Hypnogram(tuple(self.night.stages[self.night.in_bed])))
        if plain.tst_min is None:
            return plain
        seen_min = plain.tib_min - self.unseen_min
        return replace(plain, se_percent=round(100 * plain.tst_min / seen_min, 2))

    @cached_property
    def unseen_min(self) -> float:
        return self.night.unseen_min(self.night.in_bed)

    @property
    def is_scored(self) -> bool:
        return self.statistics.tst_min is not None

    @property
    def has_ends(self) -> bool:
        return self.night.has_entry and self.night.has_exit

    def is_unseen_until(self, latency_min: float | None) -> bool:
        """Whether a latency from going to bed was not observed. None is the whole night."""
        first, stop = self.night.in_bed.start, self.night.in_bed.stop
        until = stop if latency_min is None else first + _epochs(latency_min)
        return not self.night.has_entry or self._lacks_much(slice(first, until))

    @property
    def is_unseen_until_rem(self) -> bool:
        sol_min, rem_min = self.statistics.sol_min, self.statistics.rem_latency_min
        if sol_min is None or rem_min is None:
            return False
        onset = self.night.in_bed.start + _epochs(sol_min)
        return self.is_unseen_until(sol_min) or self._lacks_much(
            slice(onset, onset + _epochs(rem_min))
        )

    @property
    def has_ahi(self) -> bool:
        return self.night.observed_sleep_s >= MIN_SLEEP_FOR_AHI_S

    @property
    def observed_sleep_min(self) -> float:
        return self.night.observed_sleep_s / 60

    @property
    def ahi(self) -> float:
        return round(self._per_hour(self.events), 1)

    @property
    def sure_ahi(self) -> float:
        """The AHI without the events that are in doubt."""
        return self.ahi * (1 - min(self.doubtful_events / max(self.events, 1), 1))

    @property
    def widest_ahi(self) -> float:
        """The AHI with the hypopneas that had no desaturation."""
        return self.ahi + self._per_hour(self.unconfirmed_hypopneas)

    @property
    def ahi_with_drops(self) -> float:
        """The AHI with an event in each drop of the presence flag beyond its ordinary ones."""
        return self.ahi + max(
            self._per_hour(self.presence_drops) - Deciding.ORDINARY_DROPS_PER_H, 0
        )

    @property
    def odi4(self) -> float:
        return (self.oximetry and self.oximetry.odi4) or 0

    @property
    def lacks_odi(self) -> bool:
        return self.oximetry is not None and self.oximetry.odi3 is None

    @property
    def slow_spo2_min(self) -> float:
        return self.oximetry.slow_min if self.oximetry else 0

    @property
    def has_low_oxygen(self) -> bool:
        return self.oximetry is not None and self.oximetry.abnormal

    def is_other_grade(self, ahi: float) -> bool:
        return severity(ahi) is not severity(self.ahi)

    @property
    def is_normal(self) -> bool:
        return severity(self.ahi) is Severity.NORMAL

    @property
    def is_short(self) -> bool:
        return self.observed_sleep_min < Deciding.SLEEP_FOR_A_GRADE_MIN

    @property
    def may_be_lower(self) -> bool:
        """Whether unseen time could lower the grade, or the scored sleep is too full of holes."""
        seen = self.night.observed_sleep_s / self.night.sleep.sleep_s
        is_holed = self.filled_share > Deciding.MOST_FILLED or seen < Deciding.LEAST_SEEN_OF_SLEEP
        return is_holed or self.is_other_grade(self._plausible_ahi[0])

    @property
    def may_be_higher(self) -> bool:
        """Whether unseen time could raise the grade."""
        return self.is_other_grade(self._plausible_ahi[1])

    @property
    def blind_share(self) -> float:
        """The share of the night's sleep that was lost or filled in."""
        return min(self.lost_share + self.filled_share, 1)

    @cached_property
    def lost_share(self) -> float:
        """The share of the night's sleep in which events may have gone unseen."""
        night = self.night
        stages = night.stages[night.in_bed]
        inside_min = night.may_hide_sleep_min(night.in_bed)
        outside_min = night.may_hide_sleep_min(slice(None)) - inside_min
        if not (night.entry_observed and night.exit_observed):
            outside_min = Deciding.USUAL_NIGHT_MIN
        short_by_min = Deciding.USUAL_NIGHT_MIN - len(stages) * EPOCH_S / 60
        sleep_min = sum(stage.asleep for stage in stages) * EPOCH_S / 60
        possible_min = sleep_min + inside_min + min(outside_min, max(short_by_min, 0))
        return 1 - self.observed_sleep_min / max(possible_min, Deciding.SLEEP_FOR_A_GRADE_MIN)

    @cached_property
    def _plausible_ahi(self) -> tuple[float, float]:
        """The least and the most that the whole night's AHI may have been."""
        night, ahi = self.night, self.ahi
        lost = max(self.lost_share - Deciding.ORDINARY_LOSS, 0) / (1 - Deciding.ORDINARY_LOSS)
        worst = Deciding.UNSEEN_HIGHER_RATIO * ahi + Deciding.UNSEEN_MORE_PER_H
        least = ahi * (1 - lost) + ahi / Deciding.UNSEEN_LOWER_RATIO * lost
        most = ahi * (1 - lost) + worst * lost
        states = night.evidence[night.in_bed]
        faulty = (states.count(Evidence.NO_DATA) + states.count(Evidence.NO_BODY)) / len(states)
        holed = 1 - night.observed_sleep_s / night.sleep.sleep_s
        if self.filled_share + (faulty + holed) / 4 < Deciding.NOTABLE_DAMAGE:
            return least, most
        error, more = Deciding.DAMAGE_ERROR, Deciding.DAMAGE_ERROR_PER_H
        return least * (1 - error) - more, most * (1 + error) + more

    def _lacks_much(self, epochs: slice) -> bool:
        return self.night.unseen_min(epochs) >= Deciding.MOST_UNSEEN_BEFORE_SLEEP_MIN

    def _per_hour(self, count: int) -> float:
        return count * 3600 / self.night.observed_sleep_s


def _epochs(minutes: float) -> int:
    return round(minutes * 60 / EPOCH_S)
