"""Trying every tree: a wave of random starts, then waves that begin from the best fits so far."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from hme_cli.config.settings import SearchSettings
from hme_cli.errors import InputError
from hme_cli.execution.runner import Runner
from hme_cli.execution.tasks import generator
from hme_cli.model.enumeration import topologies
from hme_cli.model.topology import Topology
from hme_cli.search.racing import carry_on, race, steps_in_race
from hme_cli.search.ranking import Entry, Standings
from hme_cli.search.schedule import STRIDE, race_legs
from hme_cli.search.tasks import Leg, Start
from hme_cli.search.warm_starts import WarmStartIndex

DEFAULT_DEPTH = 3
# The wave of each restart number, repeating. More restarts thus leave the earlier ones as they are.
WAVES = (0, 0, 0, 1, 2)
TREES_AT_ONCE = 64  # bounds the number of fits in memory


def candidates(search: SearchSettings) -> list[Topology]:
    """The trees to try, smallest first."""
    if search.topologies:
        return sorted({Topology.parse(text) for text in search.topologies})
    depth = depth_limit(search)
    if trees := topologies(depth, search.min_experts, search.max_experts):
        return trees
    limits = {"--max-experts": search.max_experts, "--max-depth": depth}
    within = " and ".join(f"{flag} {n}" for flag, n in limits.items() if n is not None)
    raise InputError(f"No tree has --min-experts {search.min_experts} within {within}.")


def depth_limit(search: SearchSettings) -> int | None:
    unlimited = search.max_depth is None and search.max_experts is None
    return DEFAULT_DEPTH if unlimited else search.max_depth


def try_all(search: SearchSettings, runner: Runner, standings: Standings) -> None:
    problem, trees, waves = runner.problem, candidates(search), _waves(search)
    plans = [
        {tree: race_legs(problem, tree, racing=search.racing, warm=wave > 0) for tree in trees}
        for wave in range(len(waves))
    ]
    steps = sum(
        steps_in_race(len(restarts), len(legs))
        for restarts, plan in zip(waves, plans, strict=True)
        for legs in plan.values()
    )
    runner.watcher.stage("Fitting", steps)
    for restarts, plan in zip(waves, plans, strict=True):
        index = WarmStartIndex(standings.winners())
        for first in range(0, len(trees), TREES_AT_ONCE):
            legs = {tree: plan[tree] for tree in trees[first : first + TREES_AT_ONCE]}
            race(list(_starts(legs, restarts, search.seed, index)), legs, runner, standings)
            _recover_winners(list(legs), runner, standings)
    _finish(trees, runner, standings)


def _waves(search: SearchSettings) -> list[list[int]]:
    pattern = WAVES if search.warm_starts else (0,)
    waves: dict[int, list[int]] = {}
    for restart in range(search.restarts):
        waves.setdefault(pattern[restart % len(pattern)], []).append(restart)
    return list(waves.values())


def _starts(
    legs: dict[Topology, list[Leg]], restarts: list[int], seed: int, index: WarmStartIndex
) -> Iterator[Start]:
    """One start of every tree before the next of any, so that a search cut short is fair."""
    for restart in restarts:
        for tree in reversed(legs):
            graft = (
                index.graft(tree, generator(seed, str(tree), restart, "graft")) if index else None
            )
            yield Start(tree, restart, seed, (legs[tree][0],), graft)


def _recover_winners(trees: Sequence[Topology], runner: Runner, standings: Standings) -> None:
    """Run again any tree's best start whose fit the journal did not keep."""
    best = [standings.best(tree) for tree in trees]
    lost = {e.task.key: e for e in best if not e.outcome.fit and not e.outcome.failed}
    for task, outcome in runner.run([entry.task for entry in lost.values()], need_fits=True):
        standings.update(lost[task.key], task, outcome)


def _finish(trees: Sequence[Topology], runner: Runner, standings: Standings) -> None:
    """Run on all rows, to the end, any start that was stopped and yet leads its tree."""
    problem = runner.problem
    most = problem.inference.max_iterations
    each = 2 if len(trees) == 1 else 1  # work for two cores
    runner.watcher.stage("Finishing", None)
    field: list[Entry] = []
    while field := field or [
        e for t in trees for e in _stopped_leaders(standings.entries[t], each)
    ]:
        for entry in field:
            entry.status = "interrupted"
        legs = {e: Leg(len(problem), min(most, e.outcome.iterations + STRIDE)) for e in field}
        carry_on(legs, runner, standings)
        for entry in field:
            entry.settle(most)
        field = [entry for entry in field if entry.status == "stopped"]
    _recover_winners(trees, runner, standings)


def _stopped_leaders(entries: list[Entry], subsampled: int) -> list[Entry]:
    """Those ahead of every finished start. If none has finished, the first `subsampled`."""
    order = sorted((e for e in entries if not e.outcome.failed), key=lambda e: e.standing)
    leaders = list(takewhile(lambda entry: entry.status == "stopped", order))
    return leaders[:subsampled] if leaders == order else leaders
