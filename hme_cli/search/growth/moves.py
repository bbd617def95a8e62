"""Ways to change a fitted tree. Each fits only what it changes, and only to the rows concerned.

A move that does not apply returns the tree that it was given.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hme_cli.inference.fit import advance
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.starts import blank_posterior, warm_start
from hme_cli.inference.state import Fit
from hme_cli.model.arrays import Floats
from hme_cli.model.editing import edit, subtree
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import EXPERT, Topology
from hme_cli.search.growth.local_fit import best_brief_fit, rows_reaching

PAIR, TRIPLE = Topology.balanced(2), Topology.balanced(3)
TRIAL, BRIEF, REFIT = 12, 15, 120  # iterations
OPTIMISM = 32  # iterations at its present pace in which a fit must be able to catch up
LARGEST_RESEEDED = 14  # experts
LARGEST_REGROWN = 24


@dataclass(frozen=True)
class Moves:
    problem: Problem
    rows: Rows
    rng: np.random.Generator
    max_experts: int
    max_depth: int

    def split_best(self, tree: Posterior, least: int = 1) -> Posterior:
        """Split up to half of the leaves: those whose own rows gain most from two experts."""
        return self._split(
            tree, self._splittable(tree), least, math.ceil(tree.topology.experts / 2)
        )

    def split_one(self, tree: Posterior) -> Posterior:
        return self._split(tree, self.rng.permutation(self._splittable(tree))[:4].tolist(), 1, 1)

    def weed(self, tree: Posterior) -> Posterior:
        """Remove every leaf that owns less than half a row."""
        owned = self._owned(tree)
        idle = tree.topology.gates + np.flatnonzero(owned < min(0.5, owned.max()))
        return edit(tree, remove=idle.tolist()) if len(idle) else tree

    def prune(self, tree: Posterior) -> Posterior:
        """Remove the least missed of some leaves, among which is the one that owns fewest rows."""
        topology = tree.topology
        if not topology.gates:
            return tree
        idlest = self._owned(tree).argmin()
        drawn = self.rng.permutation(topology.experts)[: min(12, topology.experts // 2)]
        options = (edit(tree, remove=[topology.gates + int(e)]) for e in sorted({idlest, *drawn}))
        return max(options, key=lambda option: self.settle(option, 1).bound)

    def transplant(self, tree: Posterior) -> Posterior:
        """Move an expert from where it is least needed to where it is wanted."""
        return self.split_one(self.prune(tree))

    def reseed(self, tree: Posterior) -> Posterior:
        """Cut the tree into small subtrees, and replace each that a random one can beat."""
        scions = {}
        nodes = _small_subtrees(tree.topology, int(self.rng.integers(3, LARGEST_RESEEDED + 1)))
        own_rows = rows_reaching(self.problem, self.rows, tree, nodes)
        for node, rows in zip(nodes, own_rows, strict=True):
            local = replace(self, rows=rows)
            old = local.settle(subtree(tree, node), 4)
            sizes = max(old.posterior.topology.experts, 3) + self.rng.integers(-1, 2, 4)
            shapes = [Topology.random(int(size), self.rng) for size in sizes]
            rival = best_brief_fit(self.problem, rows, shapes, BRIEF, self.rng)
            if (new := local.refit(rival.posterior, old.bound)).bound > old.bound:
                scions[node] = new.posterior
        return edit(tree, replace=scions) if scions else tree

    def regrow(self, tree: Posterior) -> Posterior:
        """Cut a subtree back, and grow it again by greedy splits."""
        below = tree.topology.subtrees
        nodes = [n for n in range(1, len(below)) if 3 <= below[n].experts <= LARGEST_REGROWN]
        if not nodes:
            return tree
        node = int(self.rng.choice(nodes))
        (rows,) = rows_reaching(self.problem, self.rows, tree, [node])
        local = replace(
            self,
            rows=rows,
            max_experts=self.max_experts - tree.topology.experts + below[node].experts,
            max_depth=self.max_depth - len(tree.topology.surroundings[node]),
        )
        best = best_brief_fit(self.problem, rows, [PAIR], BRIEF, self.rng)
        while (larger := local.split_best(best.posterior)) is not best.posterior:
            if (fit := local.settle(larger, BRIEF)).bound <= best.bound:
                break
            best = fit
        return edit(tree, replace={node: best.posterior})

    def rotate(self, tree: Posterior) -> Posterior:
        """Turn ((AB)C) into (A(BC)), and fit the two gates to where the rows go now."""
        children = tree.topology.children
        nested = np.argwhere(children < len(children))
        if not len(nested):
            return tree
        gate, side = nested[self.rng.integers(len(nested))].tolist()
        a, b, c = *self.rng.permutation(children[children[gate, side]]), children[gate, 1 - side]
        (rows,) = rows_reaching(self.problem, self.rows, tree, [gate])
        reaches = Objective(self.problem, tree.topology, rows).reaches(tree)
        to_a, to_b, to_c = np.hstack([reach[[a, b, c]] for reach in reaches]) + 1e-12
        branch = np.array([to_a / (to_a + to_b + to_c), to_b / (to_b + to_c)])
        objective, top = (
            Objective(self.problem, TRIPLE, rows),
            blank_posterior(self.problem, TRIPLE),
        )
        for _ in range(8):
            top = objective.update(objective.evaluate_given(top, branch))
        leaves = {TRIPLE.gates + k: subtree(tree, node) for k, node in enumerate((a, b, c))}
        return edit(tree, replace={gate: edit(top, replace=leaves)})

    def settle(self, tree: Posterior, iterations: int) -> Fit:
        """Refit the whole of a changed tree."""
        objective = Objective(self.problem, tree.topology, self.rows)
        iterations = min(iterations, self.problem.inference.max_iterations)
        return advance(objective, warm_start(objective, tree), iterations)

    def refit(self, tree: Posterior, rival: float) -> Fit:
        """Iterate until float32 gains no more, or there is no hope of passing the `rival` bound."""
        most = min(REFIT, self.problem.inference.max_iterations)
        objective, fit = Objective(self.problem, tree.topology, self.rows), self.settle(tree, BRIEF)
        while fit.iterations < most and fit.float32:
            pace = (fit.trace[-1] - fit.trace[-5]) / 4
            if fit.bound + OPTIMISM * pace < rival:
                break
            fit = advance(objective, fit, min(most, fit.iterations + BRIEF))
        return fit

    def _split(self, tree: Posterior, leaves: Sequence[int], least: int, most: int) -> Posterior:
        """Split the `least` best leaves even if they lose, and up to `most` in all that gain."""
        most = min(most, self.max_experts - tree.topology.experts)
        if not leaves or most < 1:
            return tree
        splits = []
        own_rows = rows_reaching(self.problem, self.rows, tree, leaves)
        for leaf, rows in zip(leaves, own_rows, strict=True):
            alone = best_brief_fit(self.problem, rows, [EXPERT], 4, self.rng)
            pair = best_brief_fit(self.problem, rows, [PAIR] * 2, TRIAL, self.rng)
            splits.append((pair.bound - alone.bound, leaf, pair.posterior))
        splits.sort(key=lambda split: -split[0])
        count = min(most, max(least, sum(gain > 0 for gain, _, _ in splits)))
        return edit(tree, replace={leaf: pair for _, leaf, pair in splits[:count]})

    def _splittable(self, tree: Posterior) -> list[int]:
        depths = np.abs(tree.topology.sides).sum(0)
        return (tree.topology.gates + np.flatnonzero(depths < self.max_depth)).tolist()

    def _owned(self, tree: Posterior) -> Floats:
        objective = Objective(self.problem, tree.topology, self.rows)
        return objective.evaluate(tree, objective.branch_for(tree), float32=True).owned


def _small_subtrees(topology: Topology, most: int) -> list[int]:
    """The highest nodes with 2 to `most` experts below them; or the root, if it is small."""
    sizes = np.array([below.experts for below in topology.subtrees])
    below_large = topology.children[sizes[: topology.gates] > most].ravel()
    return [int(node) for node in below_large if 1 < sizes[node] <= most] or [0]
