"""The part of a bed where its sleeper's chest is seen."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat
from skimage import measure

from nightwave.signal.windows import Floats

# Half the distance at which two beds can still be told apart.
_SAME_BED_M = 0.6


class BedArea(BaseModel, frozen=True, use_attribute_docstrings=True):
    """The outline of a bed on the floor of its room, in metres."""

    version: Literal[1] = 1
    """The version of this format."""
    outline_m: tuple[tuple[FiniteFloat, FiniteFloat], ...] = Field(min_length=3, max_length=256)
    """Its corners, each as (x, y) in metres from the radar."""

    @property
    def centre_m(self) -> tuple[float, float]:
        """The middle of the outline's bounding box."""
        x, y = (np.min(self.outline_m, axis=0) + np.max(self.outline_m, axis=0)) / 2
        return float(x), float(y)

    def distance_m(self, places_m: Floats) -> Floats:
        """Measure how far places are from the outline.

        Args:
            places_m: Rows of (x, y).

        Returns:
            Each distance, which is negative inside the bed.
        """
        corners = np.array(self.outline_m) @ [1, 1j]
        points = places_m @ [1, 1j]
        nearest = np.full(len(points), np.inf)
        for corner, edge in zip(corners, np.roll(corners, -1) - corners, strict=True):
            along = ((points - corner) * edge.conjugate()).real / (abs(edge) ** 2 or 1.0)
            nearest = np.minimum(nearest, np.abs(points - corner - along.clip(0, 1) * edge))
        return np.where(measure.points_in_poly(places_m, self.outline_m), -nearest, nearest)


def match_bed(found: BedArea, known: Sequence[BedArea]) -> int | None:
    """Recognise a bed that is seen again.

    Args:
        found: The bed that was just found.
        known: Those found before.

    Returns:
        The index of the nearest one within 0.6 m, or None for a new or moved bed.
    """
    apart_m = [math.dist(found.centre_m, bed.centre_m) for bed in known]
    return apart_m.index(min(apart_m)) if apart_m and min(apart_m) <= _SAME_BED_M else None
