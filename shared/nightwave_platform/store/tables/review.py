"""A night's reports, and what clinicians write about them."""

import datetime as dt
from uuid import UUID

from sqlalchemy import ARRAY, ForeignKey, Integer, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import (
    AuthorId,
    Base,
    CreatedAt,
    Json,
    UuidKey,
)


class Revision(Base):
    """One report of a night. Its content never changes; it can only be signed."""

    __tablename__ = "revisions"
    __table_args__ = (UniqueConstraint("night_id", "number"),)

    id: Mapped[UuidKey]
    night_id: Mapped[UUID] = mapped_column(ForeignKey("nights.id", ondelete="CASCADE"))
    number: Mapped[int]
    created_at: Mapped[CreatedAt]
    # The revision that a clinician corrected to make this one; None for a model's own.
    corrects: Mapped[int | None]
    author_id: Mapped[AuthorId]
    signed_by_id: Mapped[AuthorId]
    signed_by_name: Mapped[str | None]
    signed_at: Mapped[dt.datetime | None]
    # sleep.summary.Summary: the figures that lists and trends need.
    summary: Mapped[Json]
    # Seconds from the start at which sleep begins and ends, in turn; for the raster.
    sleep_edges_s: Mapped[list[int]] = mapped_column(ARRAY(Integer), deferred=True)
    # The whole report, as compressed JSON.
    body: Mapped[bytes] = mapped_column(deferred=True)


class Comment(Base):
    __tablename__ = "comments"

    id: Mapped[UuidKey]
    night_id: Mapped[UUID] = mapped_column(ForeignKey("nights.id", ondelete="CASCADE"), index=True)
    author_id: Mapped[AuthorId]
    # As it was then: a report must not change when its author is renamed.
    author_name: Mapped[str]
    text: Mapped[str]
    created_at: Mapped[CreatedAt]
