"""Evaluating the nodes' forms on a block of rows, and summing the rows' moments for them.

A linear form gives μ = mᵀu, and a quadratic one s² = uᵀC u. The dense columns of u go through BLAS,
in one of two ways. A narrow table's products u_i u_j are *packed* once, and then one matrix product
serves all the forms. On a wide table those products outgrow the cache, so each form has a product
of its own with the columns themselves. A category's indicators are looked up by their `codes`.

`forms` always holds the numbers of the forms in use, in the order of the work arrays' lines.
"""

import numpy as np

from hme_cli.inference.compiled import blas
from hme_cli.inference.compiled.blocks import fill, product
from hme_cli.inference.compiled.jit import allocating, inlined, part
from hme_cli.model.arrays import Floats, Integers

TILE = 24  # lines of a triangle that are multiplied at once, as a rectangle


@inlined
def place(i: int, j: int, dense: int, packed: bool) -> int:
    """Where a flat lower triangle keeps (i, j)."""
    return (i * (i + 1) // 2 if packed else i * dense) + j


@part
def flatten(quadratic: Floats, dense: int, packed: bool, out: Floats) -> None:
    """The lower triangles of the dense part, doubled off the diagonal."""
    for form in range(len(quadratic)):
        for i in range(dense):
            line = out[form, place(i, 0, dense, packed) :]
            for j in range(i):
                line[j] = 2 * quadratic[form, i, j]
            line[i] = quadratic[form, i, i]
            for j in range(i + 1, 0 if packed else dense):
                line[j] = 0


@part
def unflatten(sums: Floats, dense: int, packed: bool, moments: Floats) -> None:
    """Put in the dense part, and make each matrix symmetric."""
    for form in range(len(moments)):
        for i in range(moments.shape[1]):
            for j in range(i + 1):
                value = sums[form, place(i, j, dense, packed)] if i < dense else moments[form, i, j]
                moments[form, i, j] = moments[form, j, i] = value


@part
def choose(coefficients: Floats, forms: Integers, out: Floats) -> None:
    for k in range(len(forms)):
        line = coefficients[forms[k]]
        for i in range(out.shape[1]):
            out[k, i] = line[i]


@part
def pack_products(x: Floats, products: Floats) -> None:
    for i in range(len(x)):
        for j in range(i + 1):
            line = place(i, j, len(x), True)
            for n in range(x.shape[1]):
                products[line, n] = x[i, n] * x[j, n]


@part
def add_sums(weights: Floats, forms: Integers, lines: Floats, spare: Floats, sums: Floats) -> None:
    """sums[forms[k]] += Σ_n weights[k, n] lines[:, n]."""
    blas.multiply_transposed(weights, lines, len(forms), len(lines), spare)
    for k in range(len(forms)):
        total = sums[forms[k]]
        for i in range(len(lines)):
            total[i] += spare[k, i]


@part
def wide_variances(flat: Floats, forms: Integers, x: Floats, tile: Floats, out: Floats) -> None:
    """s² = xᵀ(L x), where L is a form's doubled lower triangle."""
    dense = len(x)
    for k in range(len(forms)):
        triangle, variance = flat[forms[k]].reshape(dense, dense), out[k]
        fill(variance, 0.0)
        for top in range(0, dense, TILE):
            lines = min(TILE, dense - top)
            blas.multiply(triangle[top:], x, lines, top + lines, tile)
            for i in range(lines):
                column, image = x[top + i], tile[i]
                for n in range(len(variance)):
                    variance[n] += column[n] * image[n]


@part
def add_wide_moments(
    weights: Floats, forms: Integers, x: Floats, tile: Floats, spare: Floats, sums: Floats
) -> None:
    """The lower triangle of sums[forms[k]] += Σ_n weights[k, n] x_n x_nᵀ."""
    dense = len(x)
    for k in range(len(forms)):
        for top in range(0, dense, TILE):
            lines = min(TILE, dense - top)
            for i in range(lines):
                product(1.0, weights[k], x[top + i], tile[i])
            blas.multiply_transposed(tile, x, lines, top + lines, spare)
            for i in range(lines):
                total = sums[forms[k], (top + i) * dense :]
                for j in range(top + lines):
                    total[j] += spare[i, j]


@part
def add_level_means(linear: Floats, forms: Integers, codes: Integers, mean: Floats) -> None:
    for category in range(len(codes)):
        for k in range(len(forms)):
            coefficients = linear[forms[k]]
            for n in range(codes.shape[1]):
                mean[k, n] += coefficients[codes[category, n]]


@part
def add_level_gradients(weights: Floats, forms: Integers, codes: Integers, sums: Floats) -> None:
    for category in range(len(codes)):
        for k in range(len(forms)):
            total = sums[forms[k]]
            for n in range(codes.shape[1]):
                total[codes[category, n]] += weights[k, n]


@allocating
def add_level_variances(
    quadratic: Floats, forms: Integers, x: Floats, codes: Integers, variance: Floats
) -> None:
    by_row = _transposed(x)
    for k in range(len(forms)):
        matrix = quadratic[forms[k]]
        for category in range(len(codes)):
            for n in range(codes.shape[1]):
                level, cross = codes[category, n], 0.0
                for i in range(len(x)):
                    cross += matrix[level, i] * by_row[n, i]
                for earlier in range(category):
                    cross += matrix[level, codes[earlier, n]]
                variance[k, n] += matrix[level, level] + 2 * cross


@allocating
def add_level_moments(
    weights: Floats, forms: Integers, x: Floats, codes: Integers, moments: Floats
) -> None:
    """To the lower triangles."""
    by_row = _transposed(x)
    for k in range(len(forms)):
        matrix = moments[forms[k]]
        for category in range(len(codes)):
            for n in range(codes.shape[1]):
                level, weight = codes[category, n], np.float64(weights[k, n])
                if weight:
                    for i in range(len(x)):
                        matrix[level, i] += weight * by_row[n, i]
                    for earlier in range(category + 1):
                        matrix[level, codes[earlier, n]] += weight


@allocating
def _transposed(x: Floats) -> Floats:
    out = np.empty((x.shape[1], len(x)))
    for n in range(len(out)):
        for i in range(len(x)):
            out[n, i] = x[i, n]
    return out
