"""Admitting what devices send: each block is dated, and then stored, held or turned away."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from sqlalchemy.orm import Session

from nightwave_platform.dating.clocks import TOLERANCE_US, Clock
from nightwave_platform.dating.owners import Owners
from nightwave_platform.dating.rules import Dater, Verdict
from nightwave_platform.dating.sequences import pack_sequences, unpack_sequences
from nightwave_platform.store.database import run_on_columns
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.signal.blocks import Arrival, insert_blocks, note_arrivals
from nightwave_platform.store.signal.holds import hold_blocks, load_owners
from nightwave_platform.store.signal.resends import Likeness, compare_with_known

_TRY_LOCKS = """
    SELECT id, changed_from_us IS NULL, sequences, erased_until_us FROM streams
    WHERE id = ANY(%b::int8[]) FOR NO KEY UPDATE SKIP LOCKED
"""
_NOTE_SEQUENCES = """
    UPDATE streams SET
        sequences = new.sequences,
        received_at = CASE WHEN new.has_news THEN now() ELSE received_at END
    FROM unnest(%b::int8[], %b::bytea[], %b::bool[]) AS new (id, sequences, has_news)
    WHERE streams.id = new.id
"""


@dataclass(frozen=True)
class Outcome:
    """What became of a batch's blocks, which are named by their places in the batch."""

    # These three are to be acknowledged.
    stored: list[int] = field(default_factory=list)
    held: list[int] = field(default_factory=list)
    duplicate: list[int] = field(default_factory=list)
    # Their boot and seq already name another block.
    clashing: list[int] = field(default_factory=list)
    # They are dated in the time of a patient who was erased.
    erased: list[int] = field(default_factory=list)
    # To be offered again.
    postponed: list[int] = field(default_factory=list)
    # The end of the latest block of each stream that gained one.
    heads_us: dict[int, int] = field(default_factory=dict)


class Admission:
    """One batch's hold on its streams. It locks those that are free, and never waits for one."""

    def __init__(self, session: Session, clocks: Mapping[int, Clock | None]) -> None:
        """`clocks` has each stream that the batch concerns, with what is known of its clock."""
        self._session = session
        self._clocks = clocks
        self._owners: dict[int, Owners] = {}
        self._daters: dict[int, Dater] = {}
        self._unchanged: set[int] = set()
        self._doubted: set[int] = set()
        locked = run_on_columns(session, _TRY_LOCKS, [(stream_id,) for stream_id in clocks])
        for stream_id, is_unchanged, sequences, erased_until_us in locked:
            owners = partial(self._owners_of, stream_id)
            self._daters[stream_id] = Dater(
                unpack_sequences(sequences), clocks[stream_id], erased_until_us, owners
            )
            if is_unchanged:
                self._unchanged.add(stream_id)
        self.busy = clocks.keys() - self._daters.keys()

    def clock_went_wrong(self, stream_id: int, last_read_us: int) -> None:
        """Have the signal looked at again that came since the clock's previous reading."""
        self._daters[stream_id].clock_went_wrong(last_read_us)
        self._doubted.add(stream_id)

    def admit(self, arrivals: Sequence[Arrival], detect_every_s: float) -> Outcome:
        """Date and keep the blocks, none of which may be of a busy stream."""
        dated, doubtful = self._date(arrivals)
        outcome = Outcome()
        # Arrivals are told apart by identity, since a batch may hold the same one twice.
        places = {id(arrival): place for place, arrival in dated.items()}
        new, known = insert_blocks(self._session, list(dated.values()))
        outcome.stored.extend(places[id(arrival)] for arrival in new)
        others = {places[id(arrival)]: (arrival, Verdict()) for arrival in known} | doubtful
        self._settle(others, outcome)

        heard = {arrival.stream_id for arrival in arrivals}
        sequences = {i: pack_sequences(self._daters[i].sequences) for i in heard | self._doubted}
        outcome.heads_us.update(
            note_arrivals(self._session, new, self._unchanged, detect_every_s, sequences)
        )
        with_holds = {arrivals[place].stream_id for place in outcome.held}
        rest = sequences.keys() - outcome.heads_us.keys()
        run_on_columns(
            self._session, _NOTE_SEQUENCES, [(i, sequences[i], i in with_holds) for i in rest]
        )
        enqueue(self._session, JobKind.CHECK_CLOCK, self._doubted | self._recalling(with_holds))
        return outcome

    def _date(
        self, arrivals: Sequence[Arrival]
    ) -> tuple[dict[int, Arrival], dict[int, tuple[Arrival, Verdict]]]:
        """The blocks to store and the others, by their places and at their corrected dates."""
        ahead = {a.stream_id for a in arrivals if a.block.start_us > a.received_us + TOLERANCE_US}
        self._owners |= load_owners(self._session, ahead)
        dated, doubtful = {}, {}
        for place in sorted(range(len(arrivals)), key=lambda place: arrivals[place].block.seq):
            stream_id, block, received_us, _ = arrival = arrivals[place]
            verdict = self._daters[stream_id].judge(block, received_us)
            if shift_us := verdict.shift_us:
                arrival = Arrival(stream_id, block.shifted(shift_us), received_us, shift_us)
            if verdict.doubt or verdict.erased:
                doubtful[place] = arrival, verdict
            else:
                dated[place] = arrival
        return dated, doubtful

    def _settle(self, others: Mapping[int, tuple[Arrival, Verdict]], outcome: Outcome) -> None:
        """Decide on the blocks that were not stored, and hold the new ones among them."""
        likenesses = compare_with_known(self._session, [each for each, _ in others.values()])
        holding: dict[int, dict[object, tuple[Arrival, Verdict]]] = defaultdict(dict)
        for (place, (arrival, verdict)), likeness in zip(others.items(), likenesses, strict=True):
            if likeness in (Likeness.SAME, Likeness.REMOVED):
                outcome.duplicate.append(place)
            elif likeness is Likeness.POSTPONED or arrival.key in holding[arrival.stream_id]:
                outcome.postponed.append(place)
            elif verdict.erased:
                outcome.erased.append(place)
            elif likeness is Likeness.DIFFERENT:
                outcome.clashing.append(place)
            else:
                holding[arrival.stream_id][arrival.key] = arrival, verdict
                outcome.held.append(place)
        for stream_id, held in holding.items():
            if held:
                hold_blocks(self._session, held.values(), self._owners_of(stream_id))

    def _recalling(self, stream_ids: Iterable[int]) -> set[int]:
        return {
            stream_id
            for stream_id in stream_ids
            if any(each.recalled for each in self._daters[stream_id].sequences.values())
        }

    def _owners_of(self, stream_id: int) -> Owners:
        if stream_id not in self._owners:
            self._owners |= load_owners(self._session, [stream_id])
        return self._owners[stream_id]
