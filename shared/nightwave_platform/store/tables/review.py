"""A night's reports, and what clinicians write about them."""

import datetime as dt
from typing import Annotated
from uuid import UUID

from sqlalchemy import ARRAY, ForeignKey, Index, Integer, UniqueConstraint, Uuid, false
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import (
    AuthorId,
    Base,
    CreatedAt,
    Json,
    PatientId,
    UuidKey,
)

_NightId = Annotated[UUID, mapped_column(ForeignKey("nights.id", ondelete="CASCADE"))]
_Flag = Annotated[bool, mapped_column(default=False, server_default=false())]


class Signable:
    """A clinician's signature, with what they concluded. Names are kept as they were then."""

    signed_by_id: Mapped[AuthorId]
    signed_by_name: Mapped[str | None]
    signed_at: Mapped[dt.datetime | None]
    # Why somebody else could have signed in their name, such as an admin who set their password.
    signature_caveat: Mapped[str | None]
    interpretation: Mapped[str | None]
    plan: Mapped[str | None]


class Revision(Signable, Base):
    """One report of a night. Its content never changes; it can only be signed."""

    __tablename__ = "revisions"
    __table_args__ = (
        UniqueConstraint("night_id", "number"),
        Index("ix_revisions_awaiting_review", "night_id", postgresql_where="awaits_review"),
    )

    id: Mapped[UuidKey]
    night_id: Mapped[_NightId]
    number: Mapped[int]
    created_at: Mapped[CreatedAt]
    # The revision that a clinician corrected to make this one; None for a model's own.
    corrects: Mapped[int | None]
    author_id: Mapped[AuthorId]
    author_name: Mapped[str | None]
    # Names the samples that it was made from: equal values mean the same samples.
    samples: Mapped[Json | None]
    # Set on a copy that was carried over from a night that late data joined to this one.
    original_id: Mapped[UUID | None]
    # The newest analysis of a reviewed night, made from samples that no clinician has reviewed.
    awaits_review: Mapped[_Flag]
    # Alerts and trends read it in place of the report in force, until it has been reviewed.
    overrides: Mapped[_Flag]
    # care.summary.Summary: the figures that lists and trends need.
    summary: Mapped[Json]
    # Seconds from the start at which sleep begins and ends, in turn; for the raster.
    sleep_edges_s: Mapped[list[int]] = mapped_column(ARRAY(Integer), deferred=True)
    # The whole report, as compressed JSON.
    body: Mapped[bytes] = mapped_column(deferred=True)

    @property
    def is_reviewed(self) -> bool:
        return self.signed_at is not None or self.corrects is not None


class Remark:
    """Text that a member of staff wrote about a night."""

    id: Mapped[UuidKey]
    night_id: Mapped[_NightId] = mapped_column(index=True)
    author_id: Mapped[AuthorId]
    # As it was then: a report must not change when its author is renamed.
    author_name: Mapped[str]
    text: Mapped[str]
    created_at: Mapped[CreatedAt]


class Comment(Remark, Base):
    """Part of the report: the patient can read it."""

    __tablename__ = "comments"


class StaffNote(Remark, Base):
    """In no patient's view and in no export."""

    __tablename__ = "staff_notes"


class Draft(Base):
    """One clinician's unsaved corrections of a night."""

    __tablename__ = "drafts"

    night_id: Mapped[_NightId] = mapped_column(primary_key=True)
    user_id: Mapped[UUID] = mapped_column(
        ForeignKey("users.id", ondelete="CASCADE"), primary_key=True
    )
    content: Mapped[Json]


class Study(Signable, Base):
    """A signed report over several nights."""

    __tablename__ = "studies"
    __table_args__ = (UniqueConstraint("patient_id", "number"),)

    id: Mapped[UuidKey]
    patient_id: Mapped[PatientId]
    number: Mapped[int]
    revision_ids: Mapped[list[UUID]] = mapped_column(ARRAY(Uuid))
