"""Predictions of a count: what the Poisson, the negative binomial and the binomial share."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from hme_cli.families.cells import Cells, bracket, pooled
from hme_cli.families.components import Components
from hme_cli.families.quantiles import whole_quantile
from hme_cli.model.arrays import Flags, Floats

MAX_COUNT = 1e15  # whole numbers are exact up to here
# A quantile up to this is found by adding up probabilities, which is cheaper than a search.
_TALLIED = 400


@dataclass(frozen=True)
class Counts(Components):
    """Distributions over 0, 1, 2, … The fields, and `t` below, have no axis for the one target."""

    @abstractmethod
    def log_probability(self, t: Floats) -> Floats:
        """For whole t, 0 or more."""

    @abstractmethod
    def ratio(self, t: Floats | int) -> Floats:
        """P(t + 1) / P(t), or 0 at and beyond the greatest count."""

    @abstractmethod
    def at_most(self, t: Floats) -> Floats:
        """For whole t, 0 or more."""

    def log_density(self, values: Floats) -> Floats:
        t = values[..., 0]
        possible = (t >= 0) & (t == np.floor(t))
        return np.where(possible, self.log_probability(np.where(possible, t, 0)), -np.inf)

    def cdf(self, values: Floats) -> Floats:
        whole = np.floor(values[..., 0].clip(0, MAX_COUNT))
        return (values >= 0) * self.at_most(whole)[..., None]

    def quantiles(self, weights: Floats, levels: Floats, tolerance: float) -> Floats:
        cells, index = Cells.heavy(weights, tolerance * np.minimum(levels, 1 - levels).min(axis=1))
        parts, weights = self.take(index), weights[index]
        weights = weights / cells.spread(cells.sums(weights))
        mean, variance = pooled(cells, weights, *(moment[:, 0] for moment in parts.moments()))

        found = np.full(levels.shape, np.nan)
        rows = np.less(mean, _TALLIED / 2)
        small, kept = cells.of_rows(rows)
        found[rows] = parts.take(kept)._tally(small, weights[kept], levels[rows])
        for level, quantile in zip(levels.T, found.T, strict=True):
            rows = np.isnan(quantile)
            if rows.any():
                large, kept = cells.of_rows(rows)
                moments = mean[rows], variance[rows]
                quantile[rows] = parts.take(kept)._search(
                    large, weights[kept], level[rows], *moments
                )
        return found[..., None]

    def _tally(self, cells: Cells, weights: Floats, levels: Floats) -> Floats:
        """The quantiles up to `_TALLIED`, and NaN for the others."""
        found, rows = np.zeros(levels.shape), np.arange(len(levels))
        parts, cdf = self, np.zeros(len(levels))
        terms = np.log(weights) + self.log_probability(np.zeros(1))
        for t in range(_TALLIED):
            if not len(rows):
                break
            cdf += cells.sums(np.exp(terms))
            short = cdf[:, None] < levels[rows]
            found[rows] += short
            with np.errstate(divide="ignore"):
                terms += np.log(parts.ratio(t))
            going = np.asarray(short.any(axis=1))
            if going.mean() < 0.75:
                cells, kept = cells.of_rows(going)
                parts, terms, rows, cdf = parts.take(kept), terms[kept], rows[going], cdf[going]
        return np.where(found < _TALLIED, found, np.nan)

    def _search(
        self, cells: Cells, weights: Floats, level: Floats, mean: Floats, variance: Floats
    ) -> Floats:
        def at(rows: Flags, t: Floats) -> tuple[Floats, Floats]:
            own, kept = cells.of_rows(rows)
            parts, t = self.take(kept), own.spread(t)
            cdf, probability = parts.at_most(t), np.exp(parts.log_probability(t))
            return own.sums(weights[kept] * cdf), own.sums(weights[kept] * probability)

        from scipy.special import ndtri

        low, high = (end.clip(0, MAX_COUNT) for end in bracket(mean, variance, level))
        spread = np.log1p(variance / mean**2)
        guess = mean * np.exp(np.sqrt(spread) * ndtri(level) - spread / 2)  # a log-normal's
        return whole_quantile(at, level, guess, low, np.minimum(high, self._greatest(cells)))

    def _greatest(self, cells: Cells) -> Floats | float:
        """The greatest count that each row can have."""
        return MAX_COUNT
