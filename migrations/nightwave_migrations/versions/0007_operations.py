"""Job priorities, and the evidence of live epochs."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("priority", sa.BigInteger, nullable=False, server_default="0"))
    op.drop_index("ix_jobs_due_at")
    op.create_index("ix_jobs_priority_due_at", "jobs", ["priority", "due_at"])
    op.add_column("live_epochs", sa.Column("evidence", sa.Text))
