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
from hme_cli.search.ranking import Entry, Standings

SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
LARGEST_BY_DEFAULT = 32
RESTARTS_PER_START = 10  # a blend's starts cost more than a switching tree's, and differ less
ITERATIONS = 16
MOST_ROWS = 50_000  # that a start is fitted to; its estimate is for them all
ROOM = (32, 24, 16, 12, 9, 6, 4)  # entries for gates and departures: the most that are affordable
AFFORDABLE_WEIGHTS, MOST_WEIGHTS = 650, 4000
HOPELESS = 20.0  # nats; the search ends at the second size in a row that is so far behind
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
        return fit_blend(problem, problem.rows(MOST_ROWS), self.topology, self.design, rng)


def try_blends(search: SearchSettings, runner: Runner, standings: Standings) -> None:
    """From the smallest up, so that any stop leaves a model."""
    check_blendable(search, runner.problem)
    plan = [_starts(search, runner.problem, tree) for tree in blend_candidates(search)]
    runner.watcher.stage("Blends", sum(_steps(task) for starts in plan for task in starts))
    losses = 0
    for starts in plan:
        for task, outcome in runner.run(starts):
            entry = standings.add(Entry(task.restart, task, outcome))
            entry.settle(runner.problem.inference.max_iterations)
            for _ in range(_steps(task)):
                runner.watcher.step(standings.leader)
        best = _keep_best(runner, standings, starts[0].topology)
        behind = standings.leader and best.bound < standings.leader.bound - HOPELESS
        losses = losses + 1 if behind else 0
        if losses == 2 and search.racing and not search.topologies:
            return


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
    """CPU time, if every size is tried."""
    trees = blend_candidates(search)
    return sum(task.seconds for tree in trees for task in _starts(search, problem, tree))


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


def _keep_best(runner: Runner, standings: Standings, tree: Topology) -> Outcome:
    """Have the fit of a tree's best start at hand, and forget the others'."""
    best = standings.best(tree)
    if not best.outcome.fit and not best.outcome.failed:
        ((task, outcome),) = runner.run([best.task], need_fits=True)
        standings.update(best, task, outcome)
    for entry in standings.entries[tree]:
        if entry is not best:
            entry.outcome = entry.outcome.without_fit()
    return best.outcome
