"""Authors and conclusions of revisions; staff notes, drafts and studies."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for column in (
        *_conclusion(),
        sa.Column("author_name", sa.Text()),
        sa.Column("samples", JSONB(none_as_null=True)),
        sa.Column("original_id", sa.Uuid()),
        _flag("awaits_review"),
        _flag("overrides"),
    ):
        op.add_column("revisions", column)
    op.create_index(
        "ix_revisions_awaiting_review", "revisions", ["night_id"], postgresql_where="awaits_review"
    )
    op.execute("UPDATE revisions SET author_name = name FROM users WHERE users.id = author_id")
    # Reviewed nights that late data has already made longer or shorter.
    op.execute(
        """
        UPDATE revisions AS newest
        SET awaits_review = true,
            overrides = reviewed.corrects IS NULL OR 0.1 * (reviewed.summary->>'duration_s')::float
                < abs((newest.summary->>'duration_s')::float
                      - (reviewed.summary->>'duration_s')::float)
        FROM nights JOIN revisions AS reviewed
            ON reviewed.night_id = nights.id AND reviewed.number = nights.revision
        WHERE newest.night_id = nights.id
            AND newest.number = (
                SELECT max(number) FROM revisions WHERE night_id = nights.id AND corrects IS NULL)
            AND newest.summary->'duration_s' <> reviewed.summary->'duration_s'
        """
    )

    op.create_table(
        "staff_notes",
        sa.Column("id", sa.Uuid(), primary_key=True),
        _owner("night_id", "nights", index=True),
        _user("author_id"),
        sa.Column("author_name", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
    )
    op.create_table(
        "drafts",
        _owner("night_id", "nights", primary_key=True),
        _owner("user_id", "users", primary_key=True),
        sa.Column("content", JSONB(none_as_null=True), nullable=False),
    )
    op.create_table(
        "studies",
        sa.Column("id", sa.Uuid(), primary_key=True),
        _owner("patient_id", "patients", index=True),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("revision_ids", sa.ARRAY(sa.Uuid()), nullable=False),
        _user("signed_by_id"),
        sa.Column("signed_by_name", sa.Text()),
        sa.Column("signed_at", sa.DateTime(timezone=True)),
        *_conclusion(),
        sa.UniqueConstraint("patient_id", "number"),
    )


def _conclusion() -> list[sa.Column[Any]]:
    return [
        sa.Column("signature_caveat", sa.Text()),
        sa.Column("interpretation", sa.Text()),
        sa.Column("plan", sa.Text()),
    ]


def _flag(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.Boolean(), server_default=sa.false(), nullable=False)


def _owner(name: str, table: str, **options: Any) -> sa.Column[Any]:
    key = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
    return sa.Column(name, sa.Uuid(), key, nullable=False, **options)


def _user(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.Uuid(), sa.ForeignKey("users.id", ondelete="SET NULL"))
