"""Fitting a new subtree to the rows that reach one node of a fitted tree."""

from collections.abc import Iterable, Sequence

import numpy as np

from hme_cli.inference.fit import advance
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.starts import random_start
from hme_cli.inference.state import Fit
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology

FAINTEST_REACH = 0.01


def rows_reaching(
    problem: Problem, rows: Rows, posterior: Posterior, nodes: Sequence[int]
) -> list[Rows]:
    """For each node, the rows that reach it, weighted by how surely. There is at least one."""
    parts, first = [], 0
    for reach in Objective(problem, posterior.topology, rows).reaches(posterior):
        chunk = rows.take(slice(first, first + reach.shape[1]))
        parts.append([_weighted(chunk, reach[node]) for node in nodes])
        first += reach.shape[1]
    by_node = zip(*parts, strict=True)
    return [Rows(*map(np.concatenate, zip(*own, strict=True))) for own in by_node]


def _weighted(rows: Rows, reach: np.ndarray) -> Rows:
    kept = reach >= FAINTEST_REACH
    kept[reach.argmax()] = True
    return Rows(rows.numbers[kept], rows.weights[kept] * reach[kept])


def best_brief_fit(
    problem: Problem,
    rows: Rows,
    topologies: Iterable[Topology],
    iterations: int,
    rng: np.random.Generator,
) -> Fit:
    """The best of one random start of each of `topologies`, which may repeat."""

    def attempt(topology: Topology) -> Fit:
        objective = Objective(problem, topology, rows)
        start = random_start(objective, rng, joint=rng.random() < 0.5)
        return advance(objective, start._replace(skip_annealing=True), iterations)

    return max(map(attempt, topologies), key=lambda fit: fit.bound)
