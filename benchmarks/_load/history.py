"""A fleet's night so far, as the platform would have left it had it been running all along.

One bed's past really goes through the platform, and the others get copies. Their last searches for
nights are spread over the past hour, so any few minutes see their share of the hourly work.
"""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import select, text
from sqlalchemy.orm import Session

from benchmarks._load.clinic import FleetBed
from benchmarks._load.signal import store_and_detect_nights
from nightwave import clock, wire
from nightwave.clock import EPOCH_US, HOUR_US, SECOND_US, to_us
from nightwave.errors import NightwaveError
from nightwave_cli.client import wait_for
from nightwave_cli.stack.stack import Stack
from nightwave_platform.store.database import run_on_columns
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.signal.blocks import Span, load_blocks
from nightwave_platform.store.signal.compaction import compact_next
from nightwave_platform.store.tables import LiveCursor
from nightwave_platform.store.tables.tiles import TILE_US

# The past that is given reaches this far beyond now, for the time that setting up takes.
SETTING_UP_S = 600
# Of live epochs, for beds that are on no page.
_RECENT_EPOCHS = 30

_TABLES = """
    CREATE TEMPORARY TABLE fleet (stream_id int8, searched_us int8, start_us int8, epochs int8);
    CREATE TEMPORARY TABLE past (LIKE blocks);
"""
_FILL_FLEET = "INSERT INTO fleet SELECT * FROM unnest(%b::int8[], %b::int8[])"
_FILL_PAST = """
    INSERT INTO past (stream_id, boot, seq, start_us, end_us, n_frames, received_us, message)
    SELECT 0, * FROM unnest(%b::int8[], %b::int8[], %b::int8[], %b::int8[], %b::int8[], %b::int8[],
                            %b::bytea[])
"""
_LOOSE_FROM = f"searched_us - mod(searched_us, {HOUR_US})"
# In the order of their arrival, so that one bed's rows are scattered over the table.
_COPY_BLOCKS = """
    INSERT INTO blocks (stream_id, boot, seq, start_us, end_us, n_frames, received_us, message)
    SELECT fleet.stream_id, boot, seq, past.start_us, end_us, n_frames, received_us, message
    FROM (SELECT * FROM past WHERE {which} ORDER BY seq) AS past,
        LATERAL (SELECT * FROM fleet WHERE {whose} OFFSET 0) AS fleet
"""
_COPY_SIGNAL = (
    f"""INSERT INTO chunks (stream_id, start_us, end_us, n_frames, data)
        SELECT fleet.stream_id, chunks.start_us, end_us, n_frames, data FROM fleet, chunks
        WHERE chunks.stream_id = :source AND chunks.start_us < {_LOOSE_FROM}""",
    _COPY_BLOCKS.format(
        which=f"end_us BETWEEN :now_us - {2 * HOUR_US} AND :now_us",
        whose=f"past.start_us >= {_LOOSE_FROM}",
    ),
    f"""INSERT INTO boots (stream_id, boot, seqs, start_us, end_us, ended)
        SELECT stream_id, boot, seqs, hour.start_us, end_us, false FROM fleet JOIN (
            SELECT loose_us, boot, range_agg(int8range(seq, seq + 1)) AS seqs,
                   min(start_us) AS start_us, max(end_us) AS end_us
            FROM (SELECT DISTINCT {_LOOSE_FROM} AS loose_us FROM fleet) AS hours
            JOIN past ON start_us < loose_us GROUP BY loose_us, boot
        ) AS hour ON loose_us = {_LOOSE_FROM}""",
)
_SET_STARTS = """
    UPDATE fleet SET
        start_us = new.start_us, epochs = new.epochs, searched_us = searched_us + late_us
    FROM unnest(%b::int8[], %b::int8[], %b::int8[], %b::int8[])
        AS new (stream_id, start_us, epochs, late_us)
    WHERE fleet.stream_id = new.stream_id
"""
_COPY_THE_REST = (
    _COPY_BLOCKS.format(which="end_us > :now_us", whose="past.end_us <= fleet.start_us"),
    f"""INSERT INTO tiles (stream_id, start_us, present, empty, unusable)
        SELECT fleet.stream_id, tiles.start_us, present, empty, unusable FROM fleet, tiles
        WHERE tiles.stream_id = :source AND tiles.start_us < searched_us - {TILE_US}""",
    """INSERT INTO nights (id, patient_id, stream_id, assignment_id, starts_at, ends_at, date,
                           is_main, closed, signal_expired, entry_observed)
       SELECT gen_random_uuid(), own.patient_id, own.stream_id, own.id, nights.starts_at,
              to_timestamp(searched_us / 1e6), date, is_main, false, false, entry_observed
       FROM fleet JOIN assignments AS own USING (stream_id), nights
       WHERE nights.stream_id = :source AND nights.starts_at < to_timestamp(searched_us / 1e6)""",
    """INSERT INTO live_epochs (stream_id, clinic_id, patient_id, start_at, stage, probabilities,
                                breathing_rate_per_min, quality, present, trace, evidence)
       SELECT fleet.stream_id, clinic_id, own.patient_id,
              to_timestamp(0) + start_us * interval '1 us' - back * interval '30 s', stage,
              probabilities, breathing_rate_per_min, quality, present, trace, evidence
       FROM fleet JOIN assignments AS own USING (stream_id), (
           SELECT *, row_number() OVER (ORDER BY start_at DESC) AS back
           FROM live_epochs WHERE stream_id = :source
       ) AS epoch
       WHERE back <= epochs ORDER BY back DESC""",
    "INSERT INTO live_cursors (stream_id, next_us) SELECT stream_id, start_us FROM fleet",
    """INSERT INTO live_checkpoints (stream_id, patient_id, at_us, rewinds, model, data)
       SELECT fleet.stream_id, own.patient_id, start_us, 0, model, data
       FROM fleet JOIN assignments AS own USING (stream_id), live_checkpoints AS saved
       WHERE saved.stream_id = :source""",
    """UPDATE streams SET head_us = start_us, received_at = now(),
           changed_from_us = searched_us, changed_to_us = start_us
       FROM fleet WHERE id = stream_id""",
    """INSERT INTO jobs (kind, subject, due_at, generation, attempts, failed)
       SELECT :kind, stream_id, to_timestamp(
           (:began_us + :turn_us - mod(:began_us - searched_us, :turn_us)) / 1e6
       ), 0, 0, false FROM fleet""",
    "ANALYZE",
    # A real night does not write all of this in the minute before.
    "CHECKPOINT",
)


