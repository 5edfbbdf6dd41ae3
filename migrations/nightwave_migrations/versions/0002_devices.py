"""Whose signal it is."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column(
        "streams", sa.Column("rewinds", sa.BigInteger(), server_default="0", nullable=False)
    )
