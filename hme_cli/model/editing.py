"""Cutting and joining fitted trees. Every node that stays keeps its posterior."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.topology import EXPERT, Topology


class _Subtree(NamedTuple):
    """A posterior whose nodes are still in lists, which are cheap to join."""

    topology: Topology
    gates: list[Weights]
    experts: list[Weights]
    noises: list[Noise]


def edit(
    posterior: Posterior,
    *,
    replace: Mapping[int, Posterior] | None = None,
    remove: Collection[int] = (),
) -> Posterior:
    """Put other trees in the place of some nodes, and remove some with their parent gates."""
    tree = _rebuild(posterior, replace or {}, remove)
    no_gates = _slice(posterior.gates, 0, 0)
    return Posterior(
        tree.topology,
        Weights(*map(np.concatenate, zip(no_gates, *tree.gates, strict=True))),
        Weights(*map(np.concatenate, zip(*tree.experts, strict=True))),
        Noise(*map(np.concatenate, zip(*tree.noises, strict=True))) if tree.noises else None,
    )


def subtree(posterior: Posterior, node: int) -> Posterior:
    """The part of a tree from `node` down."""
    topology = posterior.topology
    leaves = topology.gates + np.arange(topology.experts)
    outside = topology.sides[node] == 0 if node < topology.gates else leaves != node
    return edit(posterior, remove=set(leaves[outside].tolist()))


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
            gate = _slice(posterior.gates, node, 1)
            built[node] = _join(gate, *sides) if len(sides) == 2 else sides[0]
    return built[0]


def _leaf(posterior: Posterior, expert: int) -> _Subtree:
    width = len(posterior.experts.mean) // posterior.topology.experts
    weights, noise = _slice(posterior.experts, expert * width, width), posterior.noise
    noises = [Noise(*(field[expert : expert + 1] for field in noise))] if noise else []
    return _Subtree(EXPERT, [], [weights], noises)


def _join(gate: Weights, left: _Subtree, right: _Subtree) -> _Subtree:
    if right.topology < left.topology:  # the mirror image, as σ(−u) = 1 − σ(u)
        left, right, gate = right, left, gate._replace(mean=-gate.mean)
    return _Subtree(
        Topology.join(left.topology, right.topology),
        [gate, *left.gates, *right.gates],
        left.experts + right.experts,
        left.noises + right.noises,
    )


def _slice(weights: Weights, first: int, count: int) -> Weights:
    return Weights(*(field[first : first + count] for field in weights))
