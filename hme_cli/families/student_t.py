"""The multivariate Student-t, for stacks of scale matrices.

A stack has shape (..., joint, joint). With joint = 1, each entry stands for that multiple of the
identity, however many targets there are.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from hme_cli.model.arrays import Floats

# SciPy takes longer to import than most predictions take, so nothing here asks for it.
_NEARLY_NORMAL = 10  # degrees of freedom
_KNEE = 5.0  # the normal tail is a polynomial in (z − _KNEE) / (z + _KNEE), times e^(−z²/2)
_FAINTEST = 690
_log_gamma = np.vectorize(math.lgamma, otypes=[float])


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
    """The standard univariate distribution function, to within 5e-10.

    `stretch` is ln(1 + z²/ν), for a caller that has it.
    """
    freedom, z = np.broadcast_arrays(freedom, z)
    stretch = np.log1p(z * z / freedom) if stretch is None else stretch
    # Hill's series fails for few degrees of freedom, and far out. There it serves ν + 8.
    hard = (freedom < _NEARLY_NORMAL) | (stretch > 4)
    tails = _tail(freedom + 8 * hard if hard.any() else freedom, stretch)
    if hard.any():
        index = np.nonzero(hard) if hard.ndim else hard
        tails[index] += _tail_difference(freedom[index], stretch[index])
    return np.abs((z > 0) - tails)


def decay(exponents: Floats) -> Floats:
    """e^−x, or 0 where that is so small that arithmetic on it would be slow."""
    if exponents.max(initial=0) < _FAINTEST:
        return np.exp(-exponents)
    return np.exp(-np.minimum(exponents, _FAINTEST)) * (exponents < _FAINTEST)


def _tail(freedom: Floats, stretch: Floats) -> Floats:
    """Hill's series (1970, ACM Algorithm 395) gives the normal deviate with the same tail."""
    a = freedom - 0.5
    b, y = 48 * a * a, a * stretch
    series = _polynomial([-0.4, -3.3, -24, -85.5], y) / (0.8 * y * y + 100 + b) + y + 3
    z = (1 + series / b) * np.sqrt(y)
    shifted = z + _KNEE
    ratio = _polynomial(_normal_tail_polynomial(), (z - _KNEE) / shifted)
    return ratio / shifted * decay(0.5 * z * z)


def _polynomial(coefficients: Sequence[float], x: Floats) -> Floats:
    """Highest power first."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total *= x
        total += coefficient
    return total


def _tail_difference(freedom: Floats, stretch: Floats) -> Floats:
    """The tail for ν less that for ν + 8, at one stretch.

    The tail is I_x(a, ½) / 2, with x = e^−stretch and a = ν/2; and I_x(a, ½) − I_x(a + 1, ½) is
    xᵃ √(1 − x) Γ(a + ½) / (Γ(a + 1) √π).
    """
    a, x = freedom / 2, np.exp(-stretch)
    r = 1 / (a + 4)  # Stirling's series gives the ratio of Gammas at a + 4, and recurrence the rest
    ratio = np.sqrt(r) * np.exp(r * (-1 / 8 + r * r * (1 / 192 + r * r * (-1 / 640 + r * r / 843))))
    total = np.zeros_like(a)
    for n in (3, 2, 1, 0):
        ratio = ratio * (a + (n + 1)) / (a + (n + 0.5))
        total = total * x + ratio
    return total * decay(a * stretch) * np.sqrt(-np.expm1(-stretch) / 4 / np.pi)


@cache
def _normal_tail_polynomial() -> list[float]:
    """Interpolated at Chebyshev's points, for z up to 37, where `decay` ends."""
    top, points = 0.76, 14
    u = (top - 1) / 2 + (top + 1) / 2 * np.cos(np.linspace(0, np.pi, points))
    z = _KNEE * (1 + u) / (1 - u)
    tails = np.array([math.erfc(each / math.sqrt(2)) / 2 for each in z])
    return np.linalg.solve(np.vander(u), tails * np.exp(z * z / 2) * (z + _KNEE)).tolist()
