"""Quantiles of mixtures, one mixture per row. Only the components that matter are looked at."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Flags, Floats, Integers

MAX_STEPS = 400  # halving alone would reach the resolution of a float before


class Cells(NamedTuple):
    """Some entries of a (rows, components) array, row after row, and at least one of each row."""

    counts: Integers  # (rows,)

    @staticmethod
    def heavy(weights: Floats, neglect: Floats | float) -> tuple[Cells, tuple[Integers, ...]]:
        """All but the lightest, which hold at most `neglect` of a row's weight; and their index."""
        ascending = np.sort(weights, axis=1)
        light = (ascending[:, :-1].cumsum(axis=1) <= np.reshape(neglect, (-1, 1))).sum(axis=1)
        kept = weights >= ascending[np.arange(len(weights)), light, None]
        return Cells(kept.sum(axis=1)), np.nonzero(kept)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.counts.cumsum() - self.counts)

    def spread(self, by_row: Floats | Flags) -> np.ndarray:
        return np.repeat(by_row, self.counts, axis=0)

    def of_rows(self, rows: Flags) -> tuple[Cells, Integers]:
        """Those of some rows, and their positions among these."""
        return Cells(self.counts[rows]), np.flatnonzero(self.spread(rows))


def bracket(mean: Floats, variance: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Where a quantile must lie, by Cantelli's inequality."""
    std, odds = np.sqrt(variance), np.sqrt(level / (1 - level))
    return mean - std / odds, mean + std * odds


def pooled(cells: Cells, weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, ...]:
    """Each row's mean and variance."""
    mean = cells.sums(weights * means)
    return mean, cells.sums(weights * (variances + (means - cells.spread(mean)) ** 2))


def whole_quantile(
    at: Callable[[Flags, Floats], tuple[Floats, Floats]],
    level: Floats,
    guess: Floats,
    low: Floats,
    high: Floats,
) -> Floats:
    """The least whole t from `low` to `high` with F(t) ≥ level, by Newton's method or halving.

    `at(rows, t)` gives those rows' F(t) and probability of t.
    """
    low, high = np.floor(low), np.ceil(high)
    point, last_step = np.clip(np.round(guess), low, high), np.full(len(level), np.inf)
    for _ in range(MAX_STEPS):
        if not (rows := low < high).any():
            break
        t, wanted = point[rows], level[rows]
        cdf, probability = at(rows, t)
        high[rows] = np.where(cdf >= wanted, t, high[rows])
        low[rows] = np.where(cdf - probability < wanted, t + (cdf < wanted), low[rows])
        with np.errstate(all="ignore"):
            step = np.ceil((wanted - cdf) / probability)
        trusted = (low[rows] <= t + step) & (t + step <= high[rows])
        trusted &= np.abs(step) <= np.maximum(0.7 * last_step[rows], 1)
        point[rows] = np.where(trusted, t + step, np.floor((low[rows] + high[rows]) / 2))
        last_step[rows] = np.abs(point[rows] - t)
    return high
