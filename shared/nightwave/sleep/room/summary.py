"""Where people stayed and moved over any stretch of time, small enough to store and to add."""

from collections import defaultdict
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, NonNegativeInt

from nightwave.signal.frames import Frames
from nightwave.sleep.room._tags import tag
from nightwave.sleep.room._tracks import REACH_M

CELL_M = 0.1
_CELLS_PER_HEAT_CELL = 3

_Index = Annotated[int, Field(ge=-round(REACH_M / CELL_M), le=round(REACH_M / CELL_M))]


class RoomSummary(BaseModel, frozen=True):
    """Where in a room people were. Summaries add up: a day is `sum(parts, RoomSummary())`."""

    version: Literal[1] = 1
    """The version of this format."""
    cells: tuple[tuple[_Index, _Index, NonNegativeInt, NonNegativeInt], ...] = ()
    """x and y in cells, then the seconds of stationary and of moving tags."""

    def __add__(self, other: "RoomSummary") -> "RoomSummary":
        return _merged(np.array(self.cells + other.cells, dtype=np.int64).reshape(-1, 4))


class HeatCell(NamedTuple):
    """A square of the room map, by its centre."""

    x_m: float
    y_m: float
    size_m: float
    occupied_s: int


def summarize(frames: Frames) -> RoomSummary:
    """Count where in a room people were.

    Args:
        frames: Location frames. Telling a fan from a person takes two minutes of them.

    Returns:
        For how many seconds people were stationary or moving in each 10 cm cell.

    Raises:
        InputError: The frames are of another kind.
    """
    tags = tag(frames)
    person = tags.stationary | tags.moving
    cells = np.round(tags.places_m[person] / CELL_M).astype(np.int64)
    return _merged(np.column_stack([cells, tags.stationary[person], tags.moving[person]]))


def heat_map(summary: RoomSummary) -> list[HeatCell]:
    """Coarsen a summary for drawing.

    Args:
        summary: Where people were.

    Returns:
        The 30 cm squares in which anybody was seen.
    """
    seconds: dict[tuple[int, int], int] = defaultdict(int)
    for x, y, stationary_s, moving_s in summary.cells:
        square = round(x / _CELLS_PER_HEAT_CELL), round(y / _CELLS_PER_HEAT_CELL)
        seconds[square] += stationary_s + moving_s
    size_m = round(_CELLS_PER_HEAT_CELL * CELL_M, 2)
    return [
        HeatCell(round(x * size_m, 2), round(y * size_m, 2), size_m, occupied_s)
        for (x, y), occupied_s in sorted(seconds.items())
    ]


def _merged(rows: NDArray[np.int64]) -> RoomSummary:
    _, first, cell = np.unique(rows[:, :2] @ [2**16, 1], return_index=True, return_inverse=True)
    seconds = np.zeros((len(first), 2), dtype=np.int64)
    np.add.at(seconds, cell, rows[:, 2:])
    return RoomSummary(cells=np.hstack([rows[first, :2], seconds]).tolist())
