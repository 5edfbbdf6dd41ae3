"""Accounts: one-time links, a second factor, retried refreshes, mail, and an audit log in words."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_flag("clinics", "requires_totp", default=False)

    op.alter_column("users", "password_hash", nullable=True)
    # Nothing recorded who chose the existing passwords, so none counts as its owner's.
    _add_flag("users", "has_own_password", default=False)
    _add_flag("users", "wants_digest", default=True)
    op.add_column("users", sa.Column("reset_by_admin_at", _TIME))
    op.add_column("users", sa.Column("totp_salt", sa.Uuid()))
    op.add_column("users", sa.Column("totp_last_step", sa.BigInteger()))
    op.add_column("users", sa.Column("digest_date", sa.Date()))

    op.add_column("logins", sa.Column("retry_until", _TIME))
    op.add_column("logins", sa.Column("first_refresh_hash", sa.LargeBinary()))
    op.create_index("ix_logins_first_refresh_hash", "logins", ["first_refresh_hash"])

    op.alter_column("audit_events", "patient_id", nullable=True)
    op.add_column("audit_events", sa.Column("description", sa.Text()))
    op.add_column("audit_events", sa.Column("account_id", sa.Uuid()))

    op.add_column("invitations", sa.Column("salt", sa.Uuid()))
    op.add_column("invitations", sa.Column("email", sa.Text()))

    op.create_table(
        "recovery_codes",
        sa.Column("code_hash", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("code_hash", name="pk_recovery_codes"),
        *_owned_by_a_user("recovery_codes"),
    )
    op.create_table(
        "password_links",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("token_hash", sa.LargeBinary(), nullable=False),
        sa.Column("shown_to", sa.Uuid()),
        sa.Column("created_at", _TIME, server_default=sa.func.now(), nullable=False),
        sa.Column("expires_at", _TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_password_links"),
        sa.UniqueConstraint("token_hash", name="uq_password_links_token_hash"),
        *_owned_by_a_user("password_links"),
    )


def _add_flag(table: str, name: str, *, default: bool) -> None:
    value = sa.true() if default else sa.false()
    op.add_column(table, sa.Column(name, sa.Boolean(), server_default=value, nullable=False))


def _owned_by_a_user(table: str) -> list[sa.schema.SchemaItem]:
    return [
        sa.Column("user_id", sa.Uuid(), nullable=False),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name=f"fk_{table}_user_id", ondelete="CASCADE"
        ),
        sa.Index(f"ix_{table}_user_id", "user_id"),
    ]
