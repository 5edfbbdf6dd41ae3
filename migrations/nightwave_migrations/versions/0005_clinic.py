"""Responsibility, discharge, acknowledgements with a name and a note, and questionnaires."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("patients", sa.Column("responsible_id", sa.Uuid()))
    op.add_column("patients", sa.Column("discharged_at", sa.DateTime(timezone=True)))
    op.add_column("patients", sa.Column("deletion_requested_at", sa.DateTime(timezone=True)))

    op.add_column("diary_entries", sa.Column("time_zone", sa.Text()))
    op.add_column("diary_entries", sa.Column("acknowledged_at", sa.DateTime(timezone=True)))
    for table in ("alerts", "diary_entries"):
        op.add_column(table, sa.Column("acknowledged_by_name", sa.Text()))
        op.add_column(
            table, sa.Column("acknowledgement_note", sa.Text(), nullable=False, server_default="")
        )
    op.execute(
        "UPDATE alerts SET acknowledged_by_name = users.name"
        " FROM users WHERE users.id = alerts.acknowledged_by_id"
    )
    op.create_index(
        "ix_unread_diary_notes",
        "diary_entries",
        ["patient_id"],
        postgresql_where=sa.text("note <> '' AND acknowledged_at IS NULL"),
    )

    op.create_table(
        "questionnaire_totals",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("total", sa.BigInteger(), nullable=False),
        sa.Column("author_id", sa.Uuid()),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_questionnaire_totals")),
        sa.ForeignKeyConstraint(
            ["patient_id"],
            ["patients.id"],
            name=op.f("fk_questionnaire_totals_patient_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["author_id"],
            ["users.id"],
            name=op.f("fk_questionnaire_totals_author_id"),
            ondelete="SET NULL",
        ),
    )
    op.create_index(
        op.f("ix_questionnaire_totals_patient_id"), "questionnaire_totals", ["patient_id"]
    )
