"""From a model and encoded inputs to the predictive distribution of each row.

The arrays here have the rows on their last axis, where NumPy's loops are fastest. A `Mixture` gets
transposed views of them.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hme_cli.model.arrays import Floats
from hme_cli.model.moderation import moderated_log_odds
from hme_cli.model.posterior import Model, Noise, Posterior, Weights
from hme_cli.model.topology import Topology
from hme_cli.prediction.mixture import ClassMixture, StudentMixture

Prediction = StudentMixture | ClassMixture

# An expert that owns almost no rows would have too few degrees of freedom for a mean or a variance.
MIN_FREEDOM = 4.0
# Most trees of an averaged model have less weight than this, and would only cost time.
MIN_TREE_WEIGHT = 1e-12
# The numbers in a chunk's largest array.
CHUNK_CELLS = 2**19


# The products are too small to gain from threads, and on a busy machine wait ten times as long.
@ThreadpoolController().wrap(limits=1, user_api="blas")
def predict(model: Model, x: Floats) -> Prediction:
    """The distribution of each row of x, (rows, 1 + features). Memory grows as rows × experts."""
    schema = model.schema
    gate_x, expert_x = x.T[list(schema.gate_entries)], x.T[list(schema.expert_entries)]
    numbers, log_weights, posteriors = [], [], []
    for tree, first in zip(model.trees, first_experts(model), strict=True):
        if tree.weight >= MIN_TREE_WEIGHT:
            topology, gates = tree.posterior.topology, tree.posterior.gates
            numbers.append(first + np.arange(topology.experts))
            log_weights.append(np.log(tree.weight) + _log_reach(topology, _log_odds(gates, gate_x)))
            posteriors.append(tree.posterior)
    mixing = np.concatenate(numbers), _by_row(log_weights)
    if schema.classes:
        parts = [_class_probabilities(each, expert_x, len(schema.classes)) for each in posteriors]
        return ClassMixture(*mixing, _by_row(parts))
    locations, scales, *constants = zip(*(_students(p, expert_x) for p in posteriors), strict=True)
    freedom, noise, leverage = map(np.concatenate, constants)
    centre, unit, low, high = np.array(
        [(t.centre, t.scale, t.low, t.high) for t in schema.targets]
    ).T
    shape = _by_row(locations), _by_row(scales), freedom, noise, leverage
    return StudentMixture(
        *mixing, *shape, centre, unit, (low - centre) / unit, (high - centre) / unit
    )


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


def _by_row(trees: Sequence[Floats]) -> Floats:
    """From each tree's (experts, ..., rows) to (rows, all experts, ...)."""
    return np.moveaxis(np.concatenate(trees), -1, 0)


def _activations(weights: Weights, x: Floats) -> tuple[Floats, Floats]:
    """Each node's output: mean (nodes, outputs, rows), covariance (nodes, joint, joint, rows)."""
    (nodes, outputs, entries), rows = weights.mean.shape, x.shape[1]
    joint = weights.root.shape[1] // entries
    means = (weights.mean.reshape(-1, entries) @ x).reshape(nodes, outputs, rows)
    roots = (weights.root.reshape(-1, entries) @ x).reshape(nodes, joint * entries, joint, rows)
    return means, np.einsum("kidn,kien->kden", roots, roots)


def _log_odds(nodes: Weights, x: Floats) -> Floats:
    """(nodes, rows): the log-odds of going left, with each node's weights integrated out."""
    means, covariances = _activations(nodes, x)
    return moderated_log_odds(means[:, 0], covariances[:, 0, 0])


def _log_reach(topology: Topology, log_odds: Floats) -> Floats:
    """From (..., gates, rows), the log probability of reaching each leaf, (..., leaves, rows)."""
    log_right = -np.log1p(np.exp(log_odds))
    sides = topology.sides.T.astype(float)
    return np.abs(sides) @ log_right + np.maximum(sides, 0) @ log_odds


def _class_probabilities(posterior: Posterior, x: Floats, classes: int) -> Floats:
    shape = posterior.topology.experts, classes - 1, x.shape[1]
    log_odds = _log_odds(posterior.experts, x).reshape(shape)
    return np.exp(_log_reach(Topology.balanced(classes), log_odds))


def _students(posterior: Posterior, x: Floats) -> tuple[Floats, ...]:
    """The experts' fields of a `StudentMixture`. The scale is 1/⟨τ⟩ + xᵀΣx."""
    assert posterior.noise is not None
    locations, covariances = _activations(posterior.experts, x)
    noise, freedom = noise_students(posterior.noise)
    own_rows = freedom * noise.shape[1] / locations.shape[1]
    return locations, noise[..., None] + covariances, freedom, noise[:, 0, 0], len(x) / own_rows
