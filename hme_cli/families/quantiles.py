"""Quantiles of mixtures, one mixture per row. Only the components that matter are looked at."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hme_cli.families import student_t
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


def student_quantiles(
    levels: Floats, weights: Floats, means: Floats, widths: Floats, freedom: Floats, error: float
) -> Floats:
    """Solve Σ_k w_k F_k((t − mean_k) / width_k) = level for t; `freedom` is (components,)."""
    tails = np.minimum(levels, 1 - levels)
    cells, index = Cells.heavy(weights, error * tails.min(axis=1))
    weights, means, widths, nu = weights[index], means[index], widths[index], freedom[index[1]]
    weights = weights / cells.spread(cells.sums(weights))
    heights = weights / widths * np.exp(student_t.log_peak(freedom, np.ones((1, 1)), 1))[index[1]]
    mean, whole = pooled(cells, weights, means, widths**2 * nu / (nu - 2))
    # A first guess that far-off light components do not move.
    emphasis = weights**2 / cells.spread(cells.sums(weights**2))
    middle, variance = pooled(cells, emphasis, means, widths**2)

    found, deviates = np.empty(levels.shape), 0.58 * np.log(levels / (1 - levels))
    parts = np.array([weights, means, 1 / widths, nu, heights])
    for n, level in enumerate(levels.T):
        guess = middle + np.sqrt(variance) * deviates[:, n]
        if n:
            missed = found[:, n - 1] - middle - np.sqrt(variance) * deviates[:, n - 1]
            guess += missed * (np.abs(level - levels[:, n - 1]) < 0.2)
        found[:, n] = _solve(cells, parts, level, guess, *bracket(mean, whole, level), error)
    return found


def _solve(
    cells: Cells,
    parts: Floats,
    level: Floats,
    guess: Floats,
    low: Floats,
    high: Floats,
    error: float,
) -> Floats:
    """Halley's method on the log-odds of F, or halving where it strays or fails to shrink.

    A step is the last if Taylor's theorem shows it good enough, which saves checking it.
    """
    found, rows = np.clip(guess, low, high), np.arange(len(level))
    # The nearer tail is summed, since that keeps its precision.
    side, tail = np.where(level > 0.5, -1.0, 1.0), np.minimum(level, 1 - level)
    last_step = np.full(len(level), np.inf)
    # Single precision takes half the time, and is good to about 1e-6 of a tail that is not remote.
    kind = np.float32 if error >= 1e-6 and tail.min(initial=1) >= 1e-3 else np.float64
    with np.errstate(all="ignore"):  # where the density underflows, the bracket is halved
        roughness = cells.sums(parts[4] * parts[2] * parts[2]) / 4  # at least |F‴| / 6
        for _ in range(MAX_STEPS):
            weights, means, sharpness, nu, heights = parts
            point = found[rows]
            z = (cells.spread(point) - means) * sharpness * cells.spread(side)
            z, nu = z.clip(-1e15, 1e15).astype(kind), nu.astype(kind)
            stretch = np.log1p(z * z / nu)
            densities = heights * student_t.decay((nu + 1) / 2 * stretch)
            mass, density = (
                cells.sums(weights * student_t.cdf(nu, z, stretch)),
                cells.sums(densities),
            )
            bend = -cells.sums(densities * sharpness * ((nu + 1) * z / (nu + z * z)))

            short = (mass < tail) == (side > 0)
            low, high = np.where(short, point, low), np.where(short, high, point)
            slope = density / (mass * (1 - mass))
            step = np.log(tail * (1 - mass) / (mass * (1 - tail))) / slope
            step /= np.clip(1 + step * (bend / density + slope * (2 * mass - 1)) / 2, 0.5, 2)
            doubt = np.abs(mass + step * (density + step * bend / 2) - tail)
            last = doubt + roughness * np.abs(step) ** 3 <= error * tail
            moved = point + side * step
            trusted = (low <= moved) & (moved <= high) & (np.abs(step) < 0.7 * last_step)
            moved = np.where(last | trusted, moved, (low + high) / 2)
            found[rows] = moved = np.where(
                last | (np.abs(mass - tail) > error * tail), moved, point
            )
            last_step = np.abs(moved - point)

            if not (unsolved := ~last & (last_step > 0)).any():
                break
            if not unsolved.all():
                cells, kept = cells.of_rows(unsolved)
                parts = parts.take(kept, axis=1)
                state = rows, side, tail, low, high, last_step, roughness
                rows, side, tail, low, high, last_step, roughness = (a[unsolved] for a in state)
    return found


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
