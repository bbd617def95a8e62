"""Trying every tree: waves of random starts, and waves that begin from the best fits so far."""

from collections.abc import Iterator, Mapping, Sequence

from hme_cli.config.settings import SearchSettings
from hme_cli.errors import InputError
from hme_cli.execution.runner import Runner
from hme_cli.execution.tasks import generator
from hme_cli.limits import MAX_EXPERTS
from hme_cli.model.enumeration import topologies
from hme_cli.model.topology import Topology
from hme_cli.search.effort import Progress, race_seconds, round_seconds
from hme_cli.search.racing import Race, continued
from hme_cli.search.ranking import Standings
from hme_cli.search.schedule import Schedule
from hme_cli.search.tasks import Leg, Start
from hme_cli.search.warm_starts import WarmStartIndex

DEFAULT_DEPTH = 3
TREES_AT_ONCE = 64  # bounds the number of fits in memory

Wave = tuple[Sequence[int], Mapping[Topology, Sequence[Leg]]]  # its restarts, and each tree's legs


def candidates(search: SearchSettings, *, one_per_size: bool = False) -> list[Topology]:
    """The trees to try, smallest first."""
    if search.topologies:
        return sorted({Topology.parse(text) for text in search.topologies})
    depth = depth_limit(search)
    if one_per_size:
        most = min(search.max_experts or MAX_EXPERTS, 2 ** min(30 if depth is None else depth, 30))
        trees = [Topology.balanced(size) for size in range(search.min_experts, most + 1)]
    else:
        trees = topologies(depth, search.min_experts, search.max_experts)
    if trees:
        return trees
    limits = {"--max-experts": search.max_experts, "--max-depth": depth}
    within = " and ".join(f"{flag} {n}" for flag, n in limits.items() if n is not None)
    raise InputError(f"No tree has --min-experts {search.min_experts} within {within}.")


def depth_limit(search: SearchSettings) -> int | None:
    unlimited = search.max_depth is None and search.max_experts is None
    return DEFAULT_DEPTH if unlimited else search.max_depth


def try_all(search: SearchSettings, runner: Runner, standings: Standings) -> None:
    trees = candidates(search, one_per_size=standings.one_per_size)
    schedule = Schedule(runner.problem, search, len(trees))
    race = Race(schedule, runner, standings, Progress(runner.watcher, "Fitting"))
    expected = round_seconds(schedule, trees)
    if schedule.score_rows:
        race.insure(Start(trees[0], 0, search.seed, (schedule.legs(trees[0], warm=False)[0],)))
    for number, (fewest, restarts) in enumerate(schedule.rounds()):
        contenders = race.contenders(trees, fewest) if number else trees
        others = sorted(set(trees) - set(contenders))
        standings.cut_short.update(others)
        waves: list[Wave] = [
            (own, {tree: schedule.legs(tree, warm=place > 0) for tree in contenders})
            for place, own in enumerate(restarts)
        ]
        brief = {tree: schedule.legs(tree, warm=False, brief=True) for tree in others}
        last: Wave = sorted(restart for own in restarts for restart in own), brief
        soon = sum(
            race_seconds(schedule, tree, len(own), legs)
            for own, plan in (*waves, last)
            for tree, legs in plan.items()
        )
        race.progress.expect(soon, sum(expected[number + 1 :]))
        for place, wave in enumerate(waves):
            _run_wave(race, wave, WarmStartIndex(standings.leaders() if place else []))
        _run_wave(race, last, WarmStartIndex([]))
        if schedule.score_rows and (leaders := standings.leaders()):
            race.insure(continued(leaders[0], None, None))
    race.progress.expect(expected[-1], 0)
    race.finish(trees)


def _run_wave(race: Race, wave: Wave, index: WarmStartIndex) -> None:
    restarts, plan = wave
    trees = list(plan)
    for first in range(0, len(trees), TREES_AT_ONCE):
        legs = {tree: plan[tree] for tree in trees[first : first + TREES_AT_ONCE]}
        race.run(list(_starts(race.schedule, (restarts, legs), index)), legs)


def _starts(schedule: Schedule, wave: Wave, index: WarmStartIndex) -> Iterator[Start]:
    """One start of every tree, from the smallest, before the next of any: a stop is then fair."""
    (restarts, legs), seed = wave, schedule.search.seed
    for restart in restarts:
        for tree in legs:
            graft = (
                index.graft(tree, generator(seed, str(tree), restart, "graft")) if index else None
            )
            first = (legs[tree][0],)
            yield Start(tree, restart, seed, first, graft, score_rows=schedule.score_rows)
