"""Job priorities and live state."""

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    pass
