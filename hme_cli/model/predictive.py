"""From a model and encoded inputs to the predictive distribution of each row."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from hme_cli.model.arrays import Floats
from hme_cli.model.mixture import ClassMixture, StudentMixture
from hme_cli.model.posterior import Model, Noise, Posterior, Weights
from hme_cli.model.probit import EIGHT_TERMS
from hme_cli.model.topology import Topology

Prediction = StudentMixture | ClassMixture

# An expert that owns almost no rows would have too few degrees of freedom for a mean or a variance.
MIN_FREEDOM = 4.0
# No branch is impossible, so that every log probability is finite.
MIN_BRANCH_PROBABILITY = 1e-30
# Most trees of an averaged model have less weight than this, and would only cost time.
MIN_TREE_WEIGHT = 1e-12
# The numbers in a chunk's largest array.
CHUNK_CELLS = 2**19


def predict(model: Model, x: Floats) -> Prediction:
    """The distribution of each row of x, (rows, 1 + features). Memory grows as rows × experts."""
    schema = model.schema
    gate_x, expert_x = x[:, schema.gate_entries], x[:, schema.expert_entries]
    numbers, log_weights, posteriors = [], [], []
    for tree, first in zip(model.trees, first_experts(model), strict=True):
        if tree.weight >= MIN_TREE_WEIGHT:
            topology, gates = tree.posterior.topology, tree.posterior.gates
            numbers.append(first + np.arange(topology.experts))
            log_weights.append(np.log(tree.weight) + _log_reach(topology, *_branch(gates, gate_x)))
            posteriors.append(tree.posterior)
    mixing = np.concatenate(numbers), np.hstack(log_weights)
    if schema.classes:
        parts = [_class_probabilities(each, expert_x, len(schema.classes)) for each in posteriors]
        return ClassMixture(*mixing, np.hstack(parts))
    students = [_students(posterior, expert_x) for posterior in posteriors]
    locations, scales, freedom = map(np.hstack, zip(*students, strict=True))
    centre, unit = np.array([(target.centre, target.scale) for target in schema.targets]).T
    return StudentMixture(*mixing, locations, scales, freedom, centre, unit)


def row_chunks(model: Model, rows: int, extra_cells: int = 0) -> Iterator[slice]:
    """Ranges of rows small enough to `predict` at once, given a caller's own cells per row."""
    nodes = [t.posterior.experts for t in model.trees if t.weight >= MIN_TREE_WEIGHT]
    outputs, joint_entries = nodes[0].mean.shape[1], nodes[0].root.shape[1]
    entries = max(joint_entries, len(model.schema.gate_entries))
    sizes = [len(experts.mean) for experts in nodes]
    cells = outputs * max(sum(sizes) * outputs, max(sizes) * entries) + extra_cells
    step = max(1, CHUNK_CELLS // cells)
    return (slice(start, min(start + step, rows)) for start in range(0, max(rows, 1), step))


def gather(model: Model, x: Floats, summary: Callable[[Any, slice], Floats]) -> Floats:
    """`summary(prediction, rows)` for each chunk of x, stacked: `predict` in bounded memory."""
    chunks = row_chunks(model, len(x))
    return np.concatenate([summary(predict(model, x[rows]), rows) for rows in chunks])


def first_experts(model: Model) -> list[int]:
    """The number of each tree's leftmost expert. Numbers start at 1 and run through the trees."""
    sizes = [tree.posterior.topology.experts for tree in model.trees]
    return np.cumsum([1, *sizes[:-1]]).tolist()


def noise_students(noise: Noise) -> tuple[Floats, Floats]:
    """The scale matrix and degrees of freedom of each expert's noise, its precision integrated out.

    ν = 2 shape − joint + 1 and scale = 2 rate / ν, which for joint = 1 is 1/⟨τ⟩. Only then is ν
    raised to MIN_FREEDOM.
    """
    freedom = 2 * noise.shape - noise.rate.shape[-1] + 1
    return 2 * noise.rate / freedom[:, None, None], np.maximum(freedom, MIN_FREEDOM)


def _activations(weights: Weights, x: Floats) -> tuple[Floats, Floats]:
    """Each node's output: mean (rows, nodes, outputs), covariance (rows, nodes, joint, joint)."""
    nodes, outputs, entries = weights.mean.shape
    joint = weights.root.shape[1] // entries
    means = (x @ weights.mean.reshape(-1, entries).T).reshape(len(x), nodes, outputs)
    roots = (x @ weights.root.reshape(-1, entries).T).reshape(len(x), nodes, joint * entries, joint)
    return means, np.einsum("nkid,nkie->nkde", roots, roots)


def _branch(nodes: Weights, x: Floats) -> tuple[Floats, Floats]:
    """ln g and ln(1 − g) for g = ⟨σ(u)⟩ = Σ_k p_k Φ(μ / √(1/c_k² + s²)). Each is (rows, nodes)."""
    means, covariances = _activations(nodes, x)
    mean, variance = means[..., 0], covariances[..., 0, 0]
    against = -np.abs(mean)
    unlikely = sum(p * ndtr(against / np.sqrt(c**-2 + variance)) for p, c in EIGHT_TERMS)
    # Far out, Φ falls faster than σ does; but uncertainty can only move σ(μ) toward one half.
    unlikely = np.maximum(unlikely, np.maximum(expit(against), MIN_BRANCH_PROBABILITY))
    lesser, greater = np.log(unlikely), np.log1p(-unlikely)
    return np.where(mean < 0, lesser, greater), np.where(mean < 0, greater, lesser)


def _log_reach(topology: Topology, log_left: Floats, log_right: Floats) -> Floats:
    """From (rows, gates), the log probability of reaching each leaf, (rows, leaves)."""
    return log_left @ (topology.sides > 0) + log_right @ (topology.sides < 0)


def _class_probabilities(posterior: Posterior, x: Floats, classes: int) -> Floats:
    branches = (side.reshape(-1, classes - 1) for side in _branch(posterior.experts, x))
    log_probabilities = _log_reach(Topology.balanced(classes), *branches)
    return np.exp(log_probabilities).reshape(len(x), posterior.topology.experts, classes)


def _students(posterior: Posterior, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Each expert's location, scale and degrees of freedom. The scale is 1/⟨τ⟩ + xᵀΣx."""
    assert posterior.noise is not None
    locations, covariances = _activations(posterior.experts, x)
    noise, freedom = noise_students(posterior.noise)
    return locations, noise + covariances, freedom
