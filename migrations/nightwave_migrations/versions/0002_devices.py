"""Whose signal it is: clocks, held signal and the periods of erased patients."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("devices", sa.Column("clock", JSONB(none_as_null=True)))
    op.add_column("streams", sa.Column("sequences", sa.LargeBinary()))
    for name in ("rewinds", "erased_until_us"):
        op.add_column(
            "streams", sa.Column(name, sa.BigInteger(), server_default="0", nullable=False)
        )
    for name in ("boot", "seq"):
        op.add_column("refused_messages", sa.Column(name, sa.BigInteger()))
    op.create_index(None, "refused_messages", ["device_id", "boot", "seq"])

    op.create_table(
        "erased_periods",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        _stream_id(index=True),
        *_numbers("from_us", "to_us"),
    )
    op.create_table(
        "holds",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("device_id", sa.Uuid(), sa.ForeignKey("devices.id"), nullable=False, index=True),
        _stream_id(index=True),
        *_numbers("boot", "steps_back"),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column(
            "holder_id", sa.Uuid(), sa.ForeignKey("patients.id", ondelete="CASCADE"), index=True
        ),
        *_numbers("start_us", "end_us", "most_shift_us"),
        sa.Column("suggested_shift_us", sa.BigInteger()),
        sa.Column("first_received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("last_received_at", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_table(
        "held_blocks",
        _stream_id(),
        *_numbers("boot", "seq"),
        sa.Column(
            "hold_id",
            sa.Uuid(),
            sa.ForeignKey("holds.id", ondelete="CASCADE"),
            nullable=False,
            index=True,
        ),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("stream_id", "boot", "seq"),
    )
    op.create_table(
        "clock_corrections",
        _stream_id(),
        *_numbers("boot", "shift_us", "start_us", "end_us"),
        sa.PrimaryKeyConstraint("stream_id", "boot", "shift_us"),
    )


def _stream_id(*, index: bool = False) -> sa.Column[int]:
    key = sa.ForeignKey("streams.id", ondelete="CASCADE")
    return sa.Column("stream_id", sa.BigInteger(), key, nullable=False, index=index)


def _numbers(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger(), nullable=False) for name in names]
