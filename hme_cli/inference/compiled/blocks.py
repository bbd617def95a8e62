"""Moving one block of rows, and the nodes that it needs, in and out of the work arrays.

A work array has a line for each column, form or node, and the block's rows along that line.
"""

import numpy as np

from hme_cli.inference.compiled.elementary import like
from hme_cli.inference.compiled.jit import allocating, part
from hme_cli.model.arrays import Flags, Floats, Integers


@allocating
def work_array(count: int, size: int, example: Floats) -> Floats:
    """(count, size), on a cache line's edge. Numba's own arrays make half the vectors straddle."""
    space = np.empty(count * size + 16, example.dtype)
    skip = -np.int64(space.ctypes.data) % 64 // space.itemsize
    return space[skip : skip + count * size].reshape(count, size)


@part
def load_rows(
    x: Floats, dense: Integers, outcomes: Floats, numbers: Integers, weights: Floats, out: Floats
) -> None:
    """Transpose rows into lines: x, the outcomes, the weight. Weightless repeats pad the block."""
    for n in range(out.shape[1]):
        row = np.uint64(numbers[min(n, len(numbers) - 1)])
        for i in range(len(dense)):
            out[i, n] = x[row, np.uint64(dense[i])]
        for i in range(outcomes.shape[1]):
            out[len(dense) + i, n] = outcomes[row, i]
        out[len(out) - 1, n] = weights[n] if n < len(numbers) else 0


@part
def load_codes(codes: Integers, numbers: Integers, out: Integers) -> None:
    for category in range(len(out)):
        for n in range(out.shape[1]):
            out[category, n] = codes[numbers[min(n, len(numbers) - 1)], category]


@part
def differ(one: Flags, other: Flags) -> bool:
    count = 0
    for k in range(len(one)):
        count += one[k] != other[k]
    return count > 0


@allocating
def prune(children: Integers, active: Flags) -> tuple[Integers, Integers]:
    """The tree of the active nodes alone: its nodes and its renumbered `children`.

    An inactive child gets the first unused number.
    """
    nodes, number = np.empty(len(active), np.int64), np.empty(len(active), np.int64)
    kept = kept_gates = 0
    for node in range(len(active)):
        if active[node]:
            nodes[kept], number[node] = node, kept
            kept += 1
            kept_gates += node < len(children)
    pruned = np.empty((kept_gates, 2), np.int64)
    for gate in range(kept_gates):
        for side in range(2):
            child = children[nodes[gate], side]
            pruned[gate, side] = number[child] if active[child] else kept
    return nodes[:kept], pruned


@allocating
def forms_of(nodes: Integers, gates: int, masses: int, width: int) -> Integers:
    """The forms of these nodes. A gate has one; an expert has its `masses`, and `width` more."""
    forms, count = np.empty(len(nodes) * (1 + masses + width), np.int64), 0
    for node in nodes:
        for k in range(1 if node < gates else masses):
            forms[count] = node if node < gates else gates + (node - gates) * masses + k
            count += 1
    for node in nodes:
        for k in range(0 if node < gates else width):
            forms[count] = gates + (gates + 1) * masses + (node - gates) * width + k
            count += 1
    return forms[:count]


@part
def read_columns(whole: Floats, first: int, block: Floats) -> None:
    for k in range(len(whole)):
        for n in range(block.shape[1]):
            block[k, n] = whole[k, min(first + n, whole.shape[1] - 1)]


@part
def write_columns(block: Floats, lines: Integers, first: int, whole: Floats) -> None:
    for k in range(len(lines)):
        row = whole[lines[k], first : first + block.shape[1]]
        for n in range(len(row)):
            row[n] = block[k, n]


@part
def add_columns(whole: Floats, first: int, block: Floats) -> None:
    for k in range(len(whole)):
        row = whole[k, first : first + block.shape[1]]
        for n in range(len(row)):
            block[k, n] += row[n]


@part
def fill(line: Floats, value: float) -> None:
    for n in range(len(line)):
        line[n] = value


@part
def product(factor: float, one: Floats, other: Floats, out: Floats) -> float:
    """Set out = factor × one × other, and return its sum."""
    total = like(one[0], 0)
    for n in range(len(out)):
        value = like(total, factor) * one[n] * other[n]
        out[n] = value
        total += value
    return total


@part
def dot(one: Floats, other: Floats) -> float:
    total = like(one[0], 0)
    for n in range(len(one)):
        total += one[n] * other[n]
    return total
