"""The components that matter in each row's mixture, and what their moments say of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Flags, Floats, Integers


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
