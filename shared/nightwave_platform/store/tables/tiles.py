"""What each ten minutes of a stream showed, from which nights are found."""

from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import Base, StreamKey


class Tile(Base):
    """Ten minutes of a stream. Bit n of `present` says that its nth epoch was spent in bed."""

    __tablename__ = "tiles"

    stream_id: Mapped[StreamKey]
    start_us: Mapped[int] = mapped_column(primary_key=True)
    present: Mapped[int]
    # Where in the room people were, from radars that give location.
    occupancy: Mapped[bytes | None]
