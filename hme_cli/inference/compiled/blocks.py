"""Moving one block of rows, and the nodes that it needs, in and out of the work arrays."""

import numpy as np

from hme_cli.inference.compiled.elementary import like
from hme_cli.inference.compiled.jit import part
from hme_cli.model.arrays import Flags, Floats, Integers


@part
def work_array(count: int, size: int, example: Floats) -> Floats:
    """(count, size), on a cache line's edge. Numba's own arrays make half the vectors straddle."""
    space = np.empty(count * size + 16, example.dtype)
    skip = -np.int64(space.ctypes.data) % 64 // space.itemsize
    return space[skip : skip + count * size].reshape(count, size)


@part
def load_rows(
    values: Floats, numbers: Integers, weights: Floats, first: int, columns: Floats, weight: Floats
) -> None:
    """Transpose a block into `columns`. A short block is padded with weightless repeats."""
    for n in range(len(weight)):
        position = min(first + n, len(numbers) - 1)
        row = np.uint64(numbers[position])
        weight[n] = weights[position] if first + n < len(numbers) else 0
        for i in range(len(columns)):
            columns[i, n] = values[row, i]


@part
def pack_products(columns: Floats, blur: Floats, products: Floats) -> None:
    """z_i z_j for i ≤ j. Adding `blur` to the squares averages them over rounding error."""
    place = 0
    for i in range(len(blur)):
        for j in range(i, len(blur)):
            extra = like(columns[0, 0], blur[i] if i == j else 0.0)
            for n in range(columns.shape[1]):
                products[place, n] = columns[i, n] * columns[j, n] + extra
            place += 1


@part
def prune(children: Integers, active: Flags, width: int) -> tuple[Integers, Integers, Integers]:
    """The tree of the active nodes alone: its nodes, its forms and its renumbered `children`.

    A gate has one form and an expert `width`. An inactive child gets the first unused number.
    """
    gates = len(children)
    nodes, number = np.empty(len(active), np.int64), np.empty(len(active), np.int64)
    forms = np.empty(gates + (gates + 1) * width, np.int64)
    kept = kept_forms = kept_gates = 0
    for node in range(len(active)):
        if active[node]:
            nodes[kept], number[node] = node, kept
            kept += 1
            kept_gates += node < gates
            for k in range(1 if node < gates else width):
                forms[kept_forms] = node if node < gates else gates + (node - gates) * width + k
                kept_forms += 1
    pruned = np.empty((kept_gates, 2), np.int64)
    for gate in range(kept_gates):
        for side in range(2):
            child = children[nodes[gate], side]
            pruned[gate, side] = number[child] if active[child] else kept
    return nodes[:kept], forms[:kept_forms], pruned


@part
def evaluate_forms(
    coefficients: Floats, forms: Integers, features: Floats, spare: Floats, out: Floats
) -> None:
    """out[k] = coefficients[forms[k]] · features, as one BLAS product."""
    count = len(forms)
    if count == len(coefficients):
        spare = coefficients
    else:
        for k in range(count):
            for i in range(spare.shape[1]):
                spare[k, i] = coefficients[forms[k], i]
    if count:
        np.dot(spare[:count], features, out[:count])


@part
def add_moments(
    weights: Floats, forms: Integers, features: Floats, spare: Floats, sums: Floats
) -> None:
    """sums[forms[k]] += Σ_n weights[k, n] features[:, n], as one BLAS product."""
    count = len(forms)
    if count:
        np.dot(weights[:count], features.T, spare[:count])
    for k in range(count):
        row = sums[forms[k]]
        for i in range(len(row)):
            row[i] += spare[k, i]


@part
def read_columns(whole: Floats, first: int, block: Floats) -> None:
    for k in range(len(whole)):
        for n in range(block.shape[1]):
            block[k, n] = whole[k, min(first + n, whole.shape[1] - 1)]


@part
def write_columns(block: Floats, nodes: Integers, first: int, whole: Floats) -> None:
    for k in range(len(nodes)):
        row = whole[nodes[k], first : first + block.shape[1]]
        for n in range(len(row)):
            row[n] = block[k, n]
