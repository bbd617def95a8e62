"""The record of every start, and the ranking that follows from it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hme_cli.execution.tasks import Task
from hme_cli.inference.state import Outcome
from hme_cli.model.topology import Topology

Status = Literal["converged", "max_iterations", "stopped", "interrupted", "failed"]

HIT = 1.0  # nats


class StartRow(NamedTuple):
    """A row of runs.csv."""

    topology: str
    restart: int
    bound: float | None
    iterations: int
    status: Status


class RankingRow(NamedTuple):
    """A row of ranking.csv."""

    rank: int
    topology: str
    experts: int
    depth: int
    bound: float
    delta: float
    weight: float
    restarts: int
    hits: int
    converged: bool


@dataclass(eq=False)
class Entry:
    """One start, as far as it has got. It counts as interrupted until it is settled."""

    restart: int
    task: Task
    outcome: Outcome
    status: Status = "interrupted"

    @property
    def standing(self) -> tuple[float, int]:
        """Sorts the best first, and ties the same way whichever finished first."""
        return -self.outcome.bound, self.restart

    def settle(self, max_iterations: int) -> None:
        if self.outcome.failed:
            self.status = "failed"
        elif self.outcome.converged:
            self.status = "converged"
        else:
            spent = self.outcome.iterations >= max_iterations
            self.status = "max_iterations" if spent else "stopped"


class Standings:
    def __init__(self) -> None:
        self.entries: dict[Topology, list[Entry]] = defaultdict(list)
        self.leader: Outcome | None = None  # the best so far, for a progress display

    def add(self, entry: Entry) -> Entry:
        self.entries[entry.outcome.topology].append(entry)
        return self.update(entry, entry.task, entry.outcome)

    def update(self, entry: Entry, task: Task, outcome: Outcome) -> Entry:
        entry.task, entry.outcome = task, outcome
        if outcome.bound > (self.leader.bound if self.leader else -math.inf):
            self.leader = outcome
        return entry

    def best(self, topology: Topology) -> Entry:
        return min(self.entries[topology], key=lambda entry: entry.standing)

    def winners(self) -> list[Entry]:
        """Each architecture's best start among those whose fit is at hand, best first."""
        fitted = ([e for e in entries if e.outcome.fit] for entries in self.entries.values())
        winners = [min(entries, key=lambda e: e.standing) for entries in fitted if entries]
        return sorted(winners, key=lambda entry: (-entry.outcome.bound, entry.outcome.topology))

    def ranking(self) -> list[RankingRow]:
        outcomes = [entry.outcome for entry in self.winners()]
        deltas = np.array([outcome.bound - outcomes[0].bound for outcome in outcomes])
        weights = np.exp(deltas) / np.exp(deltas).sum()
        return [
            RankingRow(
                rank=place + 1,
                topology=str(topology),
                experts=topology.experts,
                depth=topology.depth,
                bound=bound,
                delta=float(deltas[place]),
                weight=float(weights[place]),
                restarts=len(self.entries[topology]),
                hits=sum(e.outcome.bound >= bound - HIT for e in self.entries[topology]),
                converged=converged,
            )
            for place, (topology, bound, _, converged, *_) in enumerate(outcomes)
        ]

    def starts(self) -> Iterator[StartRow]:
        for topology in sorted(self.entries):
            for entry in sorted(self.entries[topology], key=lambda entry: entry.restart):
                outcome = entry.outcome
                bound = None if outcome.failed else outcome.bound
                status = "failed" if outcome.failed else entry.status
                yield StartRow(str(topology), entry.restart, bound, outcome.iterations, status)
