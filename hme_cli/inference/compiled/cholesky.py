"""Covariances and their triangular roots. LAPACK is called only once it repays the call.

A matrix that is not positive definite gives NaN, which reaches the bound.
"""

import math

from hme_cli.inference.compiled import blas
from hme_cli.inference.compiled.jit import part
from hme_cli.model.arrays import Floats

LARGE = 20


@part
def inverse_root(matrix: Floats, root: Floats) -> None:
    """Set `root` to L⁻¹, where L Lᵀ = `matrix`, so that matrix⁻¹ = rootᵀ root.

    Reads the lower triangle of `matrix`, and overwrites it.
    """
    size = len(matrix)
    if size >= LARGE:
        _copy_lower(matrix, root)
        if not blas.invert_cholesky_factor(root):
            root[0, 0] = math.nan
        return
    for j in range(size):
        pivot = 0.0
        for i in range(j, size):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if i == j:
                pivot = 1 / math.sqrt(total)
            matrix[i, j] = total * pivot
        for k in range(size):
            root[j, k] = pivot if k == j else 0.0
        for i in range(j):
            factor = matrix[j, i] * pivot
            for k in range(i + 1):
                root[j, k] -= factor * root[i, k]


@part
def expand(root: Floats, covariance: Floats) -> None:
    """covariance = rootᵀ root."""
    if len(root) >= LARGE:
        _copy_lower(root, covariance)
        blas.square(covariance)
        for i in range(len(root)):
            for j in range(i):
                covariance[j, i] = covariance[i, j]
        return
    for i in range(len(root)):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, len(root)):
                total += root[k, i] * root[k, j]
            covariance[i, j] = covariance[j, i] = total


@part
def multiply(root: Floats, vector: Floats, out: Floats) -> float:
    """Set out = rootᵀ root vector, and return vectorᵀ out."""
    total = 0.0
    for i in range(len(root)):
        out[i] = 0
    for k in range(len(root)):
        projection = 0.0
        for i in range(k + 1):
            projection += root[k, i] * vector[i]
        for i in range(k + 1):
            out[i] += projection * root[k, i]
        total += projection**2
    return total


@part
def log_determinant(root: Floats) -> float:
    """ln |rootᵀ root|."""
    total, product = 0.0, 1.0
    for i in range(len(root)):
        product *= root[i, i]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return 2 * (total + math.log(product))


@part
def _copy_lower(matrix: Floats, out: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            out[i, j] = matrix[i, j] if j <= i else 0.0
