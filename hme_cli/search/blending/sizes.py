"""Blended trees of rising size, ranked by Laplace's estimate of the evidence."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from hme_cli.config.settings import SearchSettings
from hme_cli.errors import InputError
from hme_cli.execution.runner import Runner
from hme_cli.execution.tasks import Task, digest, generator
from hme_cli.inference.blend.design import Design, blend_cost, count_weights, room_for
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.topology import Topology
from hme_cli.search.policy import FACTOR, HIT, contenders
from hme_cli.search.ranking import Entry

SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
LARGEST_BY_DEFAULT = 32
RESTARTS_PER_START = 10  # a blend's starts cost more than a switching tree's, and differ less
FINALISTS = 2  # sizes that get more starts
ITERATIONS = 16
MOST_ROWS = 50_000  # that a start is fitted to; its estimate is for them all
ROOM = (32, 24, 16, 12, 9, 6, 4)  # entries for gates and departures: the most that are affordable
AFFORDABLE_WEIGHTS, MOST_WEIGHTS = 650, 4000
ALWAYS_TRIED = 8  # experts


@dataclass(frozen=True)
class BlendStart(Task):
    topology: Topology
    restart: int
    seed: int
    design: Design
    work: int

    @property
    def key(self) -> str:
        return digest("blend", str(self.topology), self.restart, self.seed, self.design)

    @property
    def cost(self) -> int:
        return self.work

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


def try_blends(search: SearchSettings, runner: Runner, entries: list[Entry]) -> None:
    """From the smallest up, so that any stop leaves a model. Then more starts of the best."""
    count, best = blend_starts(search), dict[Topology, Entry]()

    def run(tree: Topology, restarts: range) -> None:
        """Only the best fit of each size is kept."""
        tasks = _starts(search, runner.problem, tree, restarts)
        for task, outcome in sorted(runner.run(tasks), key=lambda each: each[0].restart):
            entries.append(entry := Entry(runner.problem.variant, outcome, task.key))
            entry.settle(runner.problem.inference.max_iterations)
            if outcome.bound > best.setdefault(tree, entry).outcome.bound or best[tree] is entry:
                best[tree], entry = entry, best[tree]
                if not outcome.fit and not outcome.failed:
                    ((_, best[tree].outcome),) = runner.run([task], need_fits=True)
                runner.keep(task, best[tree].outcome)
            if entry is not best[tree]:
                entry.outcome = entry.outcome.without_fit()
            runner.watcher.step(max(best.values(), key=lambda e: e.outcome.bound).outcome)

    def ahead(trees: Iterable[Topology]) -> list[Topology]:
        return contenders(trees, lambda tree: best[tree].outcome.bound, HIT)

    runner.watcher.stage("Blends", None)
    for tree in blend_candidates(search):
        run(tree, range(count))
        hasty = search.racing and not search.topologies and tree.experts >= ALWAYS_TRIED
        if hasty and not {*ahead(best)} & {*[*best][-FACTOR:]}:
            break
    for tree in ahead(best)[:FINALISTS]:
        if tree.gates:
            run(tree, range(count, FACTOR * count))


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


def blends_cost(search: SearchSettings, problem: Problem) -> float:
    """If every size is tried and middling ones lead."""
    trees, restarts = blend_candidates(search), range(blend_starts(search))
    each = [sum(task.cost for task in _starts(search, problem, tree, restarts)) for tree in trees]
    return sum(each) * (1 + (FACTOR - 1) * min(FINALISTS / len(each), 1))


def obstacle(problem: Problem) -> str | None:
    """Why this problem's trees cannot blend, and the remedy."""
    if problem.table_schema.shared_entries:
        return "A blend cannot hold a coefficient to one value. Drop --shared-inputs"
    if problem.data.groups is not None:
        return "A blend chooses no expert, so a group cannot share one. Drop --groups"
    if problem.variant.full_noise:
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


def _starts(
    search: SearchSettings, problem: Problem, tree: Topology, restarts: range
) -> list[BlendStart]:
    rows = min(len(problem), MOST_ROWS)
    designs = {n: _design(problem, tree.experts, n) for n in restarts if tree.gates or not n}
    return [
        BlendStart(tree, n, search.seed, design, blend_cost(problem, rows, tree.experts, design))
        for n, design in designs.items()
    ]


def _design(problem: Problem, experts: int, restart: int) -> Design:
    """Starts take turns: experts with slopes of their own or without, and gates along inputs."""
    rooms = [room_for(problem, most, 1 if restart % 2 else most) for most in ROOM]
    rooms += [room_for(problem, ROOM[-1], 1)]
    fitting = (r for r in rooms if count_weights(problem, experts, r) <= AFFORDABLE_WEIGHTS)
    return Design(next(fitting, rooms[-1]), ITERATIONS, first_slope=2.0 * (restart % 5 in (2, 3)))
