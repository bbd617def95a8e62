"""How uncertainty moderates a logistic node: g = ⟨σ(u)⟩ for u ~ N(μ, s²), computed cheaply.

MacKay (1992) approximates the log-odds of g by κμ, with κ = (1 + πs²/8)^−½. What that lacks is a
smooth factor near 1, which is read from a table here. g is then within 2e-5 of the integral, at a
tenth of the cost of the normal distribution functions that the table is made from.
"""

import math
from functools import cache

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.probit import EIGHT_TERMS
from hme_cli.model.topology import Topology

# No branch is impossible, so that every log probability is finite.
MAX_LOG_ODDS = 70.0

# The table's axes are κ, and z / (z + _KNEE) for z = |κμ| up to _LAST_Z.
_KAPPA_CELLS, _Z_CELLS = 64, 192
_KNEE, _LAST_Z = 6.0, 30.0
_Z_STRETCH = _Z_CELLS * (_LAST_Z + _KNEE) / _LAST_Z


def moderated_log_odds(mean: Floats, variance: Floats) -> Floats:
    """ln g − ln(1 − g)."""
    kappa = 1 / np.sqrt(1 + np.pi / 8 * variance)
    rough = kappa * mean
    z = np.minimum(np.abs(rough), _LAST_Z)
    factor = _interpolate(_KAPPA_CELLS * kappa, _Z_STRETCH * z / (z + _KNEE))
    return np.clip(factor * rough, -MAX_LOG_ODDS, MAX_LOG_ODDS)


def log_reach(topology: Topology, log_odds: Floats) -> Floats:
    """From (gates, rows), the log probability of reaching each leaf, (leaves, rows)."""
    log_right = -np.log1p(np.exp(log_odds))
    sides = topology.sides.T.astype(float)
    return np.abs(sides) @ log_right + np.maximum(sides, 0) @ log_odds


def _interpolate(row: Floats, column: Floats) -> Floats:
    """The table's value at fractional positions."""
    whole_row, whole_column = np.floor(row), np.floor(column)
    cell = (whole_row * (_Z_CELLS + 1) + whole_column).astype(np.intp)
    down, across = row - whole_row, column - whole_column
    corner, by_row, by_column, by_both = (part.take(cell, mode="clip") for part in _table())
    return corner + down * by_row + across * (by_column + down * by_both)


@cache
def _table() -> tuple[Floats, ...]:
    """The factor at each cell's corner, and its differences along either axis and along both."""
    kappa = np.linspace(1e-9, 1, _KAPPA_CELLS + 1)[:, None]
    position = np.maximum(np.arange(_Z_CELLS + 1), 1e-3) / _Z_STRETCH
    z = _KNEE * position / (1 - position)
    unlikely = _expected_sigmoid(-z / kappa, 8 / np.pi * (kappa**-2 - 1))
    factor = np.pad((np.log1p(-unlikely) - np.log(unlikely)) / z, (0, 1), mode="edge")
    by_row, by_column = np.diff(factor, axis=0), np.diff(factor, axis=1)
    parts = factor[:-1, :-1], by_row[:, :-1], by_column[:-1], np.diff(by_row, axis=1)
    return tuple(part.ravel() for part in parts)


def _expected_sigmoid(mean: Floats, variance: Floats) -> Floats:
    """g = Σ_k p_k Φ(μ / √(1/c_k² + s²)), for μ < 0."""
    erfc = np.vectorize(math.erfc, otypes=[float])  # SciPy's would take longer to import
    mixed = sum(p / 2 * erfc(-mean / np.sqrt(2 * (c**-2 + variance))) for p, c in EIGHT_TERMS)
    # Far out, Φ falls faster than σ does; but uncertainty can only move σ(μ) toward one half.
    return np.maximum(mixed, np.exp(mean) / (1 + np.exp(mean)))
