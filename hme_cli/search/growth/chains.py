"""Growing trees in several independent chains, greedily or by Metropolis's rule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from hme_cli.config.settings import SearchSettings
from hme_cli.errors import InputError
from hme_cli.execution.runner import Runner
from hme_cli.inference.problem import Problem
from hme_cli.limits import MAX_EXPERTS
from hme_cli.model.topology import EXPERT
from hme_cli.search.ranking import Entry, Standings
from hme_cli.search.schedule import STRIDE, subsample
from hme_cli.search.tasks import GrowthRound, Leg, Polish, Start

DEFAULT_MOST_EXPERTS = 128


class Patience(NamedTuple):
    """When a chain stops: after so many rounds in a row without a worthwhile gain."""

    leading: int
    trailing: int
    worthwhile: float  # nats per row, on top of one nat


PATIENCE = {"grow": Patience(3, 1, 0.01), "mcmc": Patience(12, 6, 0.001)}


@dataclass
class Chain:
    number: int
    head: Entry  # its best tree
    here: Entry  # the tree that its next round begins from
    rounds: int = 0
    idle_rounds: int = 0

    def consider(self, entry: Entry, min_experts: int, worthwhile: float, wanders: bool) -> None:
        gain = entry.outcome.bound - self.head.outcome.bound
        if self.head.outcome.topology.experts < min_experts and not entry.outcome.failed:
            gain = math.inf
        self.head = entry if gain > 0 else self.head
        self.here = entry if wanders and not entry.outcome.failed else self.head
        self.idle_rounds = 0 if gain > worthwhile else self.idle_rounds + 1
        self.rounds += 1


def size_limits(search: SearchSettings) -> tuple[int, int, int]:
    """The fewest experts, the most, and the greatest depth."""
    if search.topologies:
        raise InputError(
            f"--strategy {search.strategy} finds its own trees, so it cannot take --topology."
        )
    depth = MAX_EXPERTS if search.max_depth is None else min(search.max_depth, MAX_EXPERTS)
    most = min(search.max_experts or max(DEFAULT_MOST_EXPERTS, search.min_experts), 2**depth)
    if search.min_experts > most:
        raise InputError(
            f"--min-experts is {search.min_experts}, but the other limits allow only {most}."
        )
    return search.min_experts, most, depth


def grow(search: SearchSettings, runner: Runner, standings: Standings) -> None:
    problem, limits = runner.problem, size_limits(search)
    most_iterations = problem.inference.max_iterations

    def enter(entry: Entry) -> Entry:
        if entry.outcome.topology.experts >= search.min_experts:
            standings.add(entry)
        entry.settle(most_iterations)
        runner.watcher.step(standings.leader)
        return entry

    runner.watcher.stage("Growing", None)
    lone = Start(EXPERT, 0, search.seed, (Leg(len(problem), most_iterations),))
    (root,) = [enter(Entry(0, *result)) for result in runner.run([lone], need_fits=True)]
    if root.outcome.failed or limits[1] == 1:
        return
    chains = [Chain(number, root, root) for number in range(search.chains)]
    patience = PATIENCE[search.strategy]
    worthwhile = 1 + patience.worthwhile * problem.data.weights.sum()
    while active := list(_active(chains, patience)):
        tasks = [_next_round(problem, chain, search) for chain in active]
        for task, outcome in runner.run(sorted(tasks, key=lambda task: -task.cost)):
            chain, restart = chains[task.chain], task.round * len(chains) + task.chain + 1
            entry = enter(Entry(restart, task, outcome, prelude=chain.here.climb))
            chain.consider(entry, search.min_experts, worthwhile, task.metropolis)
    runner.watcher.stage("Polishing", None)
    _polish([*dict.fromkeys(chain.head for chain in _leaders(chains))], runner, standings)


def _leaders(chains: list[Chain]) -> list[Chain]:
    """The better half."""
    return sorted(chains, key=lambda chain: chain.head.standing)[: max(2, (len(chains) + 1) // 2)]


def _active(chains: list[Chain], patience: Patience) -> Iterator[Chain]:
    leaders = {chain.number for chain in _leaders(chains)}
    for chain in chains:
        if chain.idle_rounds < (patience.leading if chain.number in leaders else patience.trailing):
            yield chain


def _next_round(problem: Problem, chain: Chain, search: SearchSettings) -> GrowthRound:
    outcome = chain.here.outcome
    assert outcome.fit
    rows = subsample(problem, outcome.topology, 2)
    return GrowthRound(
        chain.number,
        chain.rounds,
        search.seed,
        rows,
        *size_limits(search),
        source=chain.here.task.key,
        posterior=outcome.fit.posterior,
        metropolis=search.strategy == "mcmc",
    )


def _polish(field: list[Entry], runner: Runner, standings: Standings) -> None:
    problem = runner.problem
    most = problem.inference.max_iterations
    while field := [entry for entry in field if entry.status == "stopped"]:
        entries = {}
        for entry in field:
            assert entry.outcome.fit and isinstance(entry.task, GrowthRound | Polish)
            until = min(most, entry.outcome.iterations + 4 * STRIDE)
            task = Polish(len(problem), until, entry.task.key, entry.outcome.fit, entry.task.rows)
            entries[task.key] = entry, task
        for task, outcome in runner.run([task for _, task in entries.values()]):
            entry = entries[task.key][0]
            standings.update(entry, task, outcome).settle(most)
            runner.watcher.step(standings.leader)
