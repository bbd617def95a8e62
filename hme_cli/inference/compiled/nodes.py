"""q(w) of any node whose outputs are linear in x: a gate, a point mass, or part of an expert.

A node's outputs fall into groups of `joint`, which share a covariance. That is 1 except under full
noise. `noise` is each node's ⟨Λ⟩, (nodes, joint, joint), or is empty, which stands for 1.
"""

import math
from typing import NamedTuple

import numpy as np

from hme_cli.inference.compiled import cholesky
from hme_cli.inference.compiled.embedding import (
    Embedding,
    embed_matrix,
    embed_vector,
    extract_matrix,
    extract_vector,
)
from hme_cli.inference.compiled.jit import compiled, part
from hme_cli.inference.compiled.priors import Prior, update_precisions, weights_divergence
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Weights


class Step(NamedTuple):
    length: float  # [ρ]
    damping: float  # a further factor on the means' step
    longest: float  # the most that the outputs may move, as a root mean square over the rows


@compiled
def write_forms(
    nodes: Weights,
    prior: Prior,
    embedding: Embedding,
    noise: Floats,
    linear: Floats,
    quadratic: Floats,
) -> float:
    """Fill rows of zeros with the nodes' forms, and return their divergence from the prior.

    An output's mean is μ = mᵀx. A node's variance is s² = xᵀC x, or with noise the part of the
    squared error that its weights' doubt adds: Σ ⟨Λ⟩_km xᵀΣ_km x. An empty `quadratic` is skipped.
    """
    count, outputs, entries = nodes.mean.shape
    covariance, contracted = np.empty(nodes.root.shape[1:]), np.empty((entries, entries))
    for node in range(count):
        for k in range(outputs):
            embed_vector(embedding, nodes.mean[node, k], linear[node * outputs + k])
        if len(quadratic):
            cholesky.expand(nodes.root[node], covariance)
            if len(noise):
                _contract(covariance, noise[node], outputs // noise.shape[1], contracted)
            embed_matrix(embedding, contracted if len(noise) else covariance, quadratic[node])
    return weights_divergence(nodes, prior)


@part
def _contract(covariance: Floats, noise: Floats, groups: int, out: Floats) -> None:
    entries = len(out)
    for k in range(len(noise)):
        for m in range(len(noise)):
            for i in range(entries):
                for j in range(i + 1):
                    term = groups * noise[k, m] * covariance[k * entries + i, m * entries + j]
                    out[i, j] = out[i, j] + term if k or m else term


@compiled
def natural_step(
    nodes: Weights,
    prior: Prior,
    embedding: Embedding,
    noise: Floats,
    precisions: Floats,
    gradients: Floats,
    moments: Floats,
    step: Step,
) -> tuple[tuple[Floats, Floats, Floats, Floats], Floats]:
    """A natural-gradient step on q(w), given the prior `precisions` α; then the exact q(α).

        C⁻¹ = diag α + ⟨Λ⟩ ⊗ moments        m ← m + ρ C (gradient − α m)

    The covariance's root moves the same share ρ of the way to that of C. For a Gaussian, ρ = 1
    is the exact update. Without `moments`, C is the covariance as it stands. Returns the fields of
    `Weights`, and MacKay's proposal for the next `precisions`.
    """
    count, outputs, entries = nodes.mean.shape
    size = nodes.root.shape[1]
    mean = np.empty(nodes.mean.shape)
    root = np.empty(nodes.root.shape) if len(moments) else nodes.root
    gram, precision = np.empty((entries, entries)), np.empty((size, size))
    gradient, direction, spare = np.empty(size), np.empty(size), np.empty(gradients.shape[1])
    for node in range(count):
        furthest = math.inf  # in the metric of the precision, squared
        if len(moments):
            extract_matrix(embedding, moments[node], spare, gram)
            _precision(gram, noise, node, precisions[node], precision)
            furthest = step.longest**2 * precision[0, 0]
            cholesky.inverse_root(precision, root[node])
        for first in range(0, outputs, size // entries):
            for k in range(size // entries):
                own = gradient[k * entries : (k + 1) * entries]
                extract_vector(embedding, gradients[node * outputs + first + k], own)
                for i in range(entries):
                    own[i] -= precisions[node, i] * nodes.mean[node, first + k, i]
            distance = cholesky.multiply(root[node], gradient, direction)
            length = step.length * step.damping
            if distance > furthest:
                length *= math.sqrt(furthest / distance)
            for k in range(size // entries):
                for i in range(entries):
                    move = length * direction[k * entries + i]
                    mean[node, first + k, i] = nodes.mean[node, first + k, i] + move
        if len(moments) and step.length < 1:
            _move_part_way(nodes.root[node], root[node], step.length)
    shape, rate, proposal = update_precisions(mean, root, prior, precisions)
    return (mean, root, shape, rate), proposal


@part
def _precision(gram: Floats, noise: Floats, node: int, prior: Floats, out: Floats) -> None:
    """The lower triangle of diag α + ⟨Λ⟩ ⊗ gram."""
    entries = len(gram)
    for k in range(len(out) // entries):
        for m in range(k + 1):
            factor = noise[node, k, m] if len(noise) else 1.0
            for i in range(entries):
                for j in range(i + 1):
                    out[k * entries + i, m * entries + j] = factor * gram[i, j]
                if m < k:
                    for j in range(i):
                        out[k * entries + j, m * entries + i] = factor * gram[i, j]
        for i in range(entries):
            out[k * entries + i, k * entries + i] += prior[i]


@part
def _move_part_way(old: Floats, goal: Floats, step: float) -> None:
    for i in range(len(goal)):
        for j in range(i + 1):
            goal[i, j] = old[i, j] + step * (goal[i, j] - old[i, j])
