"""q(Λ), the noise precision of experts that are Gaussian, or Gaussian given a hidden variable.

The targets fall into groups of `joint`, which share one Λ and one covariance of their weights. The
paper's isotropic noise is joint = 1, where Λ is τ; full noise is one group.
"""

import math

import numpy as np

from hme_cli.inference.compiled import cholesky
from hme_cli.inference.compiled.elementary import digamma
from hme_cli.inference.compiled.embedding import (
    Embedding,
    extract_vector,
)
from hme_cli.inference.compiled.jit import compiled, part
from hme_cli.inference.compiled.priors import Prior
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Noise, Weights


@compiled
def expect_noise(noise: Noise, prior: Prior) -> tuple[Floats, Floats, float]:
    """Each expert's ⟨Λ⟩ = shape rate⁻¹ and ⟨ln |Λ|⟩, and their divergence from the prior."""
    count, joint, _ = noise.rate.shape
    precision, log_precision = np.empty(noise.rate.shape), np.empty(count)
    root, divergence = np.empty((joint, joint)), 0.0
    for j in range(count):
        for k in range(joint):
            for m in range(joint):
                precision[j, k, m] = noise.rate[j, k, m] / noise.shape[j]
        cholesky.inverse_root(precision[j], root)
        cholesky.expand(root, precision[j])
        log_rate = joint * math.log(noise.shape[j]) - cholesky.log_determinant(root)
        log_precision[j] = -log_rate
        for k in range(joint):
            log_precision[j] += digamma(noise.shape[j] - k / 2)
        divergence += _wishart_divergence(
            noise.shape[j], log_rate, precision[j], log_precision[j], prior
        )
    return precision, log_precision, divergence


@compiled
def update_noise(
    noise: Noise,
    before: Floats,
    after: Weights,
    prior: Prior,
    embedding: Embedding,
    precisions: Floats,
    gradients: Floats,
    counts: Floats,
    errors: Floats,
) -> tuple[Floats, Floats]:
    """The exact q(Λ), once the weights have had their exact update: rate = b I + Σ r ⟨e eᵀ⟩ / 2.

    `errors` is Σ r e eᵀ at the means `before`. The update solved (A + Λ ⊗ G) δ = g − A m, where
    A is diag `precisions`. So the new errors need no second look at the rows, nor at G:

        Σ r ⟨e eᵀ⟩ = errors + Λ⁻¹ (p I − tr A Σ − g δᵀ − A (m + δ) δᵀ)      for each group
    """
    count, targets, entries = before.shape
    joint = noise.rate.shape[1]
    shape, rate = np.empty(count), np.empty(noise.rate.shape)
    change, gradient = np.empty((joint, joint)), np.empty(entries)
    for j in range(count):
        _determined(after.root[j], precisions[j], targets // joint, change)
        for k in range(targets):
            extract_vector(embedding, gradients[j * targets + k], gradient)
            for m in range(joint):
                other = k - k % joint + m
                for i in range(entries):
                    move = after.mean[j, other, i] - before[j, other, i]
                    pull = gradient[i] + precisions[j, i] * after.mean[j, k, i]
                    change[k % joint, m] -= pull * move
        shape[j] = _prior_shape(prior, joint) + targets // joint * counts[j] / 2
        for k in range(joint):
            for m in range(k + 1):
                total = errors[j, k * joint + m]
                for n in range(joint):  # the mean of the matrix and its transpose
                    both = noise.rate[j, k, n] * change[n, m] + noise.rate[j, m, n] * change[n, k]
                    total += both / (2 * noise.shape[j])
                rate[j, k, m] = rate[j, m, k] = total / 2
            rate[j, k, k] = prior.b + abs(rate[j, k, k])  # rounding can take it below 0
    return shape, rate


@part
def _determined(root: Floats, precisions: Floats, groups: int, out: Floats) -> None:
    """out_km = groups × (p [k = m] − tr A Σ_km): how many weights the rows, not the prior, fix."""
    entries = len(precisions)
    for k in range(len(out)):
        for m in range(len(out)):
            trace = 0.0
            for row in range(max(k, m) * entries, len(root)):
                one, other = root[row, k * entries :], root[row, m * entries :]
                for i in range(entries):
                    trace += precisions[i] * one[i] * other[i]
            out[k, m] = groups * (entries * (k == m) - trace)


@part
def _prior_shape(prior: Prior, joint: int) -> float:
    """The least informative proper Wishart that is Gam(a, b) for one target."""
    return prior.a + (joint - 1) / 2


@part
def _wishart_divergence(
    shape: float, log_rate: float, precision: Floats, log_precision: float, prior: Prior
) -> float:
    joint = len(precision)
    prior_shape = _prior_shape(prior, joint)
    total = shape * (log_rate - joint) - prior_shape * joint * math.log(prior.b)
    total += (shape - prior_shape) * log_precision
    for k in range(joint):
        total += prior.b * precision[k, k]
        total += math.lgamma(prior_shape - k / 2) - math.lgamma(shape - k / 2)
    return total
