"""Trying every tree: a wave of random starts, then waves that begin from the best fits so far."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from hme_cli.config.settings import SearchSettings
from hme_cli.errors import InputError
from hme_cli.model.enumeration import topologies
from hme_cli.model.topology import Topology
from hme_cli.search.kinship import Kin
from hme_cli.search.racing import carry_on, race, steps_in_race
from hme_cli.search.runner import Runner
from hme_cli.search.schedule import STRIDE, race_legs
from hme_cli.search.tally import Entry, Tally
from hme_cli.search.tasks import Leg, Start, generator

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


def try_all(search: SearchSettings, runner: Runner, tally: Tally) -> None:
    problem, trees, waves = runner.workers.problem, candidates(search), _waves(search)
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
        kin = Kin(tally.winners())
        for first in range(0, len(trees), TREES_AT_ONCE):
            legs = {tree: plan[tree] for tree in trees[first : first + TREES_AT_ONCE]}
            race(list(_starts(legs, restarts, search.seed, kin)), legs, runner, tally)
            _recover_winners(list(legs), runner, tally)
    _finish(trees, runner, tally)


def _waves(search: SearchSettings) -> list[list[int]]:
    pattern = WAVES if search.warm_starts else (0,)
    waves: dict[int, list[int]] = {}
    for restart in range(search.restarts):
        waves.setdefault(pattern[restart % len(pattern)], []).append(restart)
    return list(waves.values())


def _starts(
    legs: dict[Topology, list[Leg]], restarts: list[int], seed: int, kin: Kin
) -> Iterator[Start]:
    """One start of every tree before the next of any, so that a search cut short is fair."""
    for restart in restarts:
        for tree in reversed(legs):
            graft = kin.graft(tree, generator(seed, str(tree), restart, "graft")) if kin else None
            yield Start(tree, restart, seed, (legs[tree][0],), graft)


def _recover_winners(trees: Sequence[Topology], runner: Runner, tally: Tally) -> None:
    """Run again any tree's best start whose fit the journal did not keep."""
    best = [tally.best(tree) for tree in trees]
    lost = {e.task.key: e for e in best if not e.outcome.fit and not e.outcome.failed}
    for task, outcome in runner.run([entry.task for entry in lost.values()], need_fits=True):
        tally.update(lost[task.key], task, outcome)


def _finish(trees: Sequence[Topology], runner: Runner, tally: Tally) -> None:
    """Run on all rows, to the end, any start that was stopped and yet leads its tree."""
    problem = runner.workers.problem
    most = problem.inference.max_iterations
    each = 2 if len(trees) == 1 else 1  # work for two cores
    runner.watcher.stage("Finishing", None)
    field: list[Entry] = []
    while field := field or [e for t in trees for e in _stopped_leaders(tally.entries[t], each)]:
        for entry in field:
            entry.status = "interrupted"
        legs = {e: Leg(len(problem), min(most, e.outcome.iterations + STRIDE)) for e in field}
        carry_on(legs, runner, tally)
        for entry in field:
            entry.settle(most)
        field = [entry for entry in field if entry.status == "stopped"]
    _recover_winners(trees, runner, tally)


def _stopped_leaders(entries: list[Entry], subsampled: int) -> list[Entry]:
    """Those ahead of every finished start. If none has finished, the first `subsampled`."""
    order = sorted((e for e in entries if not e.outcome.failed), key=lambda e: e.standing)
    leaders = list(takewhile(lambda entry: entry.status == "stopped", order))
    return leaders[:subsampled] if leaders == order else leaders
