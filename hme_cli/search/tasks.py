"""The pieces of work that a search for one tree hands out. Loads no compiled code."""

from dataclasses import dataclass
from typing import NamedTuple

from hme_cli.execution.tasks import Task, digest
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology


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
    climb: Floats  # the bounds on the way to `posterior`


@dataclass(frozen=True)
class Start(Task):
    """Run one start of one tree to the end of its last leg."""

    topology: Topology
    restart: int
    seed: int
    legs: tuple[Leg, ...]
    graft: Graft | None = None
    paused: Fit | None = None  # where the other legs ended; without it they are run again
    score_rows: int | None = None  # estimate the bound from so many rows, instead of scoring all

    @property
    def key(self) -> str:
        graft = self.graft and (self.graft.source, self.graft.node, str(self.graft.subtree))
        legs = [tuple(leg) for leg in self.legs]
        sample = [self.score_rows] if self.score_rows else []
        return digest("start", str(self.topology), self.restart, self.seed, legs, graft, *sample)

    @property
    def cost(self) -> int:
        before = self.paused.iterations if self.paused else 0
        rows, until = self.legs[-1]
        return rows * self.topology.experts * min(until - before + 4, 100)

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.search.fitting import run_start

        return run_start(problem, self)

    @property
    def tree(self) -> Topology:
        return self.topology

    @property
    def repeatable(self) -> bool:
        return True


@dataclass(frozen=True)
class GrowthRound(Task):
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
    metropolis: bool = False  # whether a change for the worse may be accepted

    @property
    def key(self) -> str:
        limits = self.min_experts, self.max_experts, self.max_depth
        kind = "metropolis" if self.metropolis else "growth"
        return digest(kind, self.chain, self.round, self.seed, self.rows, limits, self.source)

    @property
    def cost(self) -> int:
        return self.rows * self.posterior.topology.experts * 200

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.search.fitting import run_growth_round

        return run_growth_round(problem, self)


@dataclass(frozen=True)
class Polish(Task):
    """Carry a grown tree on toward convergence, on all rows."""

    rows: int
    until: int
    source: str  # the key of the task that made `paused`
    paused: Fit
    fitted: int  # how many rows `paused` was fitted to

    @property
    def key(self) -> str:
        return digest("polish", self.until, self.source)

    @property
    def cost(self) -> int:
        return self.rows * self.paused.posterior.topology.experts * 100

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.search.fitting import run_polish

        return run_polish(problem, self)
