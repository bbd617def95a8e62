"""What a blended tree says of each row: its experts' outputs, averaged by its gates.

The arrays have the rows on their last axis, and are in standardised units.
"""

from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology

LEAST_FREEDOM = 4.0
CHUNK_CELLS = 2**19  # the numbers in one array of derivatives


class Blended(NamedTuple):
    """The tree as one expert, whose noise varies from row to row."""

    reach: Floats  # (experts, rows): each expert's part in the average [π]
    means: Floats  # (an expert's nodes, outputs, rows)
    variances: Floats  # as `means`: what doubt about the weights adds [J C Jᵀ]
    mass_means: Floats  # (masses, rows)
    mass_variances: Floats
    noise: Floats | None  # (rows,): the variance 1/τ, where ln τ = Σ π ln⟨τ⟩
    freedom: float  # of the noise's Student-t


def blend_outputs(posterior: Posterior, gate_x: Floats, expert_x: Floats) -> Blended:
    """`gate_x` and `expert_x` are (entries, rows). The outputs are linearised in the weights."""
    topology, root = posterior.topology, posterior.blend
    assert root is not None
    experts, entries = topology.experts, len(expert_x)
    parts = [posterior.experts, *([posterior.masses] if posterior.masses else [])]
    gate_root, *roots = np.split(
        root, np.cumsum([p.mean.size for p in (posterior.gates, *parts)]), 1
    )
    # A channel is one output of one of an expert's nodes.
    weights = np.hstack([part.mean.reshape(experts, -1, entries) for part in parts])
    roots = [each.reshape(len(root), experts, -1, entries) for each in roots[:-1]]

    left, reach = gate_shares(topology, posterior.gates.mean[:, 0] @ gate_x)
    means, variances = np.empty((2, weights.shape[1], expert_x.shape[1]))
    gate_root, gate_seen = _used(gate_root.reshape(len(root), topology.gates, len(gate_x)))
    channel_roots = (each[:, :, k] for each in roots for k in range(each.shape[2]))
    for channel, whole_root in enumerate(channel_roots):
        outputs = reach * (weights[:, channel] @ expert_x)
        means[channel], by_gate = outputs.sum(0), gate_derivatives(topology, left, outputs)
        # Experts differ in few entries, and their reaches sum to 1.
        own_root, own_seen = _used(whole_root - whole_root[:, :1])
        step = max(1, CHUNK_CELLS // max(gate_root.shape[1], own_root.shape[1], len(root)))
        for first in range(0, expert_x.shape[1], step):
            rows = slice(first, first + step)
            spread = whole_root[:, 0] @ expert_x[:, rows]
            spread += gate_root @ _products(by_gate[:, rows], gate_x[gate_seen, rows])
            spread += own_root @ _products(reach[:, rows], expert_x[own_seen, rows])
            variances[channel, rows] = np.einsum("kn,kn->n", spread, spread)

    nodes, targets, _ = posterior.experts.mean.shape
    own, shape = nodes // experts * targets, (nodes // experts, targets, expert_x.shape[1])
    noise, freedom = None, np.inf
    if posterior.noise:
        noise = np.exp(np.log(posterior.noise.rate[:, 0, 0] / posterior.noise.shape) @ reach)
        freedom = max(2 * float(posterior.noise.shape.mean()), LEAST_FREEDOM)
    family = means[:own].reshape(shape), variances[:own].reshape(shape)
    return Blended(reach, *family, means[own:], variances[own:], noise, freedom)


def gate_shares(topology: Topology, log_odds: Floats) -> tuple[Floats, Floats]:
    """From (gates, rows): the share that each gate passes left [σ], and each expert's reach [π]."""
    left = 1 / (1 + np.exp(-log_odds.clip(-30, 30)))
    reach = np.ones((2 * topology.gates + 1, log_odds.shape[1]), log_odds.dtype)
    for gate, (one, other) in enumerate(topology.children.tolist()):
        np.multiply(reach[gate], left[gate], out=reach[one])
        np.subtract(reach[gate], reach[one], out=reach[other])
    return left, reach[topology.gates :]


def gate_derivatives(topology: Topology, left: Floats, outputs: Floats) -> Floats:
    """Of Σ π f by each gate's log-odds: (1 − σ) Σ_left π f − σ Σ_right π f. `outputs` is π f."""
    sides = topology.sides.astype(outputs.dtype)
    return np.maximum(sides, 0) @ outputs - left * (np.abs(sides) @ outputs)


def _used(root: Floats) -> tuple[Floats, Flags]:
    """From (rank, nodes, entries) to (rank, nodes × the entries that are not all 0), and those."""
    seen = np.asarray(root.any(axis=(0, 1)))
    return root[:, :, seen].reshape(len(root), root.shape[1] * seen.sum()), seen


def _products(by_node: Floats, x: Floats) -> Floats:
    """(nodes × entries, rows): derivatives by the weights, from those by the nodes' outputs."""
    return (by_node[:, None] * x).reshape(len(by_node) * len(x), x.shape[1])
