"""What each ten minutes of a stream showed, from which nights are found."""

from sqlalchemy.orm import Mapped, mapped_column

from nightwave.clock import EPOCH_US, MINUTE_US
from nightwave_platform.store.tables.base import Base, StreamKey

TILE_US = 10 * MINUTE_US
TILE_EPOCHS = TILE_US // EPOCH_US
WHOLE_TILE = (1 << TILE_EPOCHS) - 1


class Tile(Base):
    """Ten minutes of a stream. Bit n of each mask is about its nth epoch.

    An epoch is in one mask at most, and in none if the device sent nothing for it.
    """

    __tablename__ = "tiles"

    stream_id: Mapped[StreamKey]
    start_us: Mapped[int] = mapped_column(primary_key=True)
    # Somebody was there.
    present: Mapped[int]
    # The sensor worked, and saw nobody.
    empty: Mapped[int | None]
    # Blocks arrived, but held hum, a machine, a frozen value or only missing samples.
    unusable: Mapped[int | None]
    # The sensor saw somebody, and the wave showed no clear breathing.
    weak: Mapped[int] = mapped_column(server_default="0")
    # Where in the room people were, from radars that give location.
    occupancy: Mapped[bytes | None]
