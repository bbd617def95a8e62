"""Quantiles of mixtures, one mixture per row. Only the components that matter are looked at."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hme_cli.families.cells import Cells, bracket, pooled
from hme_cli.families.student_curves import TABLE_ERROR, Curves, exact, tabulated
from hme_cli.model.arrays import Flags, Floats, Integers

MAX_STEPS = 400  # halving alone would reach the resolution of a float before
NEAR = 0.2  # levels that are closer than this are reached one from the other


def student_quantiles(
    levels: Floats, weights: Floats, means: Floats, widths: Floats, freedom: Floats, error: float
) -> Floats:
    """Solve Σ_k w_k F_k((t − mean_k) / width_k) = level for t; `freedom` is (components,)."""
    tails = np.minimum(levels, 1 - levels)
    cells, index = Cells.heavy(weights, error * tails.min(axis=1))
    weights, means, widths, nu = weights[index], means[index], widths[index], freedom[index[1]]
    weights = weights / cells.spread(cells.sums(weights))
    mean, whole = pooled(cells, weights, means, widths**2 * nu / (nu - 2))
    # A first guess that far-off light components do not move.
    emphasis = weights**2 / cells.spread(cells.sums(weights**2))
    middle, variance = pooled(cells, emphasis, means, widths**2)

    order = levels.argsort(axis=1, kind="stable")
    levels, found = np.take_along_axis(levels, order, 1), np.empty(levels.shape)
    guesses = middle[:, None] + np.sqrt(variance[:, None]) * 0.58 * np.log(levels / (1 - levels))
    quick = error >= 1e-6 and error * tails.min(initial=1) >= TABLE_ERROR
    curves = (tabulated if quick else exact)(tuple(freedom))
    with np.errstate(all="ignore"):  # where the density underflows, the bracket is halved
        roughness = cells.sums(weights / widths**3) / 10  # at least |F‴| / 6
        factors = [weights, weights / widths, weights / widths**2]
        parts = (
            means,
            1 / widths,
            index[1].astype(np.int32),
            np.array(factors, np.float32 if quick else float),
        )
        ends = bracket(mean[:, None], whole[:, None], levels)
        plan = np.array([levels, guesses, *ends])
        solved = _solve(_Mixtures(curves, cells, *parts), plan, roughness, error)
    np.put_along_axis(found, order, solved, 1)
    return found


class _Mixtures(NamedTuple):
    curves: Curves
    cells: Cells
    means: Floats
    sharpness: Floats  # 1 / width
    components: Integers
    factors: Floats  # (3, cells): on the standard curve, and on its two derivatives

    def of_rows(self, rows: Flags) -> _Mixtures:
        cells, kept = self.cells.of_rows(rows)
        return _Mixtures(self.curves, cells, *(each.take(kept, axis=-1) for each in self[2:]))

    def at(self, points: Floats, sides: Floats) -> Floats:
        """The probability below each point, or above it for side −1, and two derivatives of that
        as the point moves to the other side.
        """
        z = self.cells.spread(points)
        z -= self.means
        z *= self.sharpness
        z *= self.cells.spread(sides)
        terms = zip(self.factors, self.curves(self.components, z), strict=True)
        return np.array([self.cells.sums(factor * term) for factor, term in terms], float)


def _solve(mixtures: _Mixtures, plan: Floats, roughness: Floats, error: float) -> Floats:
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
        mass, density, bend = derivatives = mixtures.at(point, side)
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
            mixtures, state = mixtures.of_rows(going), state[:, going]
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
