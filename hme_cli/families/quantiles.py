"""Quantiles of mixtures, one mixture per row. Only the components that matter are looked at."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hme_cli.families import student_t
from hme_cli.model.arrays import Flags, Floats, Integers

MAX_STEPS = 400  # halving alone would reach the resolution of a float before
NEAR = 0.2  # levels that are closer than this are reached one from the other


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

    order = levels.argsort(axis=1, kind="stable")
    levels, found = np.take_along_axis(levels, order, 1), np.empty(levels.shape)
    guesses = middle[:, None] + np.sqrt(variance[:, None]) * 0.58 * np.log(levels / (1 - levels))
    # Single precision takes half the time, and is good to about 1e-6 of a tail that is not remote.
    kind = np.float32 if error >= 1e-6 and tails.min(initial=1) >= 1e-3 else np.float64
    with np.errstate(all="ignore"):  # where the density underflows, the bracket is halved
        roughness = cells.sums(heights / widths**2) / 4  # at least |F‴| / 6
        parts = weights, nu, (nu + 1) / 2, heights, -heights / widths * (1 + 1 / nu)
        curves = _Curves(cells, means, 1 / widths, np.array(parts, kind))
        ends = bracket(mean[:, None], whole[:, None], levels)
        solved = _solve(curves, np.array([levels, guesses, *ends]), roughness, error)
    np.put_along_axis(found, order, solved, 1)
    return found


class _Curves(NamedTuple):
    """Each row's mixture of Student-t distributions."""

    cells: Cells
    means: Floats
    sharpness: Floats  # 1 / width
    parts: Floats  # the weights, ν, (ν + 1) / 2, and the factors in the density and in its slope

    def of_rows(self, rows: Flags) -> _Curves:
        cells, kept = self.cells.of_rows(rows)
        return _Curves(cells, *(each.take(kept, axis=-1) for each in self[1:]))

    def at(self, points: Floats, sides: Floats) -> Floats:
        """The probability below each point, or above it for side −1, and two derivatives of that
        as the point moves to the other side.
        """
        cells, (weights, nu, powers, heights, bends) = self.cells, self.parts
        z = cells.spread(points)
        z -= self.means
        z *= self.sharpness
        z = z.astype(nu.dtype, copy=False).clip(-1e15, 1e15)
        z *= cells.spread(sides.astype(nu.dtype))
        ratios = z * z / nu
        stretch = np.log1p(ratios)
        falls = student_t.decay(powers * stretch)
        terms = weights * student_t.cdf(nu, z, stretch), heights * falls
        return np.array([*map(cells.sums, (*terms, bends * falls * (z / (1 + ratios))))], float)


def _solve(curves: _Curves, plan: Floats, roughness: Floats, error: float) -> Floats:
    """Halley's method on the log-odds of F, or halving where it strays or fails to shrink.

    `plan` is (4, rows, levels): ascending levels, a guess at each quantile, and its bracket. Each
    row goes through its levels at its own pace. A step is the last for its level if Taylor's
    theorem shows it good enough, which saves checking it, and the same derivatives then aim at the
    next level. So close levels cost little more than one evaluation each.
    """
    found, (count, wanted) = np.empty(plan.shape[1:]), plan.shape[1:]
    if not found.size:
        return found
    rows, place, last_step = np.arange(count), np.zeros(count, int), np.full(count, np.inf)
    level, point, low, high = plan[:, :, 0]
    point = point.clip(low, high)
    for _ in range(MAX_STEPS * wanted):
        # The nearer tail is summed, since that keeps its precision.
        side, tail = np.where(level > 0.5, -1.0, 1.0), np.minimum(level, 1 - level)
        mass, density, bend = derivatives = curves.at(point, side)
        short = (mass < tail) == (side > 0)
        low, high = np.where(short, point, low), np.where(short, high, point)
        step = _halley_step(derivatives, tail)
        doubt = np.abs(mass + step * (density + step * bend / 2) - tail)
        last = doubt + roughness * np.abs(step) ** 3 <= error * tail
        moved = point + side * step
        trusted = (low <= moved) & (moved <= high) & (np.abs(step) < 0.7 * last_step)
        moved = np.where(last | trusted, moved, (low + high) / 2)
        moved = np.where(last | (np.abs(mass - tail) > error * tail), moved, point)
        last_step, going = np.abs(moved - point), place < wanted
        done = going & (last | ~(last_step > 0))
        found[rows[done], place[done]] = moved[done]

        place = place + done
        next_level, guess, *ends = plan[:, rows, np.minimum(place, wanted - 1)]
        ahead = point + side * _halley_step(derivatives, (1 - side) / 2 + side * next_level)
        ahead = np.where((next_level - level < NEAR) & np.isfinite(ahead), ahead, guess)
        afresh = next_level, ahead.clip(*ends), *ends, np.full(len(rows), np.inf)
        state = np.where(done, afresh, [level, moved, low, high, last_step])
        if not (going := place < wanted).any():
            break
        if going.mean() < 0.8:
            curves, state = curves.of_rows(going), state[:, going]
            rows, place, roughness = rows[going], place[going], roughness[going]
        level, point, low, high, last_step = state
    return found


def _halley_step(derivatives: Floats, goal: Floats) -> Floats:
    mass, density, bend = derivatives
    slope = density / (mass * (1 - mass))
    step = np.log(goal * (1 - mass) / (mass * (1 - goal))) / slope
    return step / np.clip(1 + step * (bend / density + slope * (2 * mass - 1)) / 2, 0.5, 2)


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
