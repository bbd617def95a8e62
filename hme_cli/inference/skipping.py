"""Doing no work for rows that cannot reach a subtree.

Holding q(Z) at zero for some experts is just a narrower choice of q, so the bound stays a bound.
It falls by about the responsibility that was set aside.
"""

import numpy as np

from hme_cli.inference.cost import iteration_cost
from hme_cli.inference.objective import Objective
from hme_cli.model.posterior import Posterior

NEGLIGIBLE = 1e-3  # rows' worth of responsibility that a block may deny a node
WORTHWHILE = 0.75  # the most of the work that may be left
FEWEST_EXPERTS = 4
FEWEST_BLOCKS = 4
CHEAPEST_ITERATION = 250_000  # a cheaper one does not repay the review


def skip_unreached(objective: Objective, posterior: Posterior) -> tuple[Objective, bool]:
    """The same objective, with like rows in the same block and each block's idle nodes skipped."""
    problem, topology, rows = objective.problem, objective.topology, objective.rows
    size, count = objective.block_size, len(rows.numbers)
    small = topology.experts < FEWEST_EXPERTS or count <= (FEWEST_BLOCKS - 1) * size
    quick = small or iteration_cost(problem, topology.experts, count) < CHEAPEST_ITERATION
    if quick or problem.inference.method == "paper" or problem.data.groups is not None:
        return objective, False
    whole = Objective(problem, topology, rows) if objective.restricted else objective
    chunks = whole.reaches(posterior, np.float32)
    owned = np.hstack([reach[topology.gates :].astype(np.float32) for reach in chunks])
    order = np.argsort(owned.argmax(0).astype(np.int16), kind="stable")
    experts = np.add.reduceat(owned[:, order], np.arange(0, count, size), axis=1).T > NEGLIGIBLE
    active = np.ascontiguousarray(np.hstack([experts @ (topology.sides.T != 0), experts]))
    if not active[:, 0].all() or active.mean() > WORTHWHILE:
        return whole, False
    narrowed = Objective(problem, topology, rows.take(order))
    narrowed.restrict(active)
    return narrowed, True
