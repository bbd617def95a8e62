"""The distinct local maxima of a predictive density: all the answers, where there are several.

Not every maximum is an answer. Gates are soft, so an expert keeps some weight where its line has
left the data, and makes a small peak there. A peak's *support* is its experts' weight, with each
discounted as far as it extrapolates, in the inputs or in the targets.
"""

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from hme_cli.families import student_t
from hme_cli.families.components import Components, log_sum
from hme_cli.families.continuous import NORMAL, Students
from hme_cli.families.counts import Counts
from hme_cli.families.masses import WithMasses
from hme_cli.families.rungs import Rungs
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Schema, Target
from hme_cli.prediction.landscape import Landscape, descending
from hme_cli.prediction.mixture import Mixture

# Two peaks are distinct only if the density between them falls below this fraction of the lower.
VALLEY_DEPTH = 0.5
# A slight peak is also the shoulder of a strong one within this many training standard deviations.
# The distance shrinks to 0 as their supports become equal.
SHOULDER = 0.5
# The least share of a row's support that makes an answer.
MIN_SUPPORT = 0.05
# An expert extrapolates beyond this `remoteness`, or that of the most probable expert if greater.
REMOTE = 3.0
MAX_STARTS = 16

# The weight of the components left out, and the error in widths of a peak: first to tell the peaks
# apart, then to place those that remain.
_ROUGH_NEGLECT, _ROUGH_TOLERANCE = 1e-3, 0.05
_FINE_NEGLECT, _FINE_TOLERANCE = 1e-7, 1e-6


class Modes(NamedTuple):
    """Each row's modes, heaviest first, padded with NaN."""

    values: Floats  # (rows, count, targets), in the data's units
    weights: Floats  # (rows, count): the weight of the experts whose means climb to each


class _Peaks(NamedTuple):
    """Every array is (rows, peaks, ...). A peak that is absent, or merged away, has no support."""

    points: Floats
    precisions: Floats
    weights: Floats
    support: Floats


def find_modes(mixture: Mixture, count: int, masses: bool = True) -> Modes:
    """Each row's `count` best answers. Without `masses`, as if it lay on no point mass."""
    components, log_weights = mixture.components, mixture.log_weights
    if not masses and isinstance(components, WithMasses):
        log_weights, components = _off_masses(components, log_weights), components.rest
    return Modes(*(_padded(part, count) for part in _modes(components, log_weights, count)))


@singledispatch
def _modes(components: Components, log_weights: Floats, count: int) -> Modes:
    """For a few possible values, such as classes, these are the most probable."""
    shares = np.einsum("nc,nck->nk", np.exp(log_weights), components.moments()[0])
    return _heaviest(np.indices(shares.shape)[1, ..., None].astype(float), shares, count)


@_modes.register
def _with_masses(components: WithMasses, log_weights: Floats, count: int) -> Modes:
    shares = np.einsum("nc,ncm->nm", np.exp(log_weights), components.chances)
    values, weights = _modes(components.rest, _off_masses(components, log_weights), count)
    masses = np.tile(components.values, (len(values), 1))[..., None]
    values = np.hstack([masses, values.clip(*components.ends)])
    return _heaviest(values, np.hstack([shares[:, 1:], shares[:, :1] * weights]), count)


@_modes.register
def _of_rungs(components: Rungs, log_weights: Floats, count: int) -> Modes:
    """The values that are likelier than their neighbours, each with those that climb to it."""
    chances = components.mixed(np.exp(log_weights))
    padded, (rows, places) = np.pad(chances, ((0, 0), (1, 1))), np.indices(chances.shape)
    peaks = places - 1 + np.argmax([padded[:, :-2], chances, padded[:, 2:]], axis=0)
    for _ in range(chances.shape[1].bit_length()):
        peaks = peaks[rows, peaks]
    weights = np.zeros(chances.shape)
    np.add.at(weights, (rows, peaks), chances)
    values = components.ladder.values[places, None]
    values, weights = (part[:, :count] for part in descending(weights, values, weights))
    return _heaviest(values, weights, count)


@_modes.register
def _of_counts(components: Counts, log_weights: Floats, count: int) -> Modes:
    """Find the peaks of a like mixture of normals, and climb from each to a most probable count."""
    means, variances = components.moments()
    variances = variances + 1 / 12
    unit = np.sqrt((np.exp(log_weights)[..., None] * variances).sum(axis=1, keepdims=True))
    own_modes = np.maximum(means + 1 - variances / np.maximum(means, 1 / 12), 0)
    normals = Students(
        own_modes / unit,
        (variances / unit**2)[..., None],
        np.full((1, means.shape[1]), NORMAL),
        np.where(components.extrapolates(), 2 * REMOTE, 1),
        Schema((), (Target(""),), (0,), (0,)),
    )
    values, weights = _modes(normals, log_weights, MAX_STARTS)
    values = np.round(values * unit).clip(0)
    for peak, present in enumerate(weights.T > 0):
        rows = np.flatnonzero(present)
        start, stride = values[rows, peak], np.ceil(unit[rows, 0] / 2)
        values[rows, peak] = _most_probable(components.take(rows), log_weights[rows], start, stride)
    return _heaviest(values, weights, count)


