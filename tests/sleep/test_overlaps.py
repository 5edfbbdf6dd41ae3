"""Which of two records of one night counts."""

from dataclasses import replace
from datetime import date

import pytest

from nightwave.analysis.indices.oximetry import Oximetry
from nightwave.care.overlaps import Record, best_record, disagreement
from tests.sleep.known import known_report

GOOD_OXYGEN = Oximetry(1, 0, 96, 93, 0, 1, 400, "sleep", abnormal=False)


def record(ahi, hours=8, richness=0, unscored_min=0, oximetry=None):
    report = known_report(date(2025, 3, 1), ahi=ahi, to_bed_h=7 - hours, unscored_min=unscored_min)
    return Record(Record.of(report).summary.model_copy(update={"oximetry": oximetry}), richness)


@pytest.mark.parametrize(
    ("best", "other", "disagrees"),
    [
        pytest.param(record(2, 7), record(2, 9, unscored_min=240), False, id="more observed"),
        pytest.param(record(2, 7, richness=2), record(2, 8), False, id="richer"),
        pytest.param(record(2, 8), record(2, 3, richness=2), False, id="richer but short"),
        pytest.param(record(60, 3), record(2, 8), True, id="illness in a short record"),
        pytest.param(record(40, 8), record(2, 3, richness=2), True, id="a short all-clear"),
        pytest.param(record(2, 7, richness=2), record(20, 8), True, id="a fuller study"),
        pytest.param(record(4, 8), record(6, 7), True, id="within the model's error"),
        pytest.param(
            record(3, 3, richness=1, oximetry=replace(GOOD_OXYGEN, abnormal=True)),
            record(2, 8),
            True,
            id="low oxygen",
        ),
    ],
)
def test_the_best_evidence_counts_in_either_order(best, other, disagrees):
    assert best_record([best, other]) is best_record([other, best]) is best
    assert (disagreement(best, [other]) is not None) == disagrees
