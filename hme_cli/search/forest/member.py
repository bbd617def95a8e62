"""Fitting one tree of a forest. It is meant to be averaged, so it may overfit and need not end."""

import numpy as np

from hme_cli.execution.tasks import generator
from hme_cli.inference.blend.outcome import fit_blend
from hme_cli.inference.fit import advance, assess
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.starts import random_start
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.editing import edit
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology
from hme_cli.search.folds import trial_rows
from hme_cli.search.forest.finishing import embedded, shortened, widened
from hme_cli.search.forest.recipes import (
    ITERATIONS,
    MOST_ROWS,
    SCOUT_ITERATIONS,
    Member,
    for_forest,
    for_switching,
)
from hme_cli.search.forest.scoring import scored

RANK = 16  # of a blend's covariance; the errors of so few directions average out over a forest
PROBED_ROWS = 64
IDLE = 0.5  # of the lightest row; an expert that owns less would only slow every prediction


def run_member(problem: Problem, member: Member) -> Outcome:
    recipe, wide = member.recipe, for_forest(problem)
    rng = generator(member.seed, "forest", tuple(recipe), member.number, member.fold)
    rows = (
        problem.rows() if member.fold is None else trial_rows(problem, member.seed, member.fold)[0]
    )
    rows = rows.take(np.sort(rng.permutation(len(rows.numbers))[:MOST_ROWS]))
    probes = problem.dataset(rows.take(rng.permutation(len(rows.numbers))[:PROBED_ROWS])).x
    rows = rows._replace(weights=recipe.likelihood_power * rows.weights)
    own = wide if recipe.blend else for_switching(problem)
    seen, scores = scored(own, rows, rng, bool(recipe.blend)) if recipe.scored else (own, {})

    def finished(posterior: Posterior) -> Posterior:
        posterior = embedded(posterior, seen.schema, own.schema, scores)
        posterior = widened(posterior, member.spread, classifies=problem.family.classifies)
        return shortened(posterior, own.schema, probes)

    if design := recipe.blend:
        tree = Topology.balanced(recipe.experts // design.trees)
        outcome = fit_blend(seen, rows, tree, design, rng, RANK)
        posterior = finished(outcome.tree(1.0).posterior)
    else:
        fit = fit_switching(seen, rows, recipe.experts, rng, joint=member.number % 2 == 1)
        posterior = finished(fit.posterior)
        outcome = assess(own, fit._replace(posterior=posterior), MOST_ROWS)
        posterior = embedded(posterior, own.schema, wide.schema)
    return outcome._replace(fit=Fit(posterior, np.empty((0, 0)), outcome.iterations))


def fit_switching(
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
    fit = advance(objective, start, min(most, ITERATIONS))
    owned = objective.evaluate(fit.posterior, fit.branch, float32=fit.float32, moments=False).owned
    idle = experts - 1 + np.flatnonzero(owned < min(IDLE * rows.weights.min(), owned.max()))
    return fit._replace(posterior=edit(fit.posterior, remove=set(idle.tolist())))
