"""Checkpoints of live staging, and overviews of nights' signals."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "live_checkpoints",
        sa.Column("stream_id", sa.BigInteger, nullable=False),
        sa.Column("patient_id", sa.Uuid, nullable=False),
        sa.Column("at_us", sa.BigInteger, nullable=False),
        sa.Column("rewinds", sa.BigInteger, nullable=False),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.ForeignKeyConstraint(
            ["stream_id"],
            ["streams.id"],
            name=op.f("fk_live_checkpoints_stream_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["patient_id"],
            ["patients.id"],
            name=op.f("fk_live_checkpoints_patient_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("stream_id", name=op.f("pk_live_checkpoints")),
    )
    op.create_index(op.f("ix_live_checkpoints_patient_id"), "live_checkpoints", ["patient_id"])
    op.add_column("nights", sa.Column("overview", sa.LargeBinary))
    # PostgreSQL would try to compress these, in vain.
    op.execute("ALTER TABLE live_checkpoints ALTER data SET STORAGE EXTERNAL")
    op.execute("ALTER TABLE nights ALTER overview SET STORAGE EXTERNAL")
