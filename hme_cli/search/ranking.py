"""The record of every start, and the ranking that follows from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Literal, NamedTuple

import numpy as np

from hme_cli.inference.problem import Variant
from hme_cli.inference.state import Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.topology import Topology
from hme_cli.search.policy import HIT

Status = Literal["converged", "max_iterations", "stopped", "interrupted", "failed"]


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
    """One start, as far as it has got."""

    variant: Variant
    outcome: Outcome
    origin: object  # stands for the random start that it descends from
    parent: Entry | None = None
    coverage: float = 1.0  # the share of the rows that its bound is for
    status: Status = "interrupted"
    price: float = 0.0  # of its kind, in nats
    prelude: Floats = field(default_factory=lambda: np.empty(0))  # the climb that it took over

    @property
    def tree(self) -> Topology:
        return self.outcome.topology

    @property
    def climb(self) -> Floats:
        """The best bound so far at each iteration, through the fits that this one began from."""
        assert self.outcome.fit
        trace = self.outcome.fit.trace
        trace = trace[np.isfinite(trace)] if np.isfinite(trace).any() else np.zeros(1)
        # The optimiser climbs a quick estimate of the bound, perhaps on a sample.
        trace = (np.minimum(trace - trace[-1], 0) + self.outcome.bound) / self.coverage
        return np.maximum.accumulate(np.append(self.prelude[self.prelude <= trace[-1]], trace))

    def ancestry(self) -> Iterator[Entry]:
        entry: Entry | None = self
        while entry:
            yield entry
            entry = entry.parent

    def agrees_with(self, other: Entry) -> bool:
        """Whether they seem to be at one optimum."""
        kinds = {(e.variant.family, e.tree.experts, e.coverage) for e in (self, other)}
        return len(kinds) == 1 and abs(self.outcome.bound - other.outcome.bound) <= HIT

    def settle(self, max_iterations: int) -> None:
        if self.outcome.failed:
            self.status = "failed"
        elif self.outcome.converged:
            self.status = "converged"
        else:
            spent = self.outcome.iterations >= max_iterations
            self.status = "max_iterations" if spent else "stopped"


def is_reproduced(winner: Entry, entries: Iterable[Entry]) -> bool:
    """Whether a fit from another random start agrees. A lone expert's start is not random.

    On a long table it is enough that one agreed on a sample, if the tree has not changed since.
    """
    others = [entry for entry in entries if entry.origin != winner.origin]
    line = takewhile(lambda entry: entry.tree == winner.tree, winner.ancestry())
    on_samples = {entry.coverage: entry for entry in list(line)[::-1]}.values()
    return not winner.tree.gates or any(
        e.agrees_with(other) for e in on_samples for other in others
    )


class Standings:
    """The starts of one kind of model, in the order in which they were made."""

    def __init__(self, entries: Iterable[Entry], due: int, *, one_per_size: bool) -> None:
        """A tree with fewer starts than are `due` was given up on, unless two of them agree.

        Trees whose gates see no inputs say the same thing, and so are ranked `one_per_size`.
        """
        self._due = due
        self._entries: dict[Topology, list[Entry]] = defaultdict(list)
        for entry in entries:
            self._entries[entry.tree].append(entry)
        fitted = (e for own in self._entries.values() for e in own if e.outcome.fit)
        best: dict[object, Entry] = {}
        for entry in sorted(fitted, key=lambda entry: (-entry.outcome.bound, entry.tree)):
            if entry.coverage == 1:
                best.setdefault(entry.tree.experts if one_per_size else entry.tree, entry)
        self.winners: Sequence[Entry] = list(best.values())  # each tree's best, the best first

    def ranking(self) -> list[RankingRow]:
        deltas = np.array([e.outcome.bound - self.winners[0].outcome.bound for e in self.winners])
        weights = np.exp(deltas) / np.exp(deltas).sum()
        return [
            self._row(place + 1, entry, float(deltas[place]), float(weights[place]))
            for place, entry in enumerate(self.winners)
        ]

    def starts(self) -> Iterator[StartRow]:
        for tree in sorted(self._entries):
            for number, entry in enumerate(self._entries[tree]):
                outcome = entry.outcome
                bound = None if outcome.failed or entry.coverage < 1 else outcome.bound
                status = "failed" if outcome.failed else entry.status
                yield StartRow(str(tree), number, bound, outcome.iterations, status)

    def _row(self, rank: int, entry: Entry, delta: float, weight: float) -> RankingRow:
        outcome, tree, starts = entry.outcome, entry.tree, self._entries[entry.tree]
        assert outcome.fit
        neglected = rank > 1 and len(starts) < self._due and not is_reproduced(entry, starts)
        estimate = outcome.fit.posterior.blend is not None  # a blend has a set number of iterations
        return RankingRow(
            rank=rank,
            topology=str(tree),
            experts=tree.experts,
            depth=tree.depth,
            bound=outcome.bound,
            delta=delta,
            weight=weight,
            restarts=len(starts),
            hits=sum(e.outcome.bound >= outcome.bound - HIT for e in starts if e.coverage == 1),
            converged=outcome.converged,
            cut_short=not estimate and (neglected or entry.status in ("stopped", "interrupted")),
            estimate=estimate,
        )
