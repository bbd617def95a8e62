"""The record of every start, and the ranking that follows from it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from hme_cli.execution.tasks import Task
from hme_cli.inference.state import Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.topology import Topology
from hme_cli.search.tasks import Start

Status = Literal["converged", "max_iterations", "stopped", "interrupted", "failed"]

HIT = 1.0  # nats


class StartRow(NamedTuple):
    """A row of runs.csv."""

    topology: str
    restart: int
    bound: float | None  # None if it failed, or was never scored on all rows
    iterations: int
    status: Status


class RankingRow(NamedTuple):
    """A row of ranking.csv. Old pickles hold these, so a new field goes last, with a default."""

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
    cut_short: bool = False  # the search gave up on this tree, so more work might raise its bound
    estimate: bool = False  # `bound` is Laplace's estimate of the evidence, and not a bound


@dataclass(eq=False)
class Entry:
    """One start, as far as it has got. It counts as interrupted until it is settled."""

    restart: int
    task: Task
    outcome: Outcome
    status: Status = "interrupted"
    gain: float = math.inf  # in its last leg, where that is known
    prelude: Floats = field(default_factory=lambda: np.empty(0))  # the climb that it took over

    @property
    def estimated(self) -> bool:
        """Whether its bound was worked out on a sample. It is then never reported."""
        return isinstance(self.task, Start) and self.task.score_rows is not None

    @property
    def standing(self) -> tuple[bool, float, int]:
        """Sorts the best first, and ties the same way whichever finished first."""
        return self.estimated or self.outcome.failed, -self.outcome.bound, self.restart

    @property
    def climb(self) -> Floats:
        """The best bound so far at each iteration, through the fits that this one began from."""
        assert self.outcome.fit
        graft = self.task.graft if isinstance(self.task, Start) else None
        earlier, trace = graft.climb if graft else self.prelude, self.outcome.fit.trace
        if not len(trace := trace[np.isfinite(trace)]):
            return np.array([self.outcome.bound])
        # The optimiser climbs a quick estimate of the bound, perhaps on a sample.
        trace = np.minimum(trace - trace[-1], 0) + self.outcome.bound
        if len(earlier) and earlier[-1] > trace[-1]:
            earlier = earlier[earlier < trace[0]]
        return np.maximum.accumulate(np.concatenate([earlier, trace]))

    def settle(self, max_iterations: int) -> None:
        if self.outcome.failed:
            self.status = "failed"
        elif self.outcome.converged:
            self.status = "converged"
        else:
            spent = self.outcome.iterations >= max_iterations
            self.status = "max_iterations" if spent else "stopped"


class Standings:
    def __init__(self, *, one_per_size: bool = False) -> None:
        """Trees whose gates see no inputs say the same thing, and so are ranked `one_per_size`."""
        self.one_per_size = one_per_size
        self.entries: dict[Topology, list[Entry]] = defaultdict(list)
        self._best: dict[Topology, Entry] = {}  # as last worked out, unless it has changed since
        self.cut_short: set[Topology] = set()
        self.provisional: Entry | None = None  # stands for its tree while that has only estimates
        self.leader: Outcome | None = None  # the best so far, for a progress display

    def add(self, entry: Entry) -> Entry:
        self.entries[entry.outcome.topology].append(entry)
        self._note(entry.outcome)
        return entry

    def update(self, entry: Entry, task: Task, outcome: Outcome) -> Entry:
        was_estimated, before = entry.estimated, entry.outcome.bound
        entry.task, entry.outcome = task, outcome
        entry.gain = outcome.bound - before if entry.estimated == was_estimated else math.inf
        self._note(outcome)
        return entry

    def best(self, topology: Topology) -> Entry:
        if topology not in self._best:
            self._best[topology] = min(self.entries[topology], key=lambda entry: entry.standing)
        return self._best[topology]

    def best_bound(self) -> float:
        """An estimate only while no start has a bound on all rows."""
        return min(map(self.best, self.entries), key=lambda entry: entry.standing).outcome.bound

    def leaders(self) -> list[Entry]:
        """Each architecture's best start among those whose fit is at hand, best first."""
        return _best_of_each(e for entries in self.entries.values() for e in entries)

    def winners(self) -> list[Entry]:
        """The leaders that can be reported."""
        winners = [entry for entry in self.leaders() if not entry.estimated]
        ranked = {entry.outcome.topology for entry in winners}
        if self.provisional and self.provisional.outcome.topology not in ranked:
            winners = _best_of_each([*winners, self.provisional])
        if not self.one_per_size:
            return winners
        best = {entry.outcome.topology.experts: entry for entry in reversed(winners)}
        return [entry for entry in winners if best[entry.outcome.topology.experts] is entry]

    def ranking(self) -> list[RankingRow]:
        winners = self.winners()
        deltas = np.array([entry.outcome.bound - winners[0].outcome.bound for entry in winners])
        weights = np.exp(deltas) / np.exp(deltas).sum()
        return [
            self._row(place + 1, entry, float(deltas[place]), float(weights[place]))
            for place, entry in enumerate(winners)
        ]

    def starts(self) -> Iterator[StartRow]:
        for topology in sorted(self.entries):
            for entry in sorted(self.entries[topology], key=lambda entry: entry.restart):
                outcome = entry.outcome
                bound = None if outcome.failed or entry.estimated else outcome.bound
                status = "failed" if outcome.failed else entry.status
                yield StartRow(str(topology), entry.restart, bound, outcome.iterations, status)

    def _row(self, rank: int, entry: Entry, delta: float, weight: float) -> RankingRow:
        outcome, topology = entry.outcome, entry.outcome.topology
        assert outcome.fit
        starts = self.entries.get(topology, [entry])
        hits = sum(e.outcome.bound >= outcome.bound - HIT for e in starts if not e.estimated)
        return RankingRow(
            rank=rank,
            topology=str(topology),
            experts=topology.experts,
            depth=topology.depth,
            bound=outcome.bound,
            delta=delta,
            weight=weight,
            restarts=len(starts),
            hits=max(hits, 1),
            converged=outcome.converged,
            cut_short=topology in self.cut_short or entry.status in ("stopped", "interrupted"),
            estimate=outcome.fit.posterior.blend is not None,
        )

    def _note(self, outcome: Outcome) -> None:
        self._best.pop(outcome.topology, None)
        if outcome.bound > (self.leader.bound if self.leader else -math.inf):
            self.leader = outcome


def _best_of_each(entries: Iterable[Entry]) -> list[Entry]:
    best: dict[Topology, Entry] = {}
    for entry in sorted((e for e in entries if e.outcome.fit), key=lambda e: e.standing):
        best.setdefault(entry.outcome.topology, entry)
    return sorted(best.values(), key=lambda entry: (-entry.outcome.bound, entry.outcome.topology))
