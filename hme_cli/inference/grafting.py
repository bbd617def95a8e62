"""Fitting a new subtree to the rows that reach one node of a fitted tree."""

import numpy as np

from hme_cli.inference.fit import advance
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.starts import random_start
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology

FAINTEST_REACH = 0.01


def rows_reaching(rows: Rows, reach: Floats) -> Rows:
    """The rows that reach a node, weighted by how surely. There is always at least one."""
    kept = np.flatnonzero(reach >= min(FAINTEST_REACH, reach.max()))
    return Rows(rows.numbers[kept], rows.weights[kept] * reach[kept])


def fit_subtree(
    problem: Problem,
    topology: Topology,
    rows: Rows,
    rng: np.random.Generator,
    *,
    tries: int,
    iterations: int,
) -> tuple[float, Posterior]:
    """The best of a few brief random starts, and its bound on these rows."""
    objective = Objective(problem, topology, rows)
    starts = (random_start(objective, rng, joint=rng.random() < 0.5) for _ in range(tries))
    fits = (advance(objective, start._replace(cold=True), iterations) for start in starts)
    best = max(fits, key=lambda fit: fit.bound)
    return best.bound, best.posterior
