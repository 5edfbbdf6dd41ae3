"""Evidence in tiles, withdrawn and overlapping nights, and uploads."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for name in ("empty", "unusable"):
        op.add_column("tiles", sa.Column(name, sa.BigInteger()))
    _extend_nights()
    _create_uploads()


def _extend_nights() -> None:
    for name in ("has_breathing", "entry_observed", "exit_observed"):
        op.add_column(
            "nights", sa.Column(name, sa.Boolean(), server_default=sa.true(), nullable=False)
        )
    for name in ("superseded_by_id", "attached_to_id", "outranked_by_id"):
        op.add_column("nights", sa.Column(name, sa.Uuid()))
        op.create_foreign_key(
            f"fk_nights_{name}", "nights", "nights", [name], ["id"], ondelete="SET NULL"
        )
        op.create_index(f"ix_nights_{name}", "nights", [name])
    op.add_column("nights", sa.Column("withdrawn_at", sa.DateTime(timezone=True)))
    for name in ("time_zone", "disagreement", "withdrawn_by_name", "withdrawal_reason"):
        op.add_column("nights", sa.Column(name, sa.Text()))
    op.execute("""
        UPDATE nights SET superseded_by_id = whole.id
        FROM nights AS whole
        WHERE nights.superseded_at IS NOT NULL AND whole.superseded_at IS NULL
            AND whole.assignment_id = nights.assignment_id
            AND whole.starts_at < nights.ends_at AND whole.ends_at > nights.starts_at
    """)
    # Of two overlapping records the longer was the main sleep. Now that naps count too, the
    # other must not count beside it.
    op.execute("""
        UPDATE nights SET outranked_by_id = main.id
        FROM nights AS main
        WHERE main.is_main AND NOT nights.is_main AND nights.superseded_at IS NULL
            AND main.patient_id = nights.patient_id
            AND least(main.ends_at, nights.ends_at) - greatest(main.starts_at, nights.starts_at)
                >= (nights.ends_at - nights.starts_at) / 2
    """)


def _create_uploads() -> None:
    op.create_table(
        "uploads",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("stream_id", sa.BigInteger()),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.Column("cancelled_at", sa.DateTime(timezone=True)),
        sa.Column("moved_to_id", sa.Uuid()),
        sa.PrimaryKeyConstraint("id", name="pk_uploads"),
        sa.UniqueConstraint("stream_id", name="uq_uploads_stream_id"),
        sa.ForeignKeyConstraint(
            ["patient_id"], ["patients.id"], name="fk_uploads_patient_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["stream_id"], ["streams.id"], name="fk_uploads_stream_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["moved_to_id"], ["uploads.id"], name="fk_uploads_moved_to_id", ondelete="SET NULL"
        ),
    )
    for name in ("patient_id", "moved_to_id"):
        op.create_index(f"ix_uploads_{name}", "uploads", [name])
    op.execute("""
        INSERT INTO uploads (id, patient_id, stream_id, created_at)
        SELECT assignments.id, patient_id, stream_id, coalesce(received_at, now())
        FROM assignments JOIN streams ON streams.id = stream_id
        WHERE origin IS NOT NULL
    """)
    op.create_table(
        "cpap_days",
        sa.Column("upload_id", sa.Uuid(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("used_h", sa.Double(), nullable=False),
        sa.Column("session", sa.Text()),
        sa.PrimaryKeyConstraint("upload_id", "date", name="pk_cpap_days"),
        sa.ForeignKeyConstraint(
            ["upload_id"], ["uploads.id"], name="fk_cpap_days_upload_id", ondelete="CASCADE"
        ),
    )