@_modes.register
def _of_students(components: Students, log_weights: Floats, count: int) -> Modes:
    """Climb from the experts' means, merge the peaks that are one answer, and drop the slight."""
    landscape = Landscape.of(log_weights, components)
    rough = landscape.without(_ROUGH_NEGLECT)
    peaks = _starts(rough)
    _climb(rough, peaks, _ROUGH_TOLERANCE)
    peaks = _Peaks(*descending(peaks.support, *peaks))
    _merge(rough, peaks)

    peaks = _Peaks(*(array[:, :count] for array in descending(peaks.support, *peaks)))
    slight = peaks.support < np.minimum(MIN_SUPPORT, peaks.support[:, :1])
    peaks.support[slight] = 0
    _climb(landscape.without(_FINE_NEGLECT), peaks, _FINE_TOLERANCE)
    peaks.points[slight] = peaks.weights[slight] = np.nan
    points, weights = descending(peaks.weights, peaks.points, peaks.weights)
    with np.errstate(invalid="ignore"):
        return Modes(components.schema.inverse(points), weights)


def _off_masses(components: WithMasses, log_weights: Floats) -> Floats:
    log_weights = log_weights + np.log(components.chances[..., 0])
    return log_weights - log_sum(log_weights)[:, None]


def _most_probable(counts: Counts, log_weights: Floats, t: Floats, stride: Floats) -> Floats:
    """Step uphill from each row's count, (rows, 1), and halve the stride when neither way rises."""
    while len(rows := np.flatnonzero(stride)):
        parts, trials = counts.take(rows), t[rows] + stride[rows] * [0, -1, 1]
        heights = [
            log_sum(log_weights[rows] + parts.log_density(n[:, None, None])) for n in trials.T
        ]
        best = np.argmax(heights, axis=0)
        t[rows, 0] = trials[np.arange(len(rows)), best]
        stride[rows[best == 0]] //= 2
    return t


def _heaviest(values: Floats, weights: Floats, count: int) -> Modes:
    """Of one target's candidates, with equal ones joined and slight ones dropped."""
    weights = np.nan_to_num(weights)
    same = values == values.transpose(0, 2, 1)
    weights = np.einsum("nij,nj->ni", same, weights) * ~np.tril(same, -1).any(axis=2)
    values, weights = (part[:, :count] for part in descending(weights, values, weights))
    slight = weights < np.minimum(MIN_SUPPORT, weights[:, :1])
    values[slight] = weights[slight] = np.nan
    return Modes(values, weights)


def _padded(array: Floats, count: int) -> Floats:
    padded = np.full((len(array), count, *array.shape[2:]), np.nan)
    padded[:, : array.shape[1]] = array
    return padded


def _starts(landscape: Landscape) -> _Peaks:
    """Points to climb from, each the mean of the heaviest component that no earlier one is near.

    A forest has too many components to climb from all; the rest go with their nearest start.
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

    def shares(amounts: Floats) -> Floats:
        cells = (len(points) * rows[:, None] + nearest).ravel()
        sums = np.bincount(cells, amounts.ravel(), len(rows) * len(points))
        return sums.reshape(len(rows), len(points)) / amounts.sum(axis=1, keepdims=True)

    precisions = np.zeros((len(rows), len(points), *landscape.precisions.shape[2:]))
    excess = landscape.remoteness / np.maximum(REMOTE, landscape.remoteness[:, :1])
    beyond = np.clip(landscape.overshoot - landscape.overshoot[:, :1], 0, 10)
    support = weights / np.clip(excess, 1, 1e6) ** 4 * np.exp(-beyond)
    return _Peaks(np.stack(points, axis=1), precisions, shares(weights), shares(support))


def _climb(landscape: Landscape, peaks: _Peaks, tolerance: float) -> None:
    for peak, rows in enumerate(peaks.support.T > 0):
        climbed = landscape.at(rows).climb(peaks.points[rows, peak], tolerance)
        peaks.points[rows, peak], peaks.precisions[rows, peak] = climbed


def _merge(landscape: Landscape, peaks: _Peaks) -> None:
    """Hand each peak's weight and support to the first earlier one that it is not distinct from.

    Of two peaks with no valley between them, the higher gives the place.
    """
    points, precisions, weights, support = peaks
    heights = np.column_stack([landscape.density(peak) for peak in points.transpose(1, 0, 2)])
    for later in range(1, support.shape[1]):
        for earlier in range(later):
            rows = np.flatnonzero((support[:, later] > 0) & (support[:, earlier] > 0))
            origin, gap = points[rows, later], points[rows, earlier] - points[rows, later]
            floor = VALLEY_DEPTH * np.minimum(heights[rows, later], heights[rows, earlier])
            apart = (gap * student_t.times(precisions[rows, later], gap)).sum(axis=1) > 1
            apart[apart] = _dips(landscape.at(rows[apart]), origin[apart], gap[apart], floor[apart])
            moved = rows[~apart & (heights[rows, later] > heights[rows, earlier])]
            for place in (points, heights):
                place[moved, earlier] = place[moved, later]
            shoulder = SHOULDER * (1 - support[rows, later] / support[rows, earlier])
            joined = rows[~apart | (np.linalg.norm(gap, axis=1) < shoulder)]
            for amount in (weights, support):
                amount[joined, earlier] += amount[joined, later]
                amount[joined, later] = 0


def _dips(landscape: Landscape, origin: Floats, gap: Floats, floor: Floats) -> Flags:
    """Whether the density falls below `floor` on the line from `origin` to `origin + gap`."""
    dips = landscape.density(origin + gap / 2) < floor
    if (unsure := ~dips).any():
        landscape, origin, gap = landscape.at(unsure), origin[unsure], gap[unsure]
        along = [landscape.density(origin + eighths / 8 * gap) for eighths in (1, 2, 3, 5, 6, 7)]
        dips[unsure] = np.min(along, axis=0) < floor[unsure]
    return dips
