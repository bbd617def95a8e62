"""Blended trees of rising size, ranked by Laplace's estimate of the evidence."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from hme_cli.config.settings import SearchSettings
from hme_cli.errors import InputError
from hme_cli.execution.runner import Runner
from hme_cli.execution.tasks import Task, digest, generator
from hme_cli.inference.blend.design import Design, count_weights, room_for, seconds
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.topology import Topology
from hme_cli.search.ranking import HIT, Entry, Standings

SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
LARGEST_BY_DEFAULT = 32
RESTARTS_PER_START = 10  # a blend's starts cost more than a switching tree's, and differ less
FINALISTS, FINAL_ROUNDS = 2, 2  # the best sizes get so many times as many starts again
ITERATIONS = 16
MOST_ROWS = 50_000  # that a start is fitted to; its estimate is for them all
ROOM = (32, 24, 16, 12, 9, 6, 4)  # entries for gates and departures: the most that are affordable
AFFORDABLE_WEIGHTS, MOST_WEIGHTS = 650, 4000
PATIENCE, ALWAYS_TRIED = 3, 8  # sizes in a row that gain nothing end the search, from 8 experts on
COST_PER_SECOND = 6e7


@dataclass(frozen=True)
class BlendStart(Task):
    topology: Topology
    restart: int
    seed: int
    design: Design
    seconds: float

    @property
    def key(self) -> str:
        return digest("blend", str(self.topology), self.restart, self.seed, self.design)

    @property
    def cost(self) -> int:
        return round(COST_PER_SECOND * self.seconds)

    @property
    def tree(self) -> Topology:
        return self.topology

    @property
    def repeatable(self) -> bool:
        return True

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.inference.blend.outcome import fit_blend

        rng = generator(self.seed, "blend", str(self.topology), self.restart)
        rows = problem.rows(MOST_ROWS)
        return fit_blend(for_blends(problem), rows, self.topology, self.design, rng)


def try_blends(search: SearchSettings, runner: Runner, standings: Standings) -> None:
    """From the smallest up, so that any stop leaves a model."""
    check_blendable(search, runner.problem)
    plan = [_starts(search, runner.problem, tree) for tree in blend_candidates(search)]
    runner.watcher.stage("Blends", sum(_steps(task) for starts in plan for task in starts))
    record, idle = -math.inf, 0
    for starts in plan:
        best = _run(starts, runner, standings)
        idle, record = 0 if best.bound > record + HIT else idle + 1, max(record, best.bound)
        hasty = search.racing and not search.topologies
        if hasty and idle >= PATIENCE and best.topology.experts >= ALWAYS_TRIED:
            break

    leaders = [entry.task for entry in standings.winners()[:FINALISTS]]
    more = range(blend_starts(search), (1 + FINAL_ROUNDS) * blend_starts(search))
    plan = [
        [replace(task, restart=restart) for restart in more]
        for task in leaders
        if isinstance(task, BlendStart) and task.topology.gates
    ]
    runner.watcher.stage("Best blends", sum(_steps(task) for starts in plan for task in starts))
    for starts in plan:
        _run(starts, runner, standings)


def blend_candidates(search: SearchSettings) -> list[Topology]:
    """Balanced trees, since a blend's shape matters little. The limits are among the sizes."""
    if search.topologies:
        return sorted({Topology.parse(text) for text in search.topologies})
    least, most = search.min_experts, search.max_experts or math.inf
    if search.max_depth is not None:
        most = min(most, 2 ** min(search.max_depth, 7))
    if most == math.inf:
        most = max(least, LARGEST_BY_DEFAULT)
    if least > most:
        raise InputError(
            f"No tree has {least} experts or more within search.max_experts (--max-experts) and "
            "search.max_depth (--max-depth). Raise those, or lower --min-experts."
        )
    sizes = {least, int(most), *(size for size in SIZES if least < size < most)}
    return [Topology.balanced(size) for size in sorted(sizes)]


def blend_starts(search: SearchSettings) -> int:
    """Of each tree with a gate. A lone expert has one optimum, and gets one start."""
    return math.ceil(search.restarts / RESTARTS_PER_START)


def blend_seconds(search: SearchSettings, problem: Problem) -> float:
    """CPU time, if every size is tried and middling ones lead."""
    trees = blend_candidates(search)
    each = [sum(task.seconds for task in _starts(search, problem, tree)) for tree in trees]
    return sum(each) + FINAL_ROUNDS * min(FINALISTS, len(each)) * sum(each) / len(each)


def obstacle(problem: Problem) -> str | None:
    """Why this problem's trees cannot blend, and the remedy."""
    if problem.data.groups is not None:
        return "A blend chooses no expert, so a group cannot share one. Drop --groups"
    if problem.model.noise == "full" and len(problem.table_schema.targets) > 1:
        return "A blend has one noise level for all the targets. Set model.noise to isotropic"
    return None


def check_blendable(search: SearchSettings, problem: Problem) -> None:
    if reason := obstacle(problem):
        raise InputError(f"{reason}, or use --gating switch.")
    experts = blend_candidates(search)[-1].experts
    weights = count_weights(problem, experts, _design(problem, experts, 0).room)
    if weights > MOST_WEIGHTS:
        raise InputError(
            f"A blend of {experts} experts would have {weights:,} weights here, and the limit is "
            f"{MOST_WEIGHTS:,}. Lower --max-experts, or use --gating switch."
        )


@lru_cache(maxsize=1)
def for_blends(problem: Problem) -> Problem:
    """A blend has a prior precision for each input, whatever the settings say."""
    return replace(problem, variant=problem.variant._replace(sharing="input"))


def _starts(search: SearchSettings, problem: Problem, tree: Topology) -> list[BlendStart]:
    rows, count = min(len(problem), MOST_ROWS), blend_starts(search) if tree.gates else 1
    designs = (_design(problem, tree.experts, restart) for restart in range(count))
    return [
        BlendStart(tree, restart, search.seed, design, seconds(problem, rows, tree.experts, design))
        for restart, design in enumerate(designs)
    ]


def _design(problem: Problem, experts: int, restart: int) -> Design:
    """Starts take turns: experts with slopes of their own or without, and gates along inputs."""
    rooms = [room_for(problem, most, 1 if restart % 2 else most) for most in ROOM]
    rooms += [room_for(problem, ROOM[-1], 1)]
    fitting = (r for r in rooms if count_weights(problem, experts, r) <= AFFORDABLE_WEIGHTS)
    return Design(next(fitting, rooms[-1]), ITERATIONS, first_slope=2.0 * (restart % 5 in (2, 3)))


def _steps(task: BlendStart) -> int:
    """So that progress is in proportion to time."""
    return math.ceil(10 * task.seconds)


def _run(starts: list[BlendStart], runner: Runner, standings: Standings) -> Outcome:
    """Some starts of one tree. Its best so far is returned, and only that one's fit is kept."""
    for task, outcome in runner.run(starts):
        entry = standings.add(Entry(task.restart, task, outcome))
        entry.settle(runner.problem.inference.max_iterations)
        for _ in range(_steps(task)):
            runner.watcher.step(standings.leader)
    best = standings.best(starts[0].topology)
    if not best.outcome.fit and not best.outcome.failed:
        standings.update(best, *next(runner.run([best.task], need_fits=True)))
    for entry in standings.entries[starts[0].topology]:
        if entry is not best:
            entry.outcome = entry.outcome.without_fit()
    return best.outcome
