"""What a worker does with a task. This is the door to the compiled code."""

import math

import numpy as np

from hme_cli.inference.fit import advance
from hme_cli.inference.grafting import best_brief_fit, rows_reaching
from hme_cli.inference.growing import grow_once
from hme_cli.inference.moves import Moves
from hme_cli.inference.objective import Objective
from hme_cli.inference.planting import plant_tree
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import random_start, warm_start
from hme_cli.inference.state import Fit, NumericalFailure
from hme_cli.inference.surgery import edit
from hme_cli.model.topology import EXPERT
from hme_cli.search.recipes import for_forest, split_rows, widened
from hme_cli.search.tasks import ForestTree, GrowthRound, Outcome, Polish, Start, Task, generator

GRAFT_ITERATIONS = 8


def perform(problem: Problem, task: Task) -> Outcome:
    """A numerical failure is an outcome like any other."""
    try:
        with np.errstate(all="ignore"):
            match task:
                case Start():
                    return _judge(problem, _run_legs(problem, task), task.legs[-1].rows)
                case GrowthRound():
                    return _judge(problem, _grow(problem, task), task.rows)
                case Polish():
                    return _judge(problem, _polish(problem, task), task.rows)
                case ForestTree():
                    return _plant(for_forest(problem), task)
    except NumericalFailure:
        return Outcome(task.topology if isinstance(task, Start) else EXPERT, -math.inf)


def _run_legs(problem: Problem, start: Start) -> Fit:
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
    return fit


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


def _grow(problem: Problem, task: GrowthRound) -> Fit:
    rng = generator(task.seed, "growth", task.chain, task.round)
    moves = Moves(problem, problem.rows(task.rows), rng, task.max_experts, task.max_depth)
    return grow_once(moves, task.posterior, task.min_experts)


def _polish(problem: Problem, task: Polish) -> Fit:
    objective = Objective(problem, task.paused.posterior.topology, problem.rows())
    fit = _move(objective, task.paused) if task.subsampled else task.paused
    return advance(objective, fit, task.until)


def _plant(problem: Problem, task: ForestTree) -> Outcome:
    rng = generator(task.seed, "forest", tuple(task.recipe), task.number, task.fold)
    rows = problem.rows() if task.fold is None else split_rows(problem, task.seed, task.fold)[0]
    rows = rows.take(np.sort(rng.permutation(len(rows.numbers))[: task.rows]))
    rows = rows._replace(weights=task.recipe.boldness * rows.weights)
    fit = plant_tree(problem, rows, task.recipe.experts, rng, joint=task.number % 2 == 1)
    return _judge(problem, fit._replace(posterior=widened(fit.posterior, task.spread)), task.rows)


def _judge(problem: Problem, fit: Fit, rows: int) -> Outcome:
    """Work out the bound to report, which is for all rows however many were fitted."""
    posterior, whole = fit.posterior, rows >= len(problem)
    objective = Objective(problem, posterior.topology, problem.rows())
    branch = fit.branch if whole else objective.branch_for(posterior)
    now = objective.evaluate_accurately(posterior, branch)
    if not math.isfinite(now.bound):
        raise NumericalFailure("the bound is not finite")
    shares = now.owned / now.owned.sum()
    return Outcome(
        posterior.topology, now.bound, fit.iterations, fit.converged and whole, fit, shares
    )
