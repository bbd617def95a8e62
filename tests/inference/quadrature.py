"""⟨ln(1 + eᵘ)⟩, ⟨σ(u)⟩ and ⟨σ′(u)⟩ for u ~ N(μ, s²), by the trapezoid rule.

The rule converges geometrically if the integrand is smooth on the scale of the grid. For s < 1
that holds over u. For s ≥ 1 it holds over a logistic variable L, as ln(1 + eᵘ) = ⟨max(u − L, 0)⟩.
"""

import numpy as np
from scipy.special import expit, ndtr

SPACING = 0.5
GRID = np.arange(-32, 32.1, SPACING)


def sigmoid_moments(mean, spread):
    """The three expectations [f, g, h], stacked."""
    mean, spread = np.broadcast_arrays(mean, spread)
    narrow = spread < 1
    moments = np.empty((3, *mean.shape))
    moments[:, narrow] = _over_the_normal(mean[narrow, None], spread[narrow, None])
    moments[:, ~narrow] = _over_the_logistic(mean[~narrow, None], spread[~narrow, None])
    return moments


def _over_the_normal(mean, spread):
    z = GRID[abs(GRID) < 9]
    u = mean + spread * z
    return np.array([np.logaddexp(0, u), expit(u), expit(u) * expit(-u)]) @ _normal(z) * SPACING


def _over_the_logistic(mean, spread):
    z = (mean - GRID) / spread
    integrands = [spread * (z * ndtr(z) + _normal(z)), ndtr(z), _normal(z) / spread]
    return np.array(integrands) @ (expit(GRID) * expit(-GRID)) * SPACING


def _normal(z):
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
