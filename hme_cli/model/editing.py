"""Cutting and joining fitted trees. Every node that stays keeps its posterior."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hme_cli.model.posterior import Posterior, Weights
from hme_cli.model.topology import EXPERT, Topology

# The parts of a posterior that are stored expert after expert.
_OF_EXPERTS = ("experts", "noise", "dispersion", "masses")
PINNED = 1e6  # the precision of a new weight


class _Subtree(NamedTuple):
    """A posterior whose nodes are still in lists, which are cheap to join."""

    topology: Topology
    gates: list[Weights]
    experts: list[list[Any]]  # each one's share of `_OF_EXPERTS`


def edit(
    posterior: Posterior,
    *,
    replace: Mapping[int, Posterior] | None = None,
    remove: Collection[int] = (),
) -> Posterior:
    """Put other trees in the place of some nodes, and remove some with their parent gates."""
    tree = _rebuild(posterior, replace or {}, remove)
    gates = _stacked([_part(posterior.gates, slice(0)), *tree.gates])
    of_experts = map(_stacked, zip(*tree.experts, strict=True))
    return Posterior(tree.topology, gates, *of_experts)._replace(intercepts=posterior.intercepts)


def subtree(posterior: Posterior, node: int) -> Posterior:
    """The part of a tree from `node` down."""
    topology = posterior.topology
    leaves = topology.gates + np.arange(topology.experts)
    outside = topology.sides[node] == 0 if node < topology.gates else leaves != node
    return edit(posterior, remove=set(leaves[outside].tolist()))


def reselected(nodes: Weights, old: Sequence[int], new: Sequence[int]) -> Weights:
    """For other entries of x: given that the weights that go are 0, and with 0 for those that come.

    With precision P, the kept weights have precision P_kk and mean P_kk⁻¹ (P m)_k.
    """
    (count, outputs, _), joint = nodes.mean.shape, nodes.root.shape[1] // len(old)
    if old == new:
        return nodes
    _, before, after = np.intersect1d(old, new, return_indices=True)
    was, now = ((len(e) * np.c_[:joint] + k).ravel() for e, k in ((old, before), (new, after)))
    inverse = np.linalg.inv(nodes.root)
    old_precision = inverse[:, was] @ inverse.swapaxes(1, 2)
    precision = np.tile(PINNED * np.eye(joint * len(new)), (count, 1, 1))
    precision[:, now[:, None], now] = old_precision[:, :, was]
    pulls = np.zeros((count, joint * len(new), outputs // joint))
    pulls[:, now] = old_precision @ nodes.mean.reshape(count, outputs // joint, joint * len(old)).mT
    root = np.tril(np.linalg.inv(np.linalg.cholesky(precision)))
    mean = (root.mT @ (root @ pulls)).mT.reshape(count, outputs, len(new))
    nearest = np.searchsorted(old, new).clip(max=len(old) - 1)
    arrays = mean, root, nodes.shape[:, nearest], nodes.rate[:, nearest]
    return Weights(*map(np.ascontiguousarray, arrays))


def _rebuild(
    posterior: Posterior, replace: Mapping[int, Posterior], remove: Collection[int]
) -> _Subtree:
    topology = posterior.topology
    built: dict[int, _Subtree] = {}
    for node in reversed(range(topology.gates + topology.experts)):  # children before parents
        if node in remove:
            continue
        if node in replace:
            built[node] = _rebuild(replace[node], {}, ())
        elif node >= topology.gates:
            built[node] = _leaf(posterior, node - topology.gates)
        elif sides := [built.pop(child) for child in topology.children[node] if child in built]:
            gate = _part(posterior.gates, slice(node, node + 1))
            built[node] = _join(gate, *sides) if len(sides) == 2 else sides[0]
    return built[0]


def _leaf(posterior: Posterior, expert: int) -> _Subtree:
    def own(stack: Any) -> Any:
        if stack is None:
            return None
        width = len(stack[0] if isinstance(stack, tuple) else stack) // posterior.topology.experts
        return _part(stack, slice(expert * width, (expert + 1) * width))

    return _Subtree(EXPERT, [], [[own(getattr(posterior, name)) for name in _OF_EXPERTS]])


def _join(gate: Weights, left: _Subtree, right: _Subtree) -> _Subtree:
    if right.topology < left.topology:  # the mirror image, as σ(−u) = 1 − σ(u)
        left, right, gate = right, left, gate._replace(mean=-gate.mean)
    topology = Topology.join(left.topology, right.topology)
    return _Subtree(topology, [gate, *left.gates, *right.gates], left.experts + right.experts)


def _part(stack: Any, nodes: slice) -> Any:
    """Of an array, or of each in a named tuple of them."""
    if isinstance(stack, tuple):
        return type(stack)(*(array[nodes] for array in stack))
    return stack[nodes]


def _stacked(parts: Any) -> Any:
    if isinstance(parts[0], tuple):
        return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))
    return None if parts[0] is None else np.concatenate(parts)
