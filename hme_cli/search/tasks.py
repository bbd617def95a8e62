"""The pieces of work that a search hands out, and what comes back. Loads no compiled code.

A task's outcome depends on the problem and on the task's `key` alone. That is why neither the
number of workers, nor a lost worker, nor a resumed run changes a result.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hme_cli.inference.state import Fit
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Posterior, Tree
from hme_cli.model.topology import Topology


class Outcome(NamedTuple):
    """Where a task ended. The `fit` and its `shares` are dropped once they are of no more use."""

    topology: Topology
    bound: float  # accurate, in float64, on all rows; −∞ after a numerical failure
    iterations: int = 0
    converged: bool = False
    fit: Fit | None = None
    shares: Floats | None = None

    @property
    def failed(self) -> bool:
        return self.bound == -math.inf

    def without_fit(self) -> "Outcome":
        return self._replace(fit=None, shares=None)

    def tree(self, weight: float) -> Tree:
        assert self.fit and self.shares is not None
        return Tree(self.fit.posterior, weight, self.bound, self.shares)


class Leg(NamedTuple):
    """A stretch of a start's iterations."""

    rows: int  # how many to fit: all, or a subsample
    until: int  # iterations, counted from the start's first


class Graft(NamedTuple):
    """A warm start: another start's fit, with the subtree at one node replaced or removed."""

    source: str  # the key of the task that made `posterior`
    posterior: Posterior
    node: int
    subtree: Topology | None


@dataclass(frozen=True)
class Start:
    """Run one start of one tree to the end of its last leg."""

    topology: Topology
    restart: int
    seed: int
    legs: tuple[Leg, ...]
    graft: Graft | None = None
    paused: Fit | None = None  # where the other legs ended; without it they are run again

    @property
    def key(self) -> str:
        graft = self.graft and (self.graft.source, self.graft.node, str(self.graft.subtree))
        legs = [tuple(leg) for leg in self.legs]
        return _digest("start", str(self.topology), self.restart, self.seed, legs, graft)

    @property
    def cost(self) -> int:
        """Roughly, in rows × experts × iterations."""
        before = self.paused.iterations if self.paused else 0
        rows, until = self.legs[-1]
        return rows * self.topology.experts * min(until - before, 100)


@dataclass(frozen=True)
class GrowthRound:
    """Split and prune one chain's tree once, and refit it."""

    chain: int
    round: int
    seed: int
    rows: int
    min_experts: int
    max_experts: int
    max_depth: int
    source: str  # the key of the task that made `posterior`
    posterior: Posterior

    @property
    def key(self) -> str:
        limits = self.min_experts, self.max_experts, self.max_depth
        return _digest("growth", self.chain, self.round, self.seed, self.rows, limits, self.source)

    @property
    def cost(self) -> int:
        return self.rows * self.posterior.topology.experts * 200


@dataclass(frozen=True)
class Polish:
    """Carry a grown tree on toward convergence, on all rows."""

    rows: int
    until: int
    source: str  # the key of the task that made `paused`
    paused: Fit
    subsampled: bool  # whether `paused` was fitted to fewer rows

    @property
    def key(self) -> str:
        return _digest("polish", self.until, self.source)

    @property
    def cost(self) -> int:
        return self.rows * self.paused.posterior.topology.experts * 100


class Recipe(NamedTuple):
    """How to make a tree of a forest."""

    experts: int
    boldness: int  # how many times each row is counted; more gives sharper, more varied trees


@dataclass(frozen=True)
class ForestTree:
    """Fit a member of the forest, or a trial of its recipe that leaves out one `fold` of rows."""

    recipe: Recipe
    number: int
    seed: int
    rows: int
    fold: int | None = None
    spread: float = 1.0  # a factor on every expert's predictive spread

    @property
    def key(self) -> str:
        return _digest("forest", tuple(self.recipe), self.number, self.seed, self.fold, self.spread)

    @property
    def cost(self) -> int:
        return self.rows * self.recipe.experts * 100


Task = Start | GrowthRound | Polish | ForestTree


def generator(*identity: object) -> np.random.Generator:
    """Random numbers that depend on `identity` and on nothing else."""
    return np.random.default_rng(int(_digest(*identity), 16))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
