"""How long starts race, on how many rows, and how many go on from each leg."""

import math

from hme_cli.inference.problem import Problem
from hme_cli.model.topology import Topology
from hme_cli.search.tasks import Leg

CUTS = (20, 60)  # iterations, not counting annealing, after which the field is thinned
THINNING = 4
FEWEST_SURVIVORS = 2  # so that a lone architecture still has work for two cores

FEWEST_ROWS = 2048
ROWS_PER_EXPERT, ROWS_PER_WEIGHT = 512, 6  # whichever asks for more
WIDENING = 8  # the last leg of a race has this many times the rows of the first
STRIDE = 50  # iterations on all the rows of a large table between two entries in the journal


def race_legs(problem: Problem, topology: Topology, *, racing: bool, warm: bool) -> list[Leg]:
    """On a large table all are on subsamples, and they leave half of the iterations unspent."""
    most, annealing = problem.inference.max_iterations, problem.inference.annealing
    if not racing:
        return [Leg(len(problem), most)]
    few, many = subsample(problem, topology), subsample(problem, topology, WIDENING)
    until = most if many == len(problem) else (most + 1) // 2
    cooling = annealing.iterations if annealing and not warm else 0
    early = [Leg(few, cooling + cut) for cut in CUTS if cooling + cut < until]
    return [*early, Leg(many, until)]


def subsample(problem: Problem, topology: Topology, factor: int = 1) -> int:
    """Enough rows to tell a good start from a bad one; all, unless that would save half."""
    weights = problem.family.nodes(problem.schema) * problem.entries
    each = max(ROWS_PER_EXPERT, ROWS_PER_WEIGHT * weights)
    enough = factor * max(FEWEST_ROWS, topology.experts * each)
    return enough if 2 * enough <= len(problem) else len(problem)


def survivors(field: int) -> int:
    return min(field, max(FEWEST_SURVIVORS, math.ceil(field / THINNING)))
