"""Which searches for nights are put off, on a database of its own that no worker looks at."""

from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.models.bundle import bundled
from nightwave_inference.detection import detect_nights
from nightwave_inference.postponing import postpone_searches
from nightwave_migrations import migrate
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.tables import Job, Stream
from nightwave_realtime.ward import Ward
from tests.platform.bedside import SEARCH_EVERY_S, Bed, stage_all
from tests.platform.recordings import empty_bed, fan
from tests.platform.support import RATE_HZ, blocks_of, steady


def gap(minutes):
    return np.full(minutes * 60 * RATE_HZ, np.nan, np.float32)


@pytest.fixture
def wait_after(empty_database, stack):
    """Gives the minutes until a bed's next search, which was about to be due, for each of some
    beds: each has sent one signal before its last search, and another since."""
    engine, settings = empty_database[1], stack.settings
    settings = settings.model_copy(update={"survey_every_s": SEARCH_EVERY_S, "night_settle_s": 600})
    migrate(engine)

    def run(before, since, *, due_in_s=5, silent_s=0, is_staged=True, late_block=False):
        bed, values = Bed(engine), np.concatenate([before, since])
        blocks = blocks_of(values, clock.now() - timedelta(seconds=len(values) / RATE_HZ))
        searched = len(before) // (60 * RATE_HZ)
        own = Job.subject == str(bed.stream_id), Job.kind == JobKind.DETECT_NIGHTS
        bed.receive([b for b in blocks[:searched] if not (late_block and b.seq == 20)])
        with Session(engine) as db:
            detect_nights(db, settings, str(bed.stream_id))
            db.commit()
            bed.receive(blocks)
            if is_staged:
                stage_all(Ward(engine, bundled()))
            heard_at = func.now() - timedelta(seconds=silent_s)
            db.execute(update(Stream).filter_by(id=bed.stream_id).values(received_at=heard_at))
            due_at = func.now() + timedelta(seconds=due_in_s)
            db.execute(update(Job).where(*own).values(due_at=due_at))
            postpone_searches(db, settings)
            return db.scalar(select(Job.due_at - func.now()).where(*own)) // timedelta(minutes=1)

    return run


def test_a_sleeper_who_stays_and_a_bed_that_stays_empty_wait_but_for_an_hour_at_most(wait_after):
    assert wait_after(steady(40), steady(10)) == 10
    assert wait_after(steady(40), steady(50)) == 10
    assert wait_after(steady(40), steady(60)) == 0
    assert wait_after(empty_bed(20), empty_bed(10)) == 10
    assert wait_after(empty_bed(20), empty_bed(60)) == 0


def test_whatever_can_begin_or_end_a_night_is_searched_on_time(wait_after):
    for end in (empty_bed(4), gap(2), fan(20)):
        assert wait_after(steady(40), np.concatenate([steady(8), end])) == 0
    assert wait_after(steady(40), np.concatenate([gap(6), steady(4)])) == 0
    assert wait_after(empty_bed(20), np.concatenate([empty_bed(6), steady(4)])) == 0
    assert wait_after(empty_bed(20), steady(12)) == 0


def test_a_search_that_is_wanted_for_another_reason_is_not_put_off(wait_after):
    assert wait_after(steady(40), steady(10), due_in_s=0.5) == 0
    assert wait_after(steady(40), steady(10), silent_s=120) == 0
    assert wait_after(steady(40), steady(10), is_staged=False) == 0
    closed = np.concatenate([steady(30), empty_bed(20)])
    assert wait_after(closed, empty_bed(10)) == 10
    assert wait_after(closed, empty_bed(10), late_block=True) == 0
