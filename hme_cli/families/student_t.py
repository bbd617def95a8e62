"""The multivariate Student-t, for stacks of scale matrices.

A stack has shape (..., joint, joint). With joint = 1, each entry stands for that multiple of the
identity, however many targets there are.
"""

import math

import numpy as np

from hme_cli.model.arrays import Floats

# SciPy takes longer to import than most predictions take, so only `cdf` asks for it.
_log_gamma = np.vectorize(math.lgamma, otypes=[float])
_NEARLY_NORMAL = 10  # degrees of freedom


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix of a stack applied to its vector."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] * vectors
    return np.einsum("...ij,...j->...i", matrices, vectors)


def square_root(scales: Floats) -> Floats:
    """Lower triangular L with L Lᵀ = scale."""
    return np.sqrt(scales) if scales.shape[-1] == 1 else np.linalg.cholesky(scales)


def whitener(scales: Floats) -> Floats:
    """L⁻¹, which turns an offset from the mean into one with the identity for its scale."""
    return inverse(square_root(scales))


def inverse(matrices: Floats) -> Floats:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def squared_length(vectors: Floats) -> Floats:
    return np.einsum("...i,...i->...", vectors, vectors)


def log_peak(freedom: Floats, whiteners: Floats, dimensions: int) -> Floats:
    """The log density at the mean: ln Γ((ν + D)/2) − ln Γ(ν/2) − D ln(νπ)/2 − ln |L|."""
    log_diagonal = np.log(np.diagonal(whiteners, axis1=-2, axis2=-1))
    return (
        _log_gamma((freedom + dimensions) / 2)
        - _log_gamma(freedom / 2)
        + dimensions * (log_diagonal.mean(axis=-1) - np.log(np.pi * freedom) / 2)
    )


def log_falloff(freedom: Floats, squared_distance: Floats, dimensions: int) -> Floats:
    """The log density at a whitened distance δ, less `log_peak`: −(ν + D) ln(1 + δ²/ν) / 2."""
    return -(freedom + dimensions) / 2 * np.log1p(squared_distance / freedom)


def cdf(freedom: Floats, z: Floats, stretch: Floats | None = None) -> Floats:
    """The standard univariate distribution function. `stretch` is ln(1 + z²/ν), if that is known.

    From ν = 10 on, Hill's series (1970, ACM Algorithm 395) maps z to a normal deviate. That is
    within 5e-10 of the incomplete beta function, and ten times as fast.
    """
    from scipy.special import ndtr, stdtr

    freedom, z = np.broadcast_arrays(freedom, z)
    a = freedom - 0.5
    b, y = 48 * a * a, a * (np.log1p(z * z / freedom) if stretch is None else stretch)
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b) + y + 3
    probabilities = ndtr(np.copysign((1 + series / b) * np.sqrt(y), z))
    exact = (freedom < _NEARLY_NORMAL) | (y > 4 * freedom)  # the series also fails far out
    probabilities[exact] = stdtr(freedom[exact], z[exact])
    return probabilities
