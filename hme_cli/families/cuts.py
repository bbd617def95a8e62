"""The cut points of an ordered target, on a hidden scale of mean 0 and variance 1."""

from statistics import NormalDist

import numpy as np

from hme_cli.families.likelihood import normal_between
from hme_cli.model.arrays import Floats, Integers

PRIOR_ROWS = 0.5  # added to each level's tally
_MOST_CELLS = 2**21  # of the rows that the cut points are fitted to
_ROWS_PER_INPUT = 5  # with fewer, a line through the inputs says nothing of the cut points
_MOST_STEPS = 30


def cuts_by_share(tallies: Floats) -> Floats:
    """Those that give a standard normal each level's share of the rows."""
    below = (tallies + PRIOR_ROWS).cumsum()
    return np.array([*map(NormalDist().inv_cdf, below[:-1] / below[-1])])


def probit_cuts(x: Floats, rungs: Integers, weights: Floats, tallies: Floats) -> Floats:
    """Those of an ordered probit regression on x, which holds no constant.

    They differ from `cuts_by_share` where the inputs' effect is far from normal, as a large
    treatment's is. Without them, experts would be spent on making up the difference.
    """
    cuts, levels, inputs = cuts_by_share(tallies), len(tallies), x.shape[1]
    some = slice(None, None, 1 + len(x) * (inputs + levels) // _MOST_CELLS)
    x, rungs, weights = x[some], rungs[some], weights[some]
    # Any two cut points are as good as any others.
    if levels < 4 or not 0 < _ROWS_PER_INPUT * inputs <= weights.sum():
        return cuts
    x = x - np.average(x, axis=0, weights=weights)
    scores, ridge = middles(cuts)[rungs], inputs / 4 * np.eye(inputs)
    slopes = np.linalg.solve((x.T * weights) @ x + ridge, (x.T * weights) @ scores)
    noise = max(np.sqrt(np.average((scores - x @ slopes) ** 2, weights=weights)), 0.05)

    # The prior is a few more rows, of which nothing is known but their levels.
    known = np.vstack([x, np.zeros((levels, inputs))])
    widths = np.append(np.full(len(x), noise), np.ones(levels))
    all_rungs, counts = np.append(rungs, range(levels)), np.append(weights, [PRIOR_ROWS] * levels)
    penalty = np.append(ridge.diagonal(), np.zeros(levels - 1))

    def judged(theta: Floats) -> tuple[float, Floats]:
        """The log posterior, and each row's gradient."""
        means, ends = known @ theta[:inputs], np.array([-1e6, *theta[inputs:], 1e6])
        logs, low, high = normal_between(*((ends[all_rungs + k] - means) / widths for k in (0, 1)))
        by_cut, rows = np.zeros((len(known), levels + 1)), np.arange(len(known))
        by_cut[rows, all_rungs], by_cut[rows, all_rungs + 1] = -low, high
        gradients = np.hstack([known * (low - high)[:, None], by_cut[:, 1:-1]]) / widths[:, None]
        return float(counts @ logs - penalty @ theta**2 / 2), gradients

    theta = np.append(slopes, cuts)
    height, gradients = judged(theta)
    for _ in range(_MOST_STEPS):  # Newton's method, with the gradients' scatter for the curvature
        pull = counts @ gradients - penalty * theta
        step = np.linalg.solve((gradients.T * counts) @ gradients + np.diag(penalty + 1e-6), pull)
        while step @ pull > 1e-3:
            if (np.diff((theta + step)[inputs:]) > 0).all():
                new = judged(theta + step)
                if new[0] > height:
                    break
            step /= 2
        else:
            break
        theta, (height, gradients) = theta + step, new
    explained = np.average((x @ theta[:inputs]) ** 2, weights=weights)
    return theta[inputs:] / np.sqrt(noise**2 + explained)


def middles(cuts: Floats) -> Floats:
    """A typical hidden value for each level."""
    ends = np.concatenate([cuts[:1] - 1, cuts, cuts[-1:] + 1]) if len(cuts) else np.zeros(2)
    return (ends[1:] + ends[:-1]) / 2
