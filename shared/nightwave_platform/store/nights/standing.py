"""Which of a patient's nights count, and which are shown."""

from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, SQLColumnExpression, select

from nightwave.epochs import EPOCH_S
from nightwave_platform.store.tables import Night

# The nights that are part of their patient's record.
STANDING = Night.withdrawn_at.is_(None) & Night.superseded_at.is_(None)
# The nights that lists show. An oximeter's record is shown as part of the night that it joined.
LISTED = STANDING & Night.attached_to_id.is_(None)
# The nights and naps that trends, alerts and advice are made of.
COUNTS = LISTED & Night.outranked_by_id.is_(None)


def epoch_is_withdrawn(
    stream_id: SQLColumnExpression[int], start_at: SQLColumnExpression[datetime]
) -> ColumnElement[bool]:
    """Whether a live epoch lies in a withdrawn night, for a query of live epochs."""
    return (
        select(Night.id)
        .where(
            Night.stream_id == stream_id,
            Night.withdrawn_at.is_not(None),
            Night.superseded_at.is_(None),
            Night.starts_at - timedelta(seconds=EPOCH_S) < start_at,
            Night.ends_at > start_at,
        )
        .correlate_except(Night)
        .exists()
    )
