"""Doing no work for rows that cannot reach a subtree.

Holding q(Z) at zero for some experts is just a narrower choice of q, so the bound stays a bound.
It falls by about the responsibility that was set aside.
"""

import numpy as np

from hme_cli.inference.objective import Objective
from hme_cli.model.posterior import Posterior

NEGLIGIBLE = 1e-3  # rows' worth of responsibility that a block may deny a node
WORTHWHILE = 0.75  # the review costs two passes, so it must leave at most this share of the work
FEWEST_EXPERTS = 4
FEWEST_PAIRS = 20_000  # rows × experts


def skip_unreached(objective: Objective, posterior: Posterior) -> tuple[Objective, bool]:
    """The same objective, with like rows in the same block and each block's idle nodes skipped."""
    problem, topology, rows = objective.problem, objective.topology, objective.rows
    small = topology.experts < FEWEST_EXPERTS or topology.experts * len(rows.numbers) < FEWEST_PAIRS
    if small or problem.inference.method == "paper":
        return objective, False
    favourites = [reach[topology.gates :].argmax(0) for reach in objective.reaches(posterior)]
    order = np.argsort(np.concatenate(favourites).astype(np.int16), kind="stable")
    sorted_objective = Objective(problem, topology, rows.take(order))
    size = sorted_objective.block_size
    masses = [
        np.add.reduceat(reach, np.arange(0, reach.shape[1], size), axis=1).T
        for reach in sorted_objective.reaches(posterior)
    ]
    active = np.concatenate(masses) > NEGLIGIBLE
    active[:, : topology.gates] = active[:, topology.gates :] @ (topology.sides.T != 0)
    if not active[:, 0].all() or active.mean() > WORTHWHILE:
        return Objective(problem, topology, rows), False
    sorted_objective.restrict(np.ascontiguousarray(active))
    return sorted_objective, True