class History:
    """Stores the past at once; `lead_up_to` then joins it to the signal that is about to come."""

    def __init__(
        self,
        db: Session,
        stack: Stack,
        source: FleetBed,
        fleet: Sequence[FleetBed],
        blocks: Sequence[wire.Block],
    ) -> None:
        self._db, self._source, self._fleet = db, source, fleet
        self._turn_us = round(stack.settings.survey_every_s * SECOND_US)
        self._now_us = to_us(clock.now())
        end_us = self._now_us + SETTING_UP_S * SECOND_US
        start_us = end_us - blocks[-1].end_us
        blocks = [replace(block, start_us=block.start_us + start_us) for block in blocks]
        store_and_detect_nights(stack, source.stream_id, blocks)
        cursor = select(LiveCursor.next_us).filter_by(stream_id=source.stream_id)
        wait_for("live staging", lambda: (db.scalar(cursor) or 0) > end_us - EPOCH_US)
        while compact_next(db, source.stream_id, end_us):
            db.flush()
        (stored,) = load_blocks(db, [Span(source.stream_id, start_us, end_us)])
        received_us = {each.message: each.received_us for each in stored}
        db.execute(text(_TABLES))
        rows = [
            (b.boot, b.seq, b.start_us, b.end_us, len(b.values), received_us[message], message)
            for b, message in zip(blocks, map(wire.encode, blocks), strict=True)
        ]
        run_on_columns(db, _FILL_PAST, rows)
        # The golden ratio keeps a bed's place in the hour apart from its place in the epoch.
        shares = [n * 0.618034 % 1 for n in range(len(fleet))]
        searched_us = [max(start_us, self._now_us - round(share * HOUR_US)) for share in shares]
        ids = (bed.stream_id for bed in fleet)
        run_on_columns(db, _FILL_FLEET, list(zip(ids, searched_us, strict=True)))
        for statement in (*_COPY_SIGNAL, "CHECKPOINT"):
            db.execute(text(statement), {"source": source.stream_id, "now_us": self._now_us})

    def lead_up_to(self, starts_us: Sequence[int], watched: set[str]) -> None:
        """Have each bed staged up to its start, and its next search for nights scheduled."""
        late_us = min(starts_us) - self._now_us
        if late_us > SETTING_UP_S * SECOND_US:
            raise NightwaveError("this machine takes too long to set up such a fleet")
        epochs = (2**31 if str(b.patient_id) in watched else _RECENT_EPOCHS for b in self._fleet)
        rows = [
            (bed.stream_id, start_us, count, late_us)
            for bed, start_us, count in zip(self._fleet, starts_us, epochs, strict=True)
        ]
        run_on_columns(self._db, _SET_STARTS, rows)
        parameters = {
            "source": self._source.stream_id,
            "kind": str(JobKind.DETECT_NIGHTS),
            "began_us": min(starts_us),
            "now_us": self._now_us,
            "turn_us": self._turn_us,
        }
        for statement in _COPY_THE_REST:
            self._db.execute(text(statement), parameters)
        self._db.commit()
