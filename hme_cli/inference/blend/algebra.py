"""The linear algebra of a blend's fit."""

import numpy as np
from scipy.linalg import lapack

from hme_cli.inference.state import NumericalFailure
from hme_cli.model.arrays import Floats


def newton_direction(
    factor: Floats, gradient: Floats, history: list[tuple[Floats, Floats]]
) -> Floats:
    """L-BFGS's two loops, around the matrix whose Cholesky `factor` is given."""
    direction, shares = gradient.copy(), []
    for moved, change in reversed(history):
        shares.append(moved @ direction / (moved @ change))
        direction -= shares[-1] * change
    direction = lapack.dpotrs(factor, direction, lower=True)[0]
    for (moved, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / (moved @ change)) * moved
    return direction


def cholesky(curvature: Floats, diagonal: Floats) -> Floats:
    """The lower factor of their sum. Rounding may call for a little more on the diagonal."""
    for margin in (0, 1e-6, 1e-5, 1e-4, 1e-2):
        total = curvature.copy()
        total.flat[:: len(total) + 1] += diagonal + margin * curvature.diagonal()
        factor, failure = lapack.dpotrf(total.T, lower=True, overwrite_a=True)
        if not failure and np.isfinite(factor.diagonal()).all():
            return factor
    raise NumericalFailure("the curvature is not positive definite")


def covariance_root(curvature: Floats, precisions: Floats) -> Floats:
    """R, lower triangular, with RᵀR the inverse of curvature + diag(precisions)."""
    return lapack.dtrtri(cholesky(curvature, precisions), lower=True, overwrite_c=True)[0]


def sketch(root: Floats, rank: int, rng: np.random.Generator) -> Floats:
    """A root of at most that rank, whose covariance is the same on average."""
    if rank >= len(root):
        return root
    return rng.choice([-1.0, 1.0], (rank, len(root))) @ root / np.sqrt(rank)
