"""Reading the rows that earlier releases stored as if today's had. The rows do not change.

`nightwave.analysis.upgrades` does the same for the reports and summaries inside them.
"""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import case, func

from nightwave.care.summary import Summary
from nightwave.clock import to_us
from nightwave.signal.evidence import Evidence
from nightwave.sleep.hypnogram import Stage
from nightwave_platform.store.tables import LiveEpochRow, Night, Revision, Tile
from nightwave_platform.store.tables.base import Json
from nightwave_platform.store.tables.tiles import WHOLE_TILE

# A tile that said only whether somebody was present had an empty bed in its other epochs.
TILE_EMPTY = func.coalesce(Tile.empty, Tile.present.bitwise_xor(WHOLE_TILE))
TILE_UNUSABLE = func.coalesce(Tile.unusable, 0)

LIVE_EVIDENCE = func.coalesce(
    LiveEpochRow.evidence,
    case(
        (LiveEpochRow.stage != Stage.UNSCORED, Evidence.BODY),
        (LiveEpochRow.present.is_(False) & (func.length(LiveEpochRow.trace) > 0), Evidence.EMPTY),
        else_=Evidence.NO_DATA,
    ),
)


def unnamed_samples(night: Night, revisions: Sequence[Revision], revision: Revision) -> Json | None:
    """The samples of a revision that names none: the blocks that had arrived at its analysis."""
    summary = Summary.model_validate(revision.summary)
    if summary.start is None:
        return None
    part = {
        "stream_id": night.stream_id,
        "from_us": to_us(summary.start),
        "to_us": to_us(summary.start + timedelta(seconds=summary.duration_s)),
        "received_by_us": to_us(_analysis_behind(revisions, revision).created_at),
    }
    return {"parts": [part]}


def owns_unnamed_waveform(revisions: Sequence[Revision], revision: Revision) -> bool:
    """Radar breathing that is kept under no name is of the last analysis that named no samples."""
    old = [r for r in revisions if (r.samples, r.corrects, r.original_id) == (None,) * 3]
    return old[-1:] == [_analysis_behind(revisions, revision)]


def _analysis_behind(revisions: Sequence[Revision], revision: Revision) -> Revision:
    by_number = {each.number: each for each in revisions}
    while revision.corrects is not None:
        revision = by_number[revision.corrects]
    return revision
