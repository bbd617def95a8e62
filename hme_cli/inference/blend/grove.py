"""A sum of small trees of one shape, and the single tree that says the same.

One tree makes every input interact with those above it. A sum of small ones can also learn effects
that merely add up, each from all the rows. Joined under gates that have no weights, and so halve
every row, the small trees are an ordinary blend, once their experts are scaled up to match.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.topology import Topology


@dataclass(frozen=True)
class Grove:
    """Its nodes are numbered with every tree's first, then every tree's second, and so on."""

    tree: Topology
    trees: int = 1

    @property
    def gates(self) -> int:
        return self.trees * self.tree.gates

    @property
    def experts(self) -> int:
        return self.trees * self.tree.experts

    @cached_property
    def whole(self) -> Topology:
        return Topology(str(Topology.balanced(self.trees)).replace("E", str(self.tree)))

    @cached_property
    def gate_places(self) -> Integers:
        """Each gate's number in the whole."""
        below = np.abs(self.whole.sides).sum(1)
        return np.flatnonzero(below <= self.tree.experts).reshape(self.trees, -1).T.ravel()

    @cached_property
    def expert_order(self) -> Integers:
        """For each expert of the whole, its number here."""
        return np.arange(self.experts).reshape(-1, self.trees).T.ravel()

    @cached_property
    def shares(self) -> Floats:
        """For each expert of the whole, the part of a row that reaches its small tree."""
        depths = np.abs(Topology.balanced(self.trees).sides).sum(0)
        return np.repeat(0.5**depths, self.tree.experts)
