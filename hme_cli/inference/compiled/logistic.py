"""Logistic nodes: the gates, and a classifier's experts, whose outcomes happen to be observed."""

import numpy as np

from hme_cli.inference.compiled import cholesky
from hme_cli.inference.compiled.jit import compiled, part
from hme_cli.inference.compiled.priors import Family, update_precisions, weights_divergence
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Weights


@compiled
def logistic_forms(nodes: Weights, family: Family, linear: Floats, quadratic: Floats) -> float:
    """Add the forms μ = mᵀx and s² = xᵀC x to rows of zeros, and return the nodes' divergence."""
    count, _, entries = nodes.mean.shape
    covariance = np.empty((entries, entries))
    for node in range(count):
        cholesky.expand(nodes.root[node], covariance)
        for i in range(entries):
            linear[node, family.places[0, i]] = nodes.mean[node, 0, i]
            for j in range(i + 1):
                quadratic[node, family.places[i, j]] = covariance[i, j] * (1 if i == j else 2)
    return weights_divergence(nodes, family)


@compiled
def update_logistic(
    nodes: Weights, family: Family, gradients: Floats, moments: Floats, step: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """A natural-gradient step of length ρ on q(v), then the exact q(β). Returns `Weights`' fields.

    C⁻¹ ← (1 − ρ) C⁻¹ + ρ (⟨β⟩ I + Σ w h x xᵀ)        m ← m + ρ C (Σ (y − w g) x − ⟨β⟩ m)
    """
    count, _, entries = nodes.mean.shape
    mean, root = np.empty(nodes.mean.shape), np.empty(nodes.root.shape)
    precision, gradient = np.empty((entries, entries)), np.empty(entries)
    for node in range(count):
        for i in range(entries):
            prior = nodes.shape[node, i] / nodes.rate[node, i]
            gradient[i] = gradients[node, family.places[0, i]] - prior * nodes.mean[node, 0, i]
            for j in range(i + 1):
                precision[i, j] = moments[node, family.places[i, j]]
            precision[i, i] += prior
        if step < 1:
            _blend_with_old(precision, nodes.root[node], step)
        cholesky.inverse_root(precision, root[node])
        cholesky.multiply(root[node], gradient, mean[node, 0])
        for i in range(entries):
            mean[node, 0, i] = nodes.mean[node, 0, i] + step * mean[node, 0, i]
    shape, rate = update_precisions(mean, root, family)
    return mean, root, shape, rate


@part
def _blend_with_old(precision: Floats, old_root: Floats, step: float) -> None:
    old, root = np.empty(precision.shape), np.empty(precision.shape)
    cholesky.expand(old_root, old)
    cholesky.inverse_root(old, root)
    cholesky.expand(root, old)
    for i in range(len(precision)):
        for j in range(i + 1):
            precision[i, j] = step * precision[i, j] + (1 - step) * old[i, j]
