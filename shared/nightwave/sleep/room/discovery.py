"""Which of the places where people keep still are beds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import filters, measure, segmentation

from nightwave.signal.windows import Floats, Mask
from nightwave.sleep.room import _fitted
from nightwave.sleep.room.area import BedArea
from nightwave.sleep.room.summary import CELL_M, RoomSummary

DAYS = 7
BED_DAYS = 5

# A linear classifier must not be asked about hours far beyond those it was fitted on.
_MOST_HOURS = 8
_MARGIN_CELLS = 6
_MARKER_DEPTH = 0.7
_LEAST_AREA_M2 = 0.12
# Even a sleeper who never turns has to get in and out. A machine that hums like a breath does not.
_LEAST_MOVING_S = 10


class Candidate(NamedTuple):
    """An area that may be a bed, and how it was used."""

    area: BedArea
    # One entry a day.
    stationary_s: Floats
    moving_s: Floats

    def features(self) -> Floats:
        """Per day: hours spent there, and the log of the ratio of stationary to moving time."""
        ratio = (self.stationary_s + 60) / (self.moving_s + 60)
        hours = np.minimum((self.stationary_s + self.moving_s) / 3600, _MOST_HOURS)
        return np.column_stack([hours, np.log(ratio)])


def discover_beds(days: Sequence[RoomSummary]) -> list[BedArea]:
    """Find the areas that were used like a bed on five of the last seven days.

    Args:
        days: A summary of each day, oldest first, and an empty one for a day without data.

    Returns:
        The beds, from left to right.
    """
    beds = []
    for candidate in candidates(days[-DAYS:]):
        bed_like = candidate.features() @ _fitted.SVM_WEIGHTS + _fitted.SVM_BIAS > 0
        if np.count_nonzero(bed_like & (candidate.moving_s >= _LEAST_MOVING_S)) >= BED_DAYS:
            beds.append(candidate.area)
    return sorted(beds, key=lambda bed: bed.centre_m)


def candidates(days: Sequence[RoomSummary]) -> list[Candidate]:
    """Find the areas in which people stay, be they beds, couches or desks."""
    rows = [np.array(day.cells, dtype=np.int64).reshape(-1, 4) for day in days]
    if not any(day[:, 2].any() for day in rows):
        return []
    cells = np.concatenate(rows)[:, :2]
    origin = cells.min(axis=0) - _MARGIN_CELLS
    histograms = np.zeros((len(days), *(cells.max(axis=0) + _MARGIN_CELLS + 1 - origin), 2))
    for histogram, day in zip(histograms, rows, strict=True):
        np.add.at(histogram, tuple((day[:, :2] - origin).T), day[:, 2:])
    labels = _segment(histograms[..., 0].sum(axis=0))
    regions = (labels == label for label in range(1, labels.max() + 1))
    return [
        Candidate(_outline(region, origin), *histograms[:, region].sum(axis=1).T)
        for region in regions
        if region.sum() * CELL_M**2 >= _LEAST_AREA_M2
    ]


def _segment(stationary_s: Floats) -> NDArray[np.int32]:
    # The root keeps a short sleeper's bed above the threshold that a long sleeper's sets.
    image = np.sqrt(ndimage.gaussian_filter(stationary_s, 1.0))
    foreground = image > filters.threshold_otsu(image[image > 0])
    components, count = ndimage.label(foreground)
    depth = ndimage.distance_transform_edt(foreground)
    deepest = np.append(np.inf, ndimage.maximum(depth, components, np.arange(1, count + 1)))
    markers, _ = ndimage.label(depth > _MARKER_DEPTH * deepest[components], np.ones((3, 3)))
    return np.asarray(segmentation.watershed(-image, markers, mask=foreground))


def _outline(region: Mask, origin: NDArray[np.int64]) -> BedArea:
    contour = max(measure.find_contours(region, 0.5), key=len)
    corners = measure.approximate_polygon(contour, 0.6)[:-1]
    if not 3 <= len(corners) <= 64:
        corners = contour[: -1 : 1 + len(contour) // 64]
    return BedArea(outline_m=np.round((corners + origin) * CELL_M, 2).tolist())
