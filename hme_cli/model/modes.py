"""The distinct local maxima of a predictive density: all the answers, where there are several."""

from typing import NamedTuple

import numpy as np

from hme_cli.model import student
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.landscape import Landscape, descending
from hme_cli.model.mixture import StudentMixture

# Neighbouring experts on one branch each make a small bump. Two maxima are distinct answers only
# if the density between them falls below this fraction of the lower one.
VALLEY_DEPTH = 0.5
# A maximum with less of the probability is the tail of a gate, not an answer.
MIN_WEIGHT = 0.05
MAX_STARTS = 16

# The weight of the components left out, and the error in widths of a peak: first to tell the peaks
# apart, then to place those that remain.
_ROUGH_NEGLECT, _ROUGH_TOLERANCE = 1e-3, 0.05
_FINE_NEGLECT, _FINE_TOLERANCE = 1e-7, 1e-6


class Modes(NamedTuple):
    """Each row's modes, heaviest first, padded with NaN."""

    values: Floats  # (rows, count, targets), in the data's units
    weights: Floats  # (rows, count): the weight of the experts whose means climb to each


def find_modes(mixture: StudentMixture, count: int) -> Modes:
    """Climb from the experts' means, then merge the peaks that no valley separates."""
    landscape = Landscape.of(mixture)
    rough = landscape.without(_ROUGH_NEGLECT)
    peaks, weights = _starts(rough)
    precisions = _climb_each(rough, peaks, weights > 0, _ROUGH_TOLERANCE)
    peaks, weights = _merge(rough, peaks, precisions, weights)

    weights /= weights.sum(axis=1, keepdims=True)
    peaks, weights = (array[:, :count] for array in descending(weights, peaks, weights))
    present = weights >= np.minimum(MIN_WEIGHT, weights[:, :1])
    _climb_each(landscape.without(_FINE_NEGLECT), peaks, present, _FINE_TOLERANCE)
    peaks[~present], weights[~present] = np.nan, np.nan
    return Modes(_padded(mixture.to_data_units(peaks), count), _padded(weights, count))


def _padded(array: Floats, count: int) -> Floats:
    padded = np.full((len(array), count, *array.shape[2:]), np.nan)
    padded[:, : array.shape[1]] = array
    return padded


def _starts(landscape: Landscape) -> tuple[Floats, Floats]:
    """Points to climb from, (rows, starts, targets), and the weight that each stands for.

    Each start is the mean of the heaviest component that no earlier start is near. A forest has
    too many components to climb from all; the rest go with their nearest start.
    """
    weights, locations = landscape.weights, landscape.locations
    rows = np.arange(len(weights))
    nearest, gap = np.zeros(weights.shape, int), np.full(weights.shape, np.inf)
    points: list[Floats] = []
    while len(points) < MAX_STARTS:
        need = weights * np.minimum(gap, 1) ** 2
        needed = need.max(axis=1) > 1e-2 * weights[:, 0]
        if points and not needed.any():
            break
        point = locations[rows, need.argmax(axis=1)]
        distances = landscape.squared_distances(point)
        closer = needed[:, None] & (distances < gap)
        nearest, gap = np.where(closer, len(points), nearest), np.where(closer, distances, gap)
        points.append(point)
    cells = (len(points) * rows[:, None] + nearest).ravel()
    claimed = np.bincount(cells, weights.ravel(), len(rows) * len(points))
    return np.stack(points, axis=1), claimed.reshape(len(rows), len(points))


def _climb_each(landscape: Landscape, points: Floats, wanted: Flags, tolerance: float) -> Floats:
    """Move the wanted points, (rows, starts, targets), to their peaks. Gives their precisions."""
    precisions = np.zeros((*wanted.shape, *landscape.precisions.shape[2:]))
    for start, rows in enumerate(wanted.T):
        climbed = landscape.at(rows).climb(points[rows, start], tolerance)
        points[rows, start], precisions[rows, start] = climbed
    return precisions


def _merge(
    landscape: Landscape, peaks: Floats, precisions: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Hand each peak's weight to the highest peak that no valley parts it from."""
    heights = np.column_stack([landscape.density(peak) for peak in peaks.transpose(1, 0, 2)])
    peaks, precisions, weights, heights = descending(heights, peaks, precisions, weights, heights)
    for lower in range(1, weights.shape[1]):
        for higher in range(lower):
            rows = np.flatnonzero((weights[:, lower] > 0) & (weights[:, higher] > 0))
            origin, gap = peaks[rows, lower], peaks[rows, higher] - peaks[rows, lower]
            apart = (gap * student.times(precisions[rows, lower], gap)).sum(axis=1) > 1
            floor = VALLEY_DEPTH * heights[rows, lower]
            apart[apart] = _dips(landscape.at(rows[apart]), origin[apart], gap[apart], floor[apart])
            joined = rows[~apart]
            weights[joined, higher] += weights[joined, lower]
            weights[joined, lower] = 0
    return peaks, weights


def _dips(landscape: Landscape, origin: Floats, gap: Floats, floor: Floats) -> Flags:
    """Whether the density falls below `floor` on the line from `origin` to `origin + gap`."""
    dips = landscape.density(origin + gap / 2) < floor
    if (unsure := ~dips).any():
        landscape, origin, gap = landscape.at(unsure), origin[unsure], gap[unsure]
        along = [landscape.density(origin + eighths / 8 * gap) for eighths in (1, 2, 3, 5, 6, 7)]
        dips[unsure] = np.min(along, axis=0) < floor[unsure]
    return dips
