"""Fitting part of a tree to the rows that reach it."""

from collections.abc import Iterable, Sequence

import numpy as np

from hme_cli.inference.fit import advance
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.starts import coordinates_of, quantile, random_start, start_from_branches
from hme_cli.inference.state import Fit
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology
from hme_cli.search.variants.screening import Sample

PAIR = Topology.balanced(2)
FAINTEST_REACH = 0.01
FAINT = 0.05  # the emphasis on the inputs, in a split by the targets: it only breaks ties
TAILS = (0.02, 0.3)  # the least and the greatest share of the rows that is peeled off
BRIEF, NEWTON_STEPS = 12, 4  # iterations


def reach_of(problem: Problem, rows: Rows, posterior: Posterior) -> Floats:
    """(nodes, rows)."""
    return np.hstack(list(Objective(problem, posterior.topology, rows).reaches(posterior)))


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
    rng: np.random.Generator,
    iterations: int = BRIEF,
) -> Fit:
    """The best of one random start of each of `topologies`, which may repeat."""

    def attempt(topology: Topology) -> Fit:
        objective = Objective(problem, topology, rows)
        way = int(rng.integers(3))  # by the inputs, the targets, or both
        start = random_start(objective, rng, joint=way > 0, emphasis=FAINT if way == 1 else 1.0)
        return advance(objective, start._replace(skip_annealing=True), iterations)

    return max(map(attempt, topologies), key=lambda fit: fit.bound)


def best_peeled_pair(problem: Problem, rows: Rows, rng: np.random.Generator) -> Fit:
    """Two experts, of which one begins with a tail of the targets or of their residuals."""
    x = problem.means(rows, problem.data.x)[:, problem.variant.expert_entries]
    y = problem.means(rows, problem.by_family(coordinates_of))
    residuals = Sample(x, y, rows.weights).residuals(range(x.shape[1]))
    objective, direction = Objective(problem, PAIR, rows), rng.normal(size=y.shape[1])

    def attempt(values: Floats) -> Fit:
        heights, share = values @ direction, np.exp(rng.uniform(*np.log(TAILS)))
        tail = heights <= quantile(heights, rows.weights, share)
        start = start_from_branches(objective, 1.0 * tail[None])
        return advance(objective, start._replace(skip_annealing=True), NEWTON_STEPS)

    return max(map(attempt, (y, -y, residuals, -residuals)), key=lambda fit: fit.bound)


def fitted_to_routes(
    problem: Problem, rows: Rows, posterior: Posterior, owned: Floats
) -> Posterior:
    """Every node, given each expert's share of each row: `owned`, (experts, rows)."""
    topology = posterior.topology
    branch = topology.branches(np.vstack([np.abs(topology.sides) @ owned, owned]))
    objective = Objective(problem, topology, rows)
    for _ in range(NEWTON_STEPS):
        posterior = objective.update(objective.evaluate_roughly(posterior, branch))
    return posterior
