"""Fitting one tree of a forest. It is meant to be averaged, so it may overfit and need not end."""

import numpy as np

from hme_cli.execution.tasks import generator
from hme_cli.inference.fit import advance, assess
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.starts import random_start
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.topology import Topology
from hme_cli.search.forest.recipes import ForestTree, for_forest, split_rows, widened

SCOUT_ITERATIONS = 30
ITERATIONS = 80


def fit_member(
    problem: Problem, rows: Rows, experts: int, rng: np.random.Generator, *, joint: bool
) -> Fit:
    """A scout of half the size learns which inputs gates use, and the start favours those."""
    most = problem.inference.max_iterations
    scout = Objective(problem, Topology.balanced(max(2, experts // 2)), rows)
    start = random_start(scout, rng, joint=joint)
    gates = advance(scout, start, min(most, SCOUT_ITERATIONS)).posterior.gates
    variances = (gates.rate / gates.shape)[0, 1:]
    emphasis = np.sqrt(variances * len(variances) / variances.sum())

    objective = Objective(problem, Topology.balanced(experts), rows)
    start = random_start(objective, rng, joint=joint, emphasis=emphasis)
    return advance(objective, start, min(most, ITERATIONS))


def run_member(problem: Problem, task: ForestTree) -> Outcome:
    problem = for_forest(problem)
    rng = generator(task.seed, "forest", tuple(task.recipe), task.number, task.fold)
    rows = problem.rows() if task.fold is None else split_rows(problem, task.seed, task.fold)[0]
    rows = rows.take(np.sort(rng.permutation(len(rows.numbers))[: task.rows]))
    rows = rows._replace(weights=task.recipe.likelihood_power * rows.weights)
    fit = fit_member(problem, rows, task.recipe.experts, rng, joint=task.number % 2 == 1)
    return assess(problem, fit._replace(posterior=widened(fit.posterior, task.spread)), task.rows)
