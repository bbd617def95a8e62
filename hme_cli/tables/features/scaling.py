"""Weighted summaries of a numeric column, in which a weight of 2 equals a repeated row."""

from typing import Any, NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.merging import MOST_MERGED_ROWS

_NEGLIGIBLE_STEP = 1e-3  # in standard deviations
_GRID_TOLERANCE = 0.05  # in steps; thirds may be written as 0.33


class Scaling(NamedTuple):
    centre: float
    scale: float  # 1 for a constant column
    low: float
    high: float


def fit_scaling(values: Floats, weights: Floats) -> Scaling:
    """The mean, population standard deviation and range of the values that are not NaN."""
    if (missing := np.isnan(values)).any():
        values, weights = values[~missing], weights[~missing]
    if len(values) <= MOST_MERGED_ROWS:  # sum in one order, so that even the last digit agrees
        values, copies = np.unique(values, return_inverse=True)
        weights = np.bincount(copies, weights).astype(float)
    low, high = float(values.min()), float(values.max())
    if high - low <= 2 * np.spacing(max(abs(low), abs(high))):  # equal but for rounding
        return Scaling(low, 1.0, low, low)
    # Within [0, 1], neither a large offset nor an extreme scale costs any precision.
    unit = (values - low) / (high - low)
    mean = np.average(unit, weights=weights)
    deviation = np.sqrt(np.average((unit - mean) ** 2, weights=weights))
    return Scaling(float(low + mean * (high - low)), float(deviation * (high - low)), low, high)


def quantiles(values: Floats, weights: Floats | None, levels: Any) -> Any:
    """The least value at or below which each share of the weight lies."""
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def skewness(values: Floats, weights: Floats) -> float:
    centre, scale, _, _ = fit_scaling(values, weights)
    standard = (values - centre) / scale
    return float(np.average(standard * standard * standard, weights=weights))


def tally(values: Floats, weights: Floats, scale: float) -> tuple[Floats, Floats]:
    """The distinct values, ascending, and the weight on each. Rounding error is no difference."""
    distinct, indices = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > 1e-9 * scale
    masses: Any = np.bincount((np.cumsum(is_new) - 1)[indices], weights)
    return distinct[is_new], masses


def grid_step(values: Floats, weights: Floats, scale: float) -> float:
    """The spacing of the grid that the values are rounded to; 0 if there is none that matters."""
    distinct, masses = tally(values, np.maximum(weights, 1), scale)
    if masses.sum() < 1.2 * len(distinct):
        return 0.0  # without ties there is nothing for an expert to collapse onto
    gaps = np.diff(distinct[masses >= _common_mass(masses)])
    for parts in (1, 2, 3):  # the nearest two values need not be neighbours on the grid
        multiples = np.round(gaps / gaps.min() * parts)
        step = gaps.sum() / multiples.sum()
        if np.abs(gaps / step - multiples).max() < _GRID_TOLERANCE:
            return float(f"{step:.12g}") if step > _NEGLIGIBLE_STEP * scale else 0.0
    return 0.0


def _common_mass(masses: Floats) -> float:
    """The least mass among the commonest values, so that a few strays do not hide a grid.

    Those values hold nine tenths of what the mode leaves.
    """
    others = np.sort(masses)[-2::-1]
    return others[np.searchsorted(np.cumsum(others), 0.9 * others.sum())]
