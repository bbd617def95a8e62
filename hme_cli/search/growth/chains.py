"""Growing trees greedily, in several independent chains."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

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
PATIENCE = 3  # rounds in a row without a worthwhile gain
WORTHWHILE_GAIN = 0.01  # nats per row, on top of one nat


@dataclass
class Chain:
    number: int
    head: Entry  # its best tree
    rounds: int = 0
    idle_rounds: int = 0

    def consider(self, entry: Entry, min_experts: int, worthwhile: float) -> None:
        gain = entry.outcome.bound - self.head.outcome.bound
        if self.head.outcome.topology.experts < min_experts and not entry.outcome.failed:
            gain = math.inf
        self.head = entry if gain > 0 else self.head
        self.idle_rounds = 0 if gain > worthwhile else self.idle_rounds + 1
        self.rounds += 1


def size_limits(search: SearchSettings) -> tuple[int, int, int]:
    """The fewest experts, the most, and the greatest depth."""
    if search.topologies:
        raise InputError("--strategy grow finds its own trees, so it cannot take --topology.")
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
    chains = [Chain(number, root) for number in range(search.chains)]
    worthwhile = 1 + WORTHWHILE_GAIN * problem.weights.sum()
    while active := list(_active(chains)):
        tasks = [_next_round(problem, chain, search.seed, limits) for chain in active]
        for task, outcome in runner.run(sorted(tasks, key=lambda task: -task.cost)):
            entry = enter(Entry(task.round * len(chains) + task.chain + 1, task, outcome))
            chains[task.chain].consider(entry, search.min_experts, worthwhile)
    runner.watcher.stage("Polishing", None)
    _polish([*dict.fromkeys(chain.head for chain in _leaders(chains))], runner, standings)


def _leaders(chains: list[Chain]) -> list[Chain]:
    """The better half."""
    return sorted(chains, key=lambda chain: chain.head.standing)[: max(2, (len(chains) + 1) // 2)]


def _active(chains: list[Chain]) -> Iterator[Chain]:
    """The chains that trail get only one chance."""
    leaders = {chain.number for chain in _leaders(chains)}
    return (c for c in chains if c.idle_rounds < (PATIENCE if c.number in leaders else 1))


def _next_round(
    problem: Problem, chain: Chain, seed: int, limits: tuple[int, int, int]
) -> GrowthRound:
    outcome = chain.head.outcome
    assert outcome.fit
    rows = subsample(problem, outcome.topology, 2)
    source = chain.head.task.key
    return GrowthRound(
        chain.number, chain.rounds, seed, rows, *limits, source, outcome.fit.posterior
    )


def _polish(field: list[Entry], runner: Runner, standings: Standings) -> None:
    problem = runner.problem
    most = problem.inference.max_iterations
    while field := [entry for entry in field if entry.status == "stopped"]:
        entries = {}
        for entry in field:
            assert entry.outcome.fit and isinstance(entry.task, GrowthRound | Polish)
            until = min(most, entry.outcome.iterations + 4 * STRIDE)
            subsampled = entry.task.rows < len(problem)
            task = Polish(len(problem), until, entry.task.key, entry.outcome.fit, subsampled)
            entries[task.key] = entry, task
        for task, outcome in runner.run([task for _, task in entries.values()]):
            entry = entries[task.key][0]
            standings.update(entry, task, outcome).settle(most)
            runner.watcher.step(standings.leader)
