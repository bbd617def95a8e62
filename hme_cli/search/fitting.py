"""What a worker does with each of the tasks. Loads the compiled code."""

from hme_cli.execution.tasks import generator
from hme_cli.inference.fit import advance, assess
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import random_start, warm_start
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.editing import edit
from hme_cli.search.growth.local_fit import best_brief_fit, rows_reaching
from hme_cli.search.growth.moves import Moves
from hme_cli.search.growth.rounds import grow_once
from hme_cli.search.tasks import GrowthRound, Polish, Start

GRAFT_ITERATIONS = 8


def run_start(problem: Problem, start: Start) -> Outcome:
    fit = start.paused
    for number in range(len(start.legs) - 1 if fit else 0, len(start.legs)):
        rows, until = start.legs[number]
        objective = Objective(problem, start.topology, problem.rows(rows))
        if fit is None:
            fit = _begin(objective, start)
        elif rows != start.legs[number - 1].rows:
            fit = _move(objective, fit)
        fit = advance(objective, fit, until)
    assert fit
    return assess(problem, fit, start.legs[-1].rows)


def _begin(objective: Objective, start: Start) -> Fit:
    rng = generator(start.seed, str(start.topology), start.restart)
    if start.graft is None:
        return random_start(objective, rng, joint=start.restart % 2 == 1)
    _, parent, node, subtree = start.graft
    if subtree is None:
        return warm_start(objective, edit(parent, remove=[node]))
    (rows,) = rows_reaching(objective.problem, objective.rows, parent, [node])
    scion = best_brief_fit(objective.problem, rows, [subtree], GRAFT_ITERATIONS, rng)
    return warm_start(objective, edit(parent, replace={node: scion.posterior}))


def _move(objective: Objective, fit: Fit) -> Fit:
    """Carry a fit on to other rows."""
    return warm_start(objective, fit.posterior)._replace(iterations=fit.iterations)


def run_growth_round(problem: Problem, task: GrowthRound) -> Outcome:
    rng = generator(task.seed, "growth", task.chain, task.round)
    moves = Moves(problem, problem.rows(task.rows), rng, task.max_experts, task.max_depth)
    return assess(problem, grow_once(moves, task.posterior, task.min_experts), task.rows)


def run_polish(problem: Problem, task: Polish) -> Outcome:
    objective = Objective(problem, task.paused.posterior.topology, problem.rows())
    fit = _move(objective, task.paused) if task.subsampled else task.paused
    return assess(problem, advance(objective, fit, task.until), task.rows)
