"""What a worker does with a trial. Loads the compiled code."""

import numpy as np

from hme_cli.execution.tasks import generator
from hme_cli.inference.fit import advance, assess
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import start_from_branches
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import EXPERT, Topology
from hme_cli.search.growth.local_fit import best_brief_fit
from hme_cli.search.growth.moves import BRIEF, Moves
from hme_cli.search.variants.trials import Trial

RANDOM_STARTS = 2
ITERATIONS = 45


def run_trial(whole: Problem, trial: Trial) -> Outcome:
    problem, source = whole.varied(trial.variant), trial.source
    rng = generator(trial.seed, "trial", trial.experts)
    moves = Moves(problem, problem.rows(trial.rows), rng, trial.experts, trial.experts)
    if source is None or trial.experts == 1:
        fit = best_brief_fit(problem, moves.rows, [EXPERT], 1, rng)
    elif source.variant == trial.variant:
        fit = _grown(moves, source.posterior)
    else:
        fit = _transferred(moves, whole.varied(source.variant), source.posterior)
    objective = Objective(problem, fit.posterior.topology, moves.rows)
    until = min(ITERATIONS, problem.inference.max_iterations)
    fit = advance(objective, fit._replace(skip_annealing=True), until)
    return assess(problem, fit, trial.rows)


def _grown(moves: Moves, tree: Posterior) -> Fit:
    shapes = [Topology.balanced(moves.max_experts)] * RANDOM_STARTS
    fits = [best_brief_fit(moves.problem, moves.rows, shapes, BRIEF, moves.rng)]
    for _ in range(2):
        if (larger := moves.split_best(tree)) is not tree:
            fits.append(moves.settle(larger, BRIEF))
            tree = fits[-1].posterior
    return max(fits, key=lambda fit: fit.bound)


def _transferred(moves: Moves, origin: Problem, tree: Posterior) -> Fit:
    """A fit that divides the rows as `tree` does, which may see other inputs."""
    topology = tree.topology
    reach = np.hstack(list(Objective(origin, topology, moves.rows).reaches(tree)))
    return start_from_branches(
        Objective(moves.problem, topology, moves.rows), topology.branches(reach)
    )
