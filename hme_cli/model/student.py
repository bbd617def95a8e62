"""The multivariate Student-t, for stacks of scale matrices.

A stack has shape (..., joint, joint). With joint = 1, each entry stands for that multiple of the
identity, however many targets there are.
"""

import numpy as np
from scipy.special import gammaln

from hme_cli.model.arrays import Floats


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
    roots = square_root(scales)
    return 1 / roots if scales.shape[-1] == 1 else np.linalg.inv(roots)


def squared_length(vectors: Floats) -> Floats:
    return np.einsum("...i,...i->...", vectors, vectors)


def log_peak(freedom: Floats, whiteners: Floats, dimensions: int) -> Floats:
    """The log density at the mean: ln Γ((ν + D)/2) − ln Γ(ν/2) − D ln(νπ)/2 − ln |L|."""
    log_diagonal = np.log(np.diagonal(whiteners, axis1=-2, axis2=-1))
    return (
        gammaln((freedom + dimensions) / 2)
        - gammaln(freedom / 2)
        + dimensions * (log_diagonal.mean(axis=-1) - np.log(np.pi * freedom) / 2)
    )


def log_falloff(freedom: Floats, squared_distance: Floats, dimensions: int) -> Floats:
    """The log density at a whitened distance δ, less `log_peak`: −(ν + D) ln(1 + δ²/ν) / 2."""
    return -(freedom + dimensions) / 2 * np.log1p(squared_distance / freedom)
