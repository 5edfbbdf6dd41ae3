"""Bringing a stream's night rows in line with the evidence in its tiles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, func, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.analysis.evidence.stays import edges_observed, find_nights
from nightwave.analysis.limits import Stays
from nightwave.care.dates import SHORTEST_MAIN_SLEEP, night_date
from nightwave.clock import from_us, to_us
from nightwave.epochs import EPOCH_S
from nightwave.sleep.periods import Period, clip, join, subtract
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.nights.ranking import rank_nights, reanalyze_hosts
from nightwave_platform.store.nights.reports import carry_over, revisions_of
from nightwave_platform.store.nights.withdrawal import (
    OUTSIDE_ASSIGNMENT,
    disown,
    restore,
    withdraw_outside,
)
from nightwave_platform.store.signal.tiles import BedEvidence, bed_evidence, signal_trouble
from nightwave_platform.store.tables import Assignment, Boot, Night, Patient, Stream

# A change can move the ends of nights this far away; finding those needs twice as much again.
_REACH = timedelta(hours=24)
CONTEXT = 3 * _REACH
_EPOCH = timedelta(seconds=EPOCH_S)
_NO_LONGER_FOUND = "The signal that is now stored for this time shows no night."


def settle_nights(
    session: Session, stream: Stream, changed: Period | None, closed_before: datetime | None
) -> None:
    """Find the nights around a change and around each open night, and update their rows.

    Nights that end by `closed_before` (all, if None) or with a recording are sent to analysis.
    """
    unfinished = select(Night).filter_by(stream_id=stream.id, superseded_at=None, closed=False)
    touched = [night.period for night in session.scalars(unfinished)]
    for focus in join(period.widen(_REACH) for period in [*touched, changed] if period):
        context = focus.widen(CONTEXT - _REACH)
        evidence = bed_evidence(session, stream.id, context)
        recordings = recordings_of(session, stream, context)
        for assignment, patient in _assignments(session, stream, context):
            span = Period(assignment.starts_at, assignment.ends_at or context.end).clip(context)
            _Settling(
                session, assignment, patient, evidence, recordings, span, changed, closed_before
            ).run(focus)
            if changed and signal_trouble(session, stream.id, assignment.starts_at):
                enqueue(session, JobKind.UPDATE_ALERTS, [patient.id])


def recordings_of(session: Session, stream: Stream, within: Period) -> dict[Period, bool]:
    """The recordings that were ended on purpose, and whether all their blocks are here."""
    if stream.origin is not None:
        spans = select(Assignment.starts_at, Assignment.ends_at).filter_by(stream_id=stream.id)
        return {Period(start, end): True for start, end in session.execute(spans) if end}
    boots = session.scalars(
        select(Boot).where(
            Boot.stream_id == stream.id,
            Boot.ended,
            Boot.end_us > to_us(within.start),
            Boot.start_us < to_us(within.end),
        )
    )
    return {
        Period(from_us(b.start_us), from_us(b.end_us)): len(b.seqs) == 1 and b.seqs[0].lower == 0
        for b in boots
    }


@dataclass(frozen=True)
class _Settling:
    """One pass over the nights of one assignment."""

    session: Session
    assignment: Assignment
    patient: Patient
    evidence: BedEvidence
    recordings: dict[Period, bool]
    # The part of the assignment whose evidence was read.
    span: Period
    changed: Period | None
    closed_before: datetime | None

    def run(self, focus: Period) -> None:
        withdraw_outside(self.session, self.assignment)
        found = [period for period in self._find(self.span) if period.overlaps(focus)]
        self._take_back(found)
        rows = self._rows(Night.superseded_at.is_(None))
        withdrawn = [night for night in rows if night.withdrawn_at is not None]
        spare = [night for night in rows if night.withdrawn_at is None]
        placed = []
        for period in [part for whole in found for part in self._beside(whole, withdrawn, spare)]:
            night = self._heir(period, spare)
            self._update(night, period)
            placed.append(night)
        for night in withdrawn:
            if not night.closed:
                self._update(night, night.period)
        for night in spare:
            if night.period.overlaps(focus) and not night.signal_expired:
                self._retire(night, placed)
        if placed or spare:
            rank_nights(self.session, self.patient.id, focus)

    def _find(self, span: Period) -> list[Period]:
        present, zone = clip(self.evidence.present, span), ZoneInfo(self.patient.time_zone)
        recordings, weak = clip(self.recordings, span), clip(self.evidence.weak, span)
        return find_nights(present, zone, recordings, self.evidence.empty, weak)

    def _rows(self, *conditions: ColumnElement[bool]) -> list[Night]:
        own = (
            select(Night)
            .filter_by(stream_id=self.assignment.stream_id, assignment_id=self.assignment.id)
            .where(*conditions)
            .where(~Night.closed | (Night.ends_at > self.span.start))
            .where(~Night.closed | (Night.starts_at < self.span.end))
            .order_by(Night.created_at, Night.starts_at)
        )
        return list(self.session.scalars(own.execution_options(populate_existing=True)))

    def _take_back(self, found: Sequence[Period]) -> None:
        """A night that a wrong correction of the assignment removed returns with its signatures."""
        removed = self._rows(
            Night.superseded_at.is_not(None),
            Night.superseded_by_id.is_(None),
            (Night.withdrawal_reason == OUTSIDE_ASSIGNMENT) | Night.withdrawn_by_name.is_not(None),
        )
        for night in removed:
            is_inside = night.period.clip(self.span) == night.period
            if is_inside and any(period.overlaps(night.period) for period in found):
                night.superseded_at = None
                if night.withdrawn_by_name is None:
                    restore(self.session, night)

    def _beside(
        self, found: Period, withdrawn: Sequence[Night], standing: Sequence[Night]
    ) -> Iterator[Period]:
        """The parts of a found night that are not withdrawn.

        Late signal joins a withdrawn sleep, as it would any other. But a withdrawn nap takes only
        what follows on from it, and none takes in a night that staff have left standing.
        """
        inside = [night for night in withdrawn if night.period.overlaps(found)]
        if not inside:
            yield found
            return
        for stay in join(clip([*self.evidence.present, *self.recordings], found), Stays.FLICKER):
            for night in inside:
                if night.period.overlaps(stay) and not _any_overlaps(standing, stay):
                    self._extend(night, stay)
        for rest in subtract([found], (night.period for night in inside)):
            for part in self._find(rest):
                nearest = min(inside, key=lambda night: _distance(night.period, part))
                is_its_own = (
                    nearest.period.length >= SHORTEST_MAIN_SLEEP
                    or _distance(nearest.period, part) <= Stays.FLICKER
                )
                if is_its_own and not _any_overlaps(standing, part):
                    self._extend(nearest, part)
                else:
                    yield part

    def _extend(self, night: Night, by: Period) -> None:
        self._update(night, Period(min(night.starts_at, by.start), max(night.ends_at, by.end)))

    def _heir(self, period: Period, spare: list[Night]) -> Night:
        """Take the row that lives on as this night: a reviewed one, else one with a report."""
        rows = [night for night in spare if night.period.overlaps(period)]
        if not rows:
            return Night(
                patient_id=self.patient.id,
                stream_id=self.assignment.stream_id,
                assignment_id=self.assignment.id,
            )
        if len(rows) > 1:
            rows.sort(key=lambda n: (n.signal_expired, not self._is_reviewed(n), not n.revision))
        spare.remove(rows[0])
        return rows[0]

    def _update(self, night: Night, period: Period) -> None:
        moved = night.id is None or night.period != period
        if moved and not night.signal_expired:
            night.starts_at, night.ends_at = period
            night.date = night_date(period, ZoneInfo(night.time_zone or self.patient.time_zone))
        stale = moved or not night.closed or bool(self.changed and self.changed.overlaps(period))
        # Presence comes in whole epochs, so it can end a little after the last sample.
        is_complete = any(
            whole and each.start < period.end <= each.end + _EPOCH
            for each, whole in self.recordings.items()
        )
        entry, leaving = edges_observed(period, self.evidence.empty, self.evidence.sent)
        edges = entry, leaving or is_complete
        stale |= edges != (night.entry_observed, night.exit_observed)
        night.entry_observed, night.exit_observed = edges
        is_over = is_complete or self.closed_before is None or period.end <= self.closed_before
        # New signal elsewhere does not reopen a night.
        night.closed = is_over or (bool(night.closed) and not moved)
        self.session.add(night)
        self.session.flush()
        if night.closed and stale and not night.signal_expired and night.withdrawn_at is None:
            enqueue(self.session, JobKind.ANALYZE, [night.id])

    def _retire(self, night: Night, placed: Sequence[Night]) -> None:
        """Deal with a row that no found night has taken."""
        into = next((each for each in placed if each.period.overlaps(night.period)), None)
        if into is None:
            # Signal that came after a review never takes the reviewed night away.
            if self._is_reviewed(night):
                night.closed = True
            else:
                disown(self.session, night, _NO_LONGER_FOUND)
            return
        carry_over(self.session, night, into)
        night.superseded_at, night.superseded_by_id, night.is_main = clock.now(), into.id, False
        night.attached_to_id = night.outranked_by_id = night.disagreement = None
        self.session.execute(
            update(Night).filter_by(superseded_by_id=night.id).values(superseded_by_id=into.id)
        )
        reanalyze_hosts(self.session, night)
        enqueue(self.session, JobKind.UPDATE_ALERTS, [night.patient_id])

    def _is_reviewed(self, night: Night) -> bool:
        return any(revision.is_reviewed for revision in revisions_of(self.session, night.id))


def _assignments(
    session: Session, stream: Stream, within: Period
) -> Sequence[tuple[Assignment, Patient]]:
    has_open_night = select(Night.id).filter_by(
        stream_id=stream.id, assignment_id=Assignment.id, superseded_at=None, closed=False
    )
    is_within = (Assignment.starts_at < within.end) & (
        func.coalesce(Assignment.ends_at, within.end) > within.start
    )
    return session.execute(
        select(Assignment, Patient)
        .join(Patient)
        .where(Assignment.stream_id == stream.id, is_within | has_open_night.exists())
        .order_by(Patient.id)
        # One patient's streams take turns, as `lock_nights` has it.
        .with_for_update(of=Patient, key_share=True)
        .execution_options(populate_existing=True)
    ).all()


def _any_overlaps(nights: Sequence[Night], period: Period) -> bool:
    return any(night.period.overlaps(period) for night in nights)


def _distance(one: Period, other: Period) -> timedelta:
    return max(one.start - other.end, other.start - one.end)
