"""The Gaussian prior on like nodes' weights, and the Gamma priors on its precisions."""

import math
from typing import NamedTuple

import numpy as np

from hme_cli.inference.compiled.cholesky import log_determinant
from hme_cli.inference.compiled.elementary import digamma
from hme_cli.inference.compiled.jit import allocating, inlined
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.posterior import Weights

PER_NODE, POOLED, PER_INPUT = range(3)
SHARING = {"node": PER_NODE, "pooled": POOLED, "input": PER_INPUT}
LONGEST_LEAP = 2.0  # the factor by which MacKay's proposal may differ from ⟨α⟩


class Prior(NamedTuple):
    columns: Integers  # the source column of each entry of x that the nodes see, numbered from 0
    copies: Integers  # for each entry: how many experts share one weight on it, or 0
    sharing: int
    a: float
    b: float


@allocating
def update_precisions(
    mean: Floats, root: Floats, prior: Prior, used: Floats
) -> tuple[Floats, Floats, Floats]:
    """q(α) = Gam(a + count / 2, b + Σ ⟨w²⟩ / 2), over the weights that share α.

    Where the rows say little, that creeps. MacKay's rule has the same fixed point and nears it in
    a few steps: α = (2a + count − Σ α var w) / (2b + Σ m²), with the α that was `used` for q(w).
    Returns the shape, the rate and that proposal.
    """
    counts, squares, variances = _group_totals(mean, root, prior)
    nodes, _, entries = mean.shape
    shape, rate, proposal = np.empty(used.shape), np.empty(used.shape), np.empty(used.shape)
    for node in range(nodes):
        for i in range(entries):
            group = _group(prior, node, i)
            shape[node, i] = prior.a + counts[group] / 2
            rate[node, i] = prior.b + (squares[group] + variances[group]) / 2
            determined = counts[group] - used[node, i] * variances[group]
            leap = (2 * prior.a + determined) / (2 * prior.b + squares[group])
            plain = shape[node, i] / rate[node, i]
            proposal[node, i] = min(max(leap, plain / LONGEST_LEAP), plain * LONGEST_LEAP)
    return shape, rate, proposal


@allocating
def weights_divergence(weights: Weights, prior: Prior) -> float:
    """KL(q(w) q(α) ‖ p(w | α) p(α)), but with the entropy of each copy of a shared weight."""
    counts, squares, variances = _group_totals(weights.mean, weights.root, prior)
    nodes, outputs, entries = weights.mean.shape
    copies = outputs * entries // weights.root.shape[1]
    total, log_normaliser = 0.0, prior.a * math.log(prior.b) - math.lgamma(prior.a)
    for node in range(nodes):
        total -= (copies * log_determinant(weights.root[node]) + outputs * entries) / 2
        for i in range(entries):
            group = _group(prior, node, i)
            if counts[group]:
                shape, rate = weights.shape[node, i], weights.rate[node, i]
                log_precision = digamma(shape) - math.log(rate)
                expected_squares = squares[group] + variances[group]
                total += (expected_squares * shape / rate - counts[group] * log_precision) / 2
                log_q = shape * (math.log(rate) + log_precision - 1) - math.lgamma(shape)
                log_p = log_normaliser + prior.a * log_precision - prior.b * shape / rate
                total += log_q - log_p
                counts[group] = 0  # each group counts once
    return total


@inlined
def _group(prior: Prior, node: int, entry: int) -> int:
    if prior.sharing == PER_INPUT or prior.copies[entry]:
        return prior.columns[entry]
    # Pooled nodes have one precision for their biases, and one for their slopes.
    return len(prior.columns) + (node if prior.sharing == PER_NODE else min(entry, 1))


@allocating
def _group_totals(mean: Floats, root: Floats, prior: Prior) -> tuple[Floats, Floats, Floats]:
    """How many weights share each precision, and the sums of their m² and of their variances."""
    nodes, outputs, entries = mean.shape
    size = root.shape[1]
    totals, diagonal = np.zeros((3, entries + nodes + 1)), np.empty(size)
    for node in range(nodes):
        for k in range(size):
            diagonal[k] = 0
            for i in range(k + 1):
                diagonal[i] += root[node, k, i] ** 2
        for output in range(outputs):
            offset = output * entries % size
            for i in range(entries):
                group, part = _group(prior, node, i), 1 / max(prior.copies[i], 1)
                totals[0, group] += part
                totals[1, group] += part * mean[node, output, i] ** 2
                totals[2, group] += part * diagonal[offset + i]
    return totals[0], totals[1], totals[2]
