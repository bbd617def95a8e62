"""Quantiles of mixtures of univariate Student-t distributions, one mixture per row."""

import numpy as np

from hme_cli.families import student_t
from hme_cli.model.arrays import Floats

# The error allowed in a quantile's tail probability, as a fraction of that probability: once for
# the components left out, and once for the root finder.
TOLERANCE = 1e-7
MAX_STEPS = 200  # halving alone would reach the resolution of a float well before


def mixture_quantile(
    level: float, weights: Floats, means: Floats, widths: Floats, freedom: Floats
) -> Floats:
    """Solve Σ_k w_k F_k((t − mean_k) / width_k) = level for t. Arrays are (rows, components).

    The root lies among the components' own quantiles. Newton's method on ln F finds it, and
    halves the bracket instead whenever its step leaves the bracket or fails to shrink.
    """
    from scipy.special import stdtrit

    if level > 0.5:  # a lower tail keeps its precision
        return -mixture_quantile(1 - level, weights, -means, widths, freedom)
    rows, components = weights.shape
    matters = weights > TOLERANCE * level / components
    own = means + widths * stdtrit(freedom, level)
    low = own.min(axis=1, where=matters, initial=np.inf)
    high = own.max(axis=1, where=matters, initial=-np.inf)
    point = np.clip((weights * own).sum(axis=1), low, high)
    last_step = high - low
    peaks = np.exp(student_t.log_peak(freedom, np.ones((1, 1)), 1))

    row, component = np.nonzero(matters)
    for _ in range(MAX_STEPS):
        weight, width, nu = weights[row, component], widths[row, component], freedom[component]
        z = (point[row] - means[row, component]) / width
        heights = peaks[component] * np.exp(student_t.log_falloff(nu, z * z, 1)) / width
        cdf = np.bincount(row, weight * student_t.cdf(nu, z), rows)
        density = np.bincount(row, weight * heights, rows)

        unsolved = np.zeros(rows, bool)
        unsolved[row] = True
        unsolved &= (np.abs(cdf - level) > TOLERANCE * level) & (last_step > 0)
        if not unsolved.any():
            break
        low, high = np.where(cdf < level, point, low), np.where(cdf < level, high, point)
        with np.errstate(all="ignore"):  # where the density underflows, the bracket is halved
            newton = point - np.log(cdf / level) * cdf / density
        trusted = (low <= newton) & (newton <= high) & (np.abs(newton - point) < 0.7 * last_step)
        moved = np.where(unsolved, np.where(trusted, newton, (low + high) / 2), point)
        point, last_step = moved, np.abs(moved - point)
        row, component = row[unsolved[row]], component[unsolved[row]]
    return point
