"""Ways to change a fitted tree. Each fits only what it changes, and only to the rows concerned.

A move that does not apply returns the tree that it was given.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from hme_cli.inference.fit import advance
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.starts import blank_posterior, quantile, warm_start
from hme_cli.inference.state import Fit
from hme_cli.model.editing import edit, subtree
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology
from hme_cli.search.local_fit import (
    BRIEF,
    PAIR,
    best_brief_fit,
    best_peeled_pair,
    fitted_to_routes,
    reach_of,
    rows_reaching,
)
from hme_cli.search.starts import MOVES
from hme_cli.search.trees import Limits

LARGEST_PART = 12  # experts that are fitted afresh together
DRAWS = 20  # in which to find a change that the limits allow


@dataclass(frozen=True)
class Moves:
    problem: Problem
    rows: Rows
    rng: np.random.Generator
    limits: Limits

    def change(self, tree: Posterior, move: str) -> Posterior:
        """By that move, or if it does not apply, by another."""
        for name in (move, *self.rng.permutation(MOVES)):
            changed: Posterior = getattr(self, name)(tree)
            if changed is not tree and self.limits.allows(changed.topology):
                return changed
        return tree

    def split(self, tree: Posterior) -> Posterior:
        """Split up to half of the leaves: those whose own rows gain most from two experts."""
        return self._split(tree, self._splittable(tree), math.ceil(tree.topology.experts / 2))

    def peel(self, tree: Posterior) -> Posterior:
        """Give one of a few leaves a second expert, for the rows that it fits worst."""
        return self._split(tree, self._two_leaves(tree), 1, peeling=True)

    def prune(self, tree: Posterior) -> Posterior:
        """Remove a leaf, most likely one with few rows, and any that has none."""
        topology = tree.topology
        if not topology.gates:
            return tree
        owned = reach_of(self.problem, self.rows, tree)[topology.gates :] @ self.rows.weights
        gone = owned < min(0.5, owned.max())
        if not gone.any():
            gone[np.argmin(owned * self.rng.exponential(size=len(owned)))] = True
        return edit(tree, remove=(topology.gates + np.flatnonzero(gone)).tolist())

    def transplant(self, tree: Posterior) -> Posterior:
        """Move an expert from where it is least needed to where it is wanted."""
        if (pruned := self.prune(tree)) is tree:
            return tree
        return self._split(pruned, self._two_leaves(pruned), 1, peeling=self.rng.random() < 0.3)

    def rearrange(self, tree: Posterior) -> Posterior:
        """Cut a subtree into a few parts, and join them under other gates."""
        topology, below = tree.topology, tree.topology.subtrees
        gates = [gate for gate in range(topology.gates) if below[gate].experts > 2]
        for gate in self.rng.choice(gates, DRAWS).tolist() if gates else ():
            parts = topology.children[gate].tolist()
            for _ in range(self.rng.integers(1, 4)):
                if inner := [node for node in parts if node < topology.gates]:
                    parts.remove(node := self.rng.choice(inner))
                    parts += topology.children[node].tolist()
            parts, shape = self.rng.permutation(parts), Topology.random(len(parts), self.rng)
            spelling = shape.spelling.replace("E", "{}").format(*(below[part] for part in parts))
            if self._allows(tree, gate, Topology.parse(spelling)):
                (rows,) = rows_reaching(self.problem, self.rows, tree, [gate])
                owned = reach_of(self.problem, rows, tree)[parts]
                top = blank_posterior(self.problem, shape)
                top = fitted_to_routes(self.problem, rows, top, owned)
                leaves = {shape.gates + k: subtree(tree, part) for k, part in enumerate(parts)}
                return edit(tree, replace={gate: edit(top, replace=leaves)})
        return tree

    def exchange(self, tree: Posterior) -> Posterior:
        """Let two experts swap their rows beyond some value of an input, as where lines cross."""
        entries, below = self.problem.variant.expert_entries[1:], tree.topology.subtrees
        gates = [gate for gate in range(tree.topology.gates) if below[gate].experts <= LARGEST_PART]
        if not entries or not gates:
            return tree
        sizes = np.array([below[gate].gates for gate in gates])
        gate = int(self.rng.choice(gates, p=sizes / sizes.sum()))
        (rows,), shape = rows_reaching(self.problem, self.rows, tree, [gate]), below[gate]
        owned = reach_of(self.problem, rows, subtree(tree, gate))[shape.gates :]
        pair = self.rng.permutation(shape.experts)[:2, None]
        values = self.problem.means(rows, self.problem.data.x[:, [self.rng.choice(entries)]])[:, 0]
        level = quantile(values, rows.weights * owned[pair[:, 0]].sum(0), self.rng.random())
        beyond = np.flatnonzero(values >= min(level, values.max()))
        owned[pair, beyond] = owned[pair[::-1], beyond]
        new = fitted_to_routes(self.problem, rows, blank_posterior(self.problem, shape), owned)
        return edit(tree, replace={gate: new})

    def reseed(self, tree: Posterior) -> Posterior:
        """Cut the tree into small subtrees, and replace those that random ones do best against."""
        rivals = []
        nodes = _small_subtrees(tree.topology, int(self.rng.integers(3, LARGEST_PART + 1)))
        own_rows = rows_reaching(self.problem, self.rows, tree, nodes) if nodes else []
        for node, rows in zip(nodes, own_rows, strict=True):
            local = replace(self, rows=rows)
            old = local.settle(subtree(tree, node), 4)
            shape = old.posterior.topology
            sizes = max(shape.experts, 3) + self.rng.integers(-1, 2, 2)
            shapes = [Topology.random(int(size), self.rng) for size in sizes]
            shapes = [other if self._allows(tree, node, other) else shape for other in shapes]
            rival = best_brief_fit(self.problem, rows, shapes, self.rng)
            rival = local.settle(rival.posterior, BRIEF)
            rivals.append((rival.bound - old.bound, node, rival.posterior))
        return _with_best(tree, rivals, len(rivals))

    def regrow(self, tree: Posterior) -> Posterior:
        """Cut a subtree back, and grow it again by greedy splits."""
        below = tree.topology.subtrees
        nodes = [n for n in range(1, len(below)) if 3 <= below[n].experts <= 2 * LARGEST_PART]
        if not nodes:
            return tree
        node = int(self.rng.choice(nodes))
        (rows,) = rows_reaching(self.problem, self.rows, tree, [node])
        limits = Limits(
            1,
            self.limits.most - tree.topology.experts + below[node].experts,
            self.limits.deepest - len(tree.topology.surroundings[node]),
        )
        local = replace(self, rows=rows, limits=limits)
        best = best_brief_fit(self.problem, rows, [PAIR], self.rng)
        while (larger := local.split(best.posterior)) is not best.posterior:
            if (fit := local.settle(larger, BRIEF)).bound <= best.bound:
                break
            best = fit
        return edit(tree, replace={node: best.posterior})

    def settle(self, tree: Posterior, iterations: int) -> Fit:
        objective = Objective(self.problem, tree.topology, self.rows)
        return advance(objective, warm_start(objective, tree), iterations)

    def _split(
        self, tree: Posterior, leaves: Sequence[int], most: int, peeling: bool = False
    ) -> Posterior:
        most = min(most, self.limits.most - tree.topology.experts)
        if not leaves or most < 1:
            return tree
        splits = []
        own_rows = rows_reaching(self.problem, self.rows, tree, leaves)
        for leaf, rows in zip(leaves, own_rows, strict=True):
            alone = replace(self, rows=rows).settle(subtree(tree, leaf), 1)
            if peeling:
                pair = best_peeled_pair(self.problem, rows, self.rng)
            else:
                pair = best_brief_fit(self.problem, rows, [PAIR], self.rng)
            splits.append((pair.bound - alone.bound, leaf, pair.posterior))
        return _with_best(tree, splits, most)

    def _splittable(self, tree: Posterior) -> list[int]:
        depths = np.abs(tree.topology.sides).sum(0)
        return (tree.topology.gates + np.flatnonzero(depths < self.limits.deepest)).tolist()

    def _two_leaves(self, tree: Posterior) -> list[int]:
        return self.rng.permutation(self._splittable(tree))[:2].tolist()

    def _allows(self, tree: Posterior, node: int, shape: Topology) -> bool:
        """Whether that shape may take the place of the node's subtree."""
        around = reversed(tree.topology.surroundings[node])
        return self.limits.allows(reduce(Topology.join, around, shape))


def _with_best(tree: Posterior, scions: list[tuple[float, int, Posterior]], most: int) -> Posterior:
    """Of (gain, node, subtree): take the best even if it loses, and up to `most` that gain."""
    scions.sort(key=lambda scion: -scion[0])
    count = min(most, max(1, sum(gain > 0 for gain, _, _ in scions)))
    return edit(tree, replace={node: new for _, node, new in scions[:count]}) if scions else tree


def _small_subtrees(topology: Topology, most: int) -> list[int]:
    """The highest nodes, but for the root, with 2 to `most` experts below them."""
    sizes = np.array([below.experts for below in topology.subtrees])
    most = min(most, topology.experts - 1)
    below_large = topology.children[sizes[: topology.gates] > most].ravel()
    return [int(node) for node in below_large if 1 < sizes[node] <= most]
