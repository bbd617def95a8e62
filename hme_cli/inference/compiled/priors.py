"""The Gaussian prior on a family of nodes' weights, and the Gamma priors on its precisions."""

import math
from typing import NamedTuple

import numpy as np

from hme_cli.inference.compiled.cholesky import log_determinant
from hme_cli.inference.compiled.elementary import digamma
from hme_cli.inference.compiled.jit import inlined, part
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.posterior import Weights

PER_NODE, POOLED, PER_INPUT = range(3)


class Family(NamedTuple):
    """What all the gates, or all the experts, have in common."""

    places: Integers  # places[i, j]: where the product of its entries i and j of z is packed
    columns: Integers  # the source column of each of its entries of x, numbered from 0
    sharing: int
    a: float
    b: float


@part
def update_precisions(mean: Floats, root: Floats, family: Family) -> tuple[Floats, Floats]:
    """q(α) = Gam(a + count / 2, b + Σ ⟨w²⟩ / 2), over the weights that share α."""
    counts, squares = _group_totals(mean, root, family)
    nodes, _, entries = mean.shape
    shape, rate = np.empty((nodes, entries)), np.empty((nodes, entries))
    for node in range(nodes):
        for i in range(entries):
            group = _group(family, node, i)
            shape[node, i] = family.a + counts[group] / 2
            rate[node, i] = family.b + squares[group] / 2
    return shape, rate


@part
def weights_divergence(weights: Weights, family: Family) -> float:
    """KL(q(w) q(α) ‖ p(w | α) p(α))."""
    counts, squares = _group_totals(weights.mean, weights.root, family)
    nodes, outputs, entries = weights.mean.shape
    copies = outputs * entries // weights.root.shape[1]
    total = 0.0
    for node in range(nodes):
        total -= (copies * log_determinant(weights.root[node]) + outputs * entries) / 2
        for i in range(entries):
            group = _group(family, node, i)
            if counts[group]:
                shape, rate = weights.shape[node, i], weights.rate[node, i]
                log_precision = digamma(shape) - math.log(rate)
                total += (squares[group] * shape / rate - counts[group] * log_precision) / 2
                total += _gamma_divergence(shape, rate, log_precision, family.a, family.b)
                counts[group] = 0  # each group counts once
    return total


@inlined
def _gamma_divergence(shape: float, rate: float, mean_log: float, a: float, b: float) -> float:
    log_q = shape * math.log(rate) - math.lgamma(shape) + shape * mean_log - shape
    log_p = a * math.log(b) - math.lgamma(a) + a * mean_log - b * shape / rate
    return log_q - log_p


@inlined
def _group(family: Family, node: int, entry: int) -> int:
    if family.sharing == PER_NODE:
        return node
    if family.sharing == POOLED:
        return min(entry, 1)  # the biases, and the slopes
    return family.columns[entry]


@part
def _group_totals(mean: Floats, root: Floats, family: Family) -> tuple[Floats, Floats]:
    """How many weights share each precision, and the sum of their ⟨w²⟩."""
    nodes, outputs, entries = mean.shape
    size = root.shape[1]
    joint = size // entries
    counts, squares = np.zeros(nodes + entries), np.zeros(nodes + entries)
    for node in range(nodes):
        for output in range(outputs):
            offset = output % joint * entries
            for i in range(entries):
                square = mean[node, output, i] ** 2
                for k in range(offset + i, size):
                    square += root[node, k, offset + i] ** 2
                group = _group(family, node, i)
                counts[group] += 1
                squares[group] += square
    return counts, squares
