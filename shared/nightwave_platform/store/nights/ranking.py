"""Deciding which of a patient's overlapping records count, and which sleeps are main sleeps."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.care.dates import main_sleeps
from nightwave.care.overlaps import Record, best_record, disagreement
from nightwave.sleep.periods import Period
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.nights.reports import assessed_revision, read_report
from nightwave_platform.store.nights.standing import STANDING
from nightwave_platform.store.tables import Night, Patient

# Nights further than this from a change share neither time nor a date with it.
_REACH = timedelta(hours=48)


def lock_nights(session: Session, patient_id: UUID) -> None:
    """Keep others from changing a patient's nights until the commit. Take it before a night's."""
    session.execute(select(Patient.id).filter_by(id=patient_id).with_for_update(key_share=True))


def rank_nights(session: Session, patient_id: UUID, around: Period) -> None:
    """Work out anew how the nights near a changed period stand to each other."""
    lock_nights(session, patient_id)
    session.flush()
    context = around.widen(2 * _REACH)
    nights = session.scalars(
        select(Night)
        .where(Night.patient_id == patient_id, STANDING)
        .where(Night.ends_at > context.start, Night.starts_at < context.end)
        .order_by(Night.created_at, Night.starts_at, Night.id)
        .execution_options(populate_existing=True)
    ).all()
    ranking = _Ranking(session, nights)
    for night in nights:
        if not night.period.overlaps(around.widen(_REACH)):
            continue
        before = _standing(night)
        night.attached_to_id = ranking.attached_to.get(night.id)
        night.outranked_by_id = ranking.outranked_by.get(night.id)
        night.disagreement = ranking.disagreements.get(night.id)
        night.is_main = night.id in ranking.main
        if night.revision is not None and _standing(night) != before:
            enqueue(session, JobKind.UPDATE_ALERTS, [patient_id])


def overlapping(session: Session, night: Night) -> Sequence[Night]:
    """The patient's nights from other streams that share time with this one, oldest first."""
    return session.scalars(
        select(Night)
        .where(Night.patient_id == night.patient_id, Night.stream_id != night.stream_id, STANDING)
        .where(Night.ends_at > night.starts_at, Night.starts_at < night.ends_at)
        .order_by(Night.starts_at, Night.stream_id)
    ).all()


def reanalyze_hosts(session: Session, night: Night) -> None:
    """Ask for new reports of the nights that take their oximetry from this one, if any do."""
    if not night.has_breathing:
        hosts = [each for each in overlapping(session, night) if each.has_breathing and each.closed]
        enqueue(session, JobKind.ANALYZE, [host.id for host in hosts if not host.signal_expired])


def _standing(night: Night) -> tuple[object, ...]:
    return night.attached_to_id, night.outranked_by_id, night.is_main


class _Ranking:
    """How some nights of one patient stand to each other."""

    def __init__(self, session: Session, nights: Sequence[Night]) -> None:
        @cache
        def record(night: Night) -> Record:
            revision = assessed_revision(session, night)
            assert revision is not None
            return Record.of(read_report(revision))

        self._record = record
        self.attached_to: dict[UUID, UUID] = {}
        self.outranked_by: dict[UUID, UUID] = {}
        self.disagreements: dict[UUID, str | None] = {}
        # A record that outranks a longer one stands for all of that sleep.
        self._periods = {night.id: night.period for night in nights}

        breathing = [night for night in nights if night.has_breathing]
        self._choose([night for night in breathing if night.revision is not None])
        counting = [night for night in breathing if night.id not in self.outranked_by]
        oximetry = [night for night in nights if not night.has_breathing]
        alone = [night for night in oximetry if not self._attach(night, counting)]
        self._choose([night for night in alone if night.revision is not None])
        counting += [night for night in alone if night.id not in self.outranked_by]
        self.main = self._main_sleeps(counting)

    def _choose(self, reported: list[Night]) -> None:
        """Of each group of rivals let the best count, beginning with the longest record's."""
        while reported:
            longest = max(reported, key=lambda night: night.period.length)
            group = [night for night in reported if _are_rivals(night, longest)]
            best = longest
            if len(group) > 1:
                chosen = best_record([self._record(night) for night in group])
                best = next(night for night in group if self._record(night) is chosen)
            losers = [night for night in reported if night is not best and _are_rivals(night, best)]
            for loser in losers:
                self.outranked_by[loser.id] = best.id
                self.disagreements[loser.id] = self._disagreement(best, [loser])
            if losers:
                self.disagreements[best.id] = self._disagreement(best, losers)
                self._periods[best.id] = longest.period
            reported = [night for night in reported if night is not best and night not in losers]

    def _disagreement(self, best: Night, losers: Sequence[Night]) -> str | None:
        return disagreement(self._record(best), [self._record(night) for night in losers])

    def _attach(self, oximetry: Night, nights: Sequence[Night]) -> bool:
        """Show oximetry as part of a night, unless that would hide much of it, or its finding."""
        hosts = [n for n in nights if not n.signal_expired or oximetry.attached_to_id == n.id]
        host = max(hosts, key=lambda night: night.period.overlap(oximetry.period), default=None)
        if host is None or host.period.overlap(oximetry.period) < oximetry.period.length / 2:
            return False
        if oximetry.revision is not None and host.revision is not None:
            joined = self._record(host).summary.oximetry
            if self._record(oximetry).has_low_oxygen and joined and not joined.abnormal:
                return False
        self.attached_to[oximetry.id] = host.id
        return True

    def _main_sleeps(self, counting: Sequence[Night]) -> set[UUID]:
        by_date: dict[date, list[UUID]] = defaultdict(list)
        for night in counting:
            by_date[night.date].append(night.id)
        return {
            night_id
            for ids in by_date.values()
            for night_id, is_main in zip(
                ids, main_sleeps([self._periods[each] for each in ids]), strict=True
            )
            if is_main
        }


def _are_rivals(one: Night, other: Night) -> bool:
    return one.period.overlap(other.period) >= min(one.period.length, other.period.length) / 2
