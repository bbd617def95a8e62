"""Improving fits by moves. A chain is the line of fits that descend from one random start."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice, pairwise
from typing import NamedTuple

from hme_cli.execution.tasks import generator
from hme_cli.search.policy import FACTOR, HIT, MARGIN
from hme_cli.search.race import Heat, Race
from hme_cli.search.ranking import Entry
from hme_cli.search.starts import MOVES
from hme_cli.search.trees import Limits


class Temper(NamedTuple):
    patience: int  # rounds of all the moves without a worthwhile gain, which end a chain
    worthwhile: float  # nats a row, on top of one nat
    temperature: float  # a move that loses Δ nats is taken with probability exp(−Δ / this)


TEMPERS = {
    "exhaustive": Temper(1, 0, 2),
    "grow": Temper(3, 0.005, 0),
    "mcmc": Temper(5, 0.001, 1),
}


@dataclass
class Chain:
    head: Entry  # its best fit
    here: Entry  # the one that the next moves begin from
    record: float  # its merit at the last worthwhile gain
    idle: int = 0  # moves since
    agenda: Iterator[str] = field(default_factory=lambda: cycle(MOVES))


class Chains:
    def __init__(self, race: Race) -> None:
        self._race, self._chains, self._steps = race, dict[object, Chain](), 0
        self._sizes: set[int] = set()  # that a chain has begun from
        self._patience, worthwhile, self._temperature = TEMPERS[race.search.strategy]
        self._worthwhile = HIT + worthwhile * race.coverage * race.problem.data.weights.sum()

    def open(self, heads: Sequence[Entry], in_doubt: bool) -> Iterator[Chain]:
        """From each origin's best fit, the best first: the chains that have patience left.

        While the leader is `in_doubt`, the best chains never tire. After that, a new chain must be
        near it, or the first of a size up to twice its own.
        """
        race, leader = self._race, heads[0]
        distinct = (e for ahead, e in pairwise(heads) if not e.agrees_with(ahead))
        for rank, head in enumerate([leader, *distinct]):
            merit, size = race.merit(head), head.tree.experts
            if head.origin not in self._chains:
                new_size = size not in self._sizes and size <= 2 * leader.tree.experts
                if not (in_doubt or new_size or merit > race.merit(leader) - MARGIN):
                    continue
                self._sizes.add(size)
                self._chains[head.origin] = Chain(head, head, merit)
            chain = self._chains[head.origin]
            if merit > chain.record + self._worthwhile:
                chain.record, chain.idle = merit, 0
                if size > chain.head.tree.experts:  # splitting pays, and comes first
                    chain.agenda = cycle(MOVES)
            if not head.agrees_with(chain.head) or chain.here is chain.head:
                chain.here = head
            chain.head = head
            tireless = in_doubt and 2 * rank < race.search.chains
            if tireless or chain.idle < self._patience * len(MOVES) * (1 if rank else FACTOR):
                yield chain

    def step(self, chains: Sequence[Chain], limits: Limits, beside: Sequence[Heat]) -> None:
        """Race a few moves of each."""
        race, heats = self._race, []
        for chain in chains:
            self._steps += 1
            moves = enumerate(islice(chain.agenda, FACTOR), FACTOR * self._steps)
            entries = [race.moved(chain.here, move, number, limits) for number, move in moves]
            slack = generator(race.search.seed, "slack", self._steps).exponential(self._temperature)
            heats.append(Heat(entries, race.merit(chain.here) - slack))
        race.run([*heats, *beside])
        for chain, heat in zip(chains, heats, strict=True):
            chain.idle += len(heat.entries)
            taken = (e for e in heat.entries if race.merit(e) > heat.record)
            others = (
                e for e in taken if not e.agrees_with(chain.here) or e.tree != chain.here.tree
            )
            chain.here = max(others, key=race.merit, default=chain.here)
