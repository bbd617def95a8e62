"""What a worker does with each of the tasks. Loads the compiled code."""

import math

import numpy as np

from hme_cli.execution.tasks import generator
from hme_cli.inference.fit import advance, assess
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import random_start, warm_start
from hme_cli.inference.state import Fit, NumericalFailure, Outcome
from hme_cli.model.editing import edit
from hme_cli.search.growth.local_fit import best_brief_fit, rows_reaching
from hme_cli.search.growth.moves import Moves
from hme_cli.search.growth.rounds import grow_once, wander_once
from hme_cli.search.tasks import GrowthRound, Polish, Start

GRAFT_ITERATIONS = 8


def run_start(problem: Problem, start: Start) -> Outcome:
    fit = start.paused
    for number in range(len(start.legs) - 1 if fit else 0, len(start.legs)):
        rows, until = start.legs[number]
        objective = Objective(problem, start.topology, problem.rows(rows))
        fitted = start.legs[max(number - 1, 0)].rows
        fit = _carry_on(objective, fit or _begin(objective, start), fitted, until)
    assert fit
    if start.score_rows:
        return _estimate(problem, fit, start.score_rows)
    return assess(problem, fit, start.legs[-1].rows)


def run_growth_round(problem: Problem, task: GrowthRound) -> Outcome:
    rng = generator(task.seed, "growth", task.chain, task.round)
    moves = Moves(problem, problem.rows(task.rows), rng, task.max_experts, task.max_depth)
    change = wander_once if task.metropolis else grow_once
    fit = change(moves, task.posterior, task.min_experts)
    return assess(problem, _scaled_up(fit, moves), task.rows)


def run_polish(problem: Problem, task: Polish) -> Outcome:
    objective = Objective(problem, task.paused.posterior.topology, problem.rows())
    return assess(problem, _carry_on(objective, task.paused, task.fitted, task.until), task.rows)


def _begin(objective: Objective, start: Start) -> Fit:
    rng, graft = generator(start.seed, str(start.topology), start.restart), start.graft
    if graft is None:
        return random_start(objective, rng, joint=start.restart % 2 == 1)
    if graft.subtree is None:
        return warm_start(objective, edit(graft.posterior, remove=[graft.node]))
    (rows,) = rows_reaching(objective.problem, objective.rows, graft.posterior, [graft.node])
    scion = best_brief_fit(objective.problem, rows, [graft.subtree], GRAFT_ITERATIONS, rng)
    return warm_start(objective, edit(graft.posterior, replace={graft.node: scion.posterior}))


def _carry_on(objective: Objective, fit: Fit, fitted: int, until: int) -> Fit:
    """Advance a fit that has so far been `fitted` to that many rows, which may be fewer."""
    moved, earlier = fitted != len(objective.rows.numbers), fit.trace
    if moved:
        fit = warm_start(objective, fit.posterior)._replace(iterations=fit.iterations)
    fit = _scaled_up(advance(objective, fit._replace(trace=earlier[:0]), until), objective)
    if moved and len(earlier) and len(fit.trace):
        earlier = earlier - earlier[-1] + fit.trace[0]
    return fit._replace(trace=np.concatenate([earlier, fit.trace]))


def _scaled_up(fit: Fit, fitted: Objective | Moves) -> Fit:
    """With a trace that stands for all the rows."""
    return fit._replace(trace=fit.trace * (len(fitted.problem) / len(fitted.rows.numbers)))


def _estimate(problem: Problem, fit: Fit, count: int) -> Outcome:
    """An unbiased estimate of the bound on all rows, from `count` of them."""
    posterior, rows = fit.posterior, problem.rows(count)
    rows = rows._replace(weights=rows.weights * len(problem) / count)
    objective = Objective(problem, posterior.topology, rows)
    now = objective.evaluate_accurately(posterior, objective.branch_for(posterior), moments=False)
    if not math.isfinite(now.bound):
        raise NumericalFailure("the bound is not finite")
    shares = now.owned / now.owned.sum()
    return Outcome(posterior.topology, now.bound, fit.iterations, False, fit, shares)
