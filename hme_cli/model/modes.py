"""The distinct local maxima of a predictive density: all the answers, where there are several."""

from typing import NamedTuple

import numpy as np

from hme_cli.model import student
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.model.mixture import StudentMixture

# Neighbouring experts on one branch each make a small bump. Two maxima are distinct answers only
# if the density between them falls below this fraction of the lower one.
VALLEY_DEPTH = 0.5
# A maximum with less of the probability is the tail of a gate, not an answer.
MIN_WEIGHT = 0.05

MAX_STARTS = 16
MAX_STEPS = 500
STEP_TOLERANCE = 1e-5  # in widths of the peak
NEGLIGIBLE = 1e-6  # of a row's weight


class Modes(NamedTuple):
    """Each row's modes, heaviest first, padded with NaN."""

    values: Floats  # (rows, count, targets), in the data's units
    weights: Floats  # (rows, count): the weight of the experts whose means climb to each


class _Landscape(NamedTuple):
    """The density of each row, standardised. Every array is (rows, components, ...)."""

    weights: Floats
    locations: Floats
    precisions: Floats
    freedom: Floats
    log_peaks: Floats

    def at(self, rows: Integers | Flags) -> "_Landscape":
        return _Landscape(*(array[rows] for array in self))

    def squared_distances(self, points: Floats) -> Floats:
        offsets = points[:, None] - self.locations
        return np.einsum("ncd,ncd->nc", offsets, student.times(self.precisions, offsets))

    def heights(self, squared_distances: Floats) -> Floats:
        dimensions = self.locations.shape[2]
        falloff = student.log_falloff(self.freedom, squared_distances, dimensions)
        return np.exp(self.log_peaks + falloff)

    def density(self, points: Floats) -> Floats:
        return self.heights(self.squared_distances(points)).sum(axis=1)


def find_modes(mixture: StudentMixture, count: int, tolerance: float = STEP_TOLERANCE) -> Modes:
    """Climb from the experts' means, then merge the peaks that no valley separates."""
    landscape = _landscape(mixture)
    peaks, weights = _starts(landscape)
    for start in range(weights.shape[1]):
        rows = weights[:, start] > 0
        peaks[rows, start] = _climb(landscape.at(rows), peaks[rows, start], tolerance)
    peaks, weights = _merge(landscape, peaks, weights)

    peaks, weights = _heaviest_first(weights, peaks, weights, limit=count)
    absent = weights < np.minimum(MIN_WEIGHT, weights[:, :1])
    peaks[absent], weights[absent] = np.nan, np.nan
    return Modes(_padded(mixture.to_data_units(peaks), count), _padded(weights, count))


def _padded(array: Floats, count: int) -> Floats:
    padded = np.full((len(array), count, *array.shape[2:]), np.nan)
    padded[:, : array.shape[1]] = array
    return padded


def _heaviest_first(key: Floats, *arrays: Floats, limit: int | None = None) -> list[Floats]:
    """The arrays with each row's entries in descending order of `key`."""
    order = np.argsort(-key, axis=1, kind="stable")[:, :limit]
    return [array[np.arange(len(key))[:, None], order] for array in arrays]


def _landscape(mixture: StudentMixture) -> _Landscape:
    """Keep the components that matter, and scale each row's density so that it cannot overflow."""
    weights = mixture.weights
    matter = (np.sort(weights, axis=1).cumsum(axis=1) > NEGLIGIBLE).sum(axis=1).max(initial=1)
    freedom = np.broadcast_to(mixture.freedom, weights.shape)
    log_weights, locations, scales, freedom = _heaviest_first(
        weights, mixture.log_weights, mixture.locations, mixture.scales, freedom, limit=matter
    )
    whiteners = student.whitener(scales)
    log_peaks = log_weights + student.log_peak(freedom, whiteners, locations.shape[2])
    log_peaks -= log_peaks.max(axis=1, keepdims=True)
    precisions = np.einsum("...ki,...kj->...ij", whiteners, whiteners)
    return _Landscape(np.exp(log_weights), locations, precisions, freedom, log_peaks)


def _starts(landscape: _Landscape) -> tuple[Floats, Floats]:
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
        needed = need.max(axis=1) > 1e-3 * weights[:, 0]
        if points and not needed.any():
            break
        point = locations[rows, need.argmax(axis=1)]
        distances = landscape.squared_distances(point)
        closer = needed[:, None] & (distances < gap)
        nearest[closer], gap[closer] = len(points), distances[closer]
        points.append(point)
    claimed = [weights.sum(axis=1, where=nearest == start) for start in range(len(points))]
    return np.stack(points, axis=1), np.stack(claimed, axis=1)


def _climb(landscape: _Landscape, points: Floats, tolerance: float) -> Floats:
    """Iterate t ← (Σ_k a_k P_k)⁻¹ Σ_k a_k P_k m_k, an EM step that never lowers the density.

    P_k is a component's precision, and a_k its height at t times (ν + D) / (ν + δ²).
    """
    moving = np.arange(len(points))
    for _ in range(MAX_STEPS):
        here = points[moving]
        distances, freedom = landscape.squared_distances(here), landscape.freedom
        pull = landscape.heights(distances) * (freedom + here.shape[1]) / (freedom + distances)
        pull /= pull.sum(axis=1, keepdims=True)
        forces = student.times(landscape.precisions, landscape.locations - here[:, None])
        force = np.einsum("nc,ncd->nd", pull, forces)
        stiffness = np.einsum("nc,ncij->nij", pull, landscape.precisions)
        step = student.times(np.linalg.inv(stiffness), force)
        points[moving] += step
        unsettled = (step * force).sum(axis=1) > tolerance**2
        if not unsettled.any():
            break
        if not unsettled.all():
            moving, landscape = moving[unsettled], landscape.at(unsettled)
    return points


def _merge(landscape: _Landscape, peaks: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Hand each peak's weight to the highest peak that no valley parts it from."""
    heights = np.column_stack([landscape.density(peak) for peak in peaks.transpose(1, 0, 2)])
    peaks, weights, heights = _heaviest_first(heights, peaks, weights, heights)
    for lower in range(1, weights.shape[1]):
        for higher in range(lower):
            rows = np.flatnonzero((weights[:, lower] > 0) & (weights[:, higher] > 0))
            if len(rows):
                floor = _lowest_between(landscape.at(rows), peaks[rows, lower], peaks[rows, higher])
                joined = rows[floor >= VALLEY_DEPTH * heights[rows, lower]]
                weights[joined, higher] += weights[joined, lower]
                weights[joined, lower] = 0
    return peaks, weights


def _lowest_between(landscape: _Landscape, one: Floats, other: Floats) -> Floats:
    fractions = np.linspace(0, 1, 11)[1:-1]
    return np.min([landscape.density(one + f * (other - one)) for f in fractions], axis=0)
