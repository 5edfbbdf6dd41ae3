"""Weak signal in tiles, and the nodes that send NaN for an empty bed."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("tiles", sa.Column("weak", sa.BigInteger, nullable=False, server_default="0"))
    op.add_column(
        "devices",
        sa.Column("nan_is_empty_until_us", sa.BigInteger, nullable=False, server_default="0"),
    )
    op.add_column(
        "devices",
        sa.Column("has_shown_absence", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    op.execute(
        "UPDATE devices SET nan_is_empty_until_us = 9223372036854775807 "
        "WHERE status ->> 'software' = 'nightwave 0.1.0'"
    )
