"""Linear algebra for matrices so small that a call into LAPACK would cost more than the work.

A matrix that is not positive definite gives NaN, which reaches the bound.
"""

import math

from hme_cli.inference.compiled.jit import part
from hme_cli.model.arrays import Floats


@part
def inverse_root(matrix: Floats, root: Floats) -> None:
    """Set `root` to L⁻¹, where L Lᵀ = `matrix`, so that matrix⁻¹ = rootᵀ root.

    Reads the lower triangle of `matrix`, and overwrites it.
    """
    size = len(matrix)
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
    for i in range(len(root)):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, len(root)):
                total += root[k, i] * root[k, j]
            covariance[i, j] = covariance[j, i] = total


@part
def multiply(root: Floats, vector: Floats, out: Floats) -> None:
    """out = rootᵀ root vector."""
    for i in range(len(root)):
        out[i] = 0
    for k in range(len(root)):
        projection = 0.0
        for i in range(k + 1):
            projection += root[k, i] * vector[i]
        for i in range(k + 1):
            out[i] += projection * root[k, i]


@part
def log_determinant(root: Floats) -> float:
    """ln |rootᵀ root|."""
    total, product = 0.0, 1.0
    for i in range(len(root)):
        product *= root[i, i]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return 2 * (total + math.log(product))
