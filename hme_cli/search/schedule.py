"""How long starts race, on how many rows, and how many go on from each leg."""

import math
from dataclasses import dataclass
from itertools import pairwise

from hme_cli.config.settings import SearchSettings
from hme_cli.inference.problem import Problem
from hme_cli.model.topology import Topology
from hme_cli.search.tasks import Leg

# The wave of each restart number, repeating. More restarts thus leave the earlier ones as they are.
WAVES = (0, 0, 0, 1, 2)
# When trees race: the first restart of each round, and the share of the trees that contend in it.
ROUNDS = {0: 1.0, 5: 1 / 4, 20: 1 / 8}
FEWEST_CONTENDERS = 2
SMALL_TABLE = 2000  # cells of x; up to this, every tree can afford a full search

CUTS = (20, 60)  # iterations, not counting annealing, after which the field is thinned
CUTS_WHEN_TREES_RACE = (12, 36, 80, 160, 320)
BRIEF_CUT, BRIEF_ROWS = 1, 256  # a leg before those, for a tree that is out of contention
THINNING = 4

FEWEST_ROWS = 2048
ROWS_PER_EXPERT, ROWS_PER_WEIGHT = 512, 6  # whichever asks for more
WIDENING = 8  # after its second leg, a start has this many times the rows
SCORED_CELLS = 250_000  # of x; on a larger table, racing starts are scored on a sample of this size
STRIDE = 50  # iterations on all the rows of a large table between two entries in the journal


@dataclass(frozen=True)
class Schedule:
    """That of an exhaustive search. It follows from the settings and the table's shape alone."""

    problem: Problem
    search: SearchSettings
    trees: int

    @property
    def trees_race(self) -> bool:
        """Whether a tree that falls behind the others is cut short."""
        small = len(self.problem.data.x) * self.problem.entries <= SMALL_TABLE
        return self.search.racing and self.trees > 1 and not small

    @property
    def score_rows(self) -> int | None:
        """How many rows the starts are compared on while they race; None for all."""
        rows = max(FEWEST_ROWS, SCORED_CELLS // self.problem.entries)
        return rows if self.search.racing and 2 * rows <= len(self.problem) else None

    def rounds(self) -> list[tuple[int, list[list[int]]]]:
        """For each round, how many trees contend at least, and the restart numbers of its waves."""
        shares, restarts = ROUNDS if self.trees_race else {0: 1.0}, self.search.restarts
        pattern = WAVES if self.search.warm_starts else (0,)
        rounds = []
        for first, last in pairwise([*(n for n in shares if n < restarts), restarts]):
            waves: dict[int, list[int]] = {}
            for restart in range(first, last):
                wave = pattern[restart % len(pattern)]
                first_of_several = self.trees_race and not first  # too few starts for three races
                waves.setdefault(min(wave, 1) if first_of_several else wave, []).append(restart)
            contenders = max(FEWEST_CONTENDERS, math.ceil(shares[first] * self.trees))
            rounds.append((min(contenders, self.trees), list(waves.values())))
        return rounds

    def legs(self, topology: Topology, *, warm: bool, brief: bool = False) -> list[Leg]:
        """On a large table all are on samples, and they leave half of the iterations unspent."""
        problem = self.problem
        most, annealing = problem.inference.max_iterations, problem.inference.annealing
        if not self.search.racing:
            return [Leg(len(problem), most)]
        few, many = subsample(problem, topology), subsample(problem, topology, WIDENING)
        until = most if many == len(problem) and not self.score_rows else (most + 1) // 2
        cooling = annealing.iterations if annealing and not warm else 0
        cuts = CUTS_WHEN_TREES_RACE if self.trees_race else CUTS
        early = [Leg(few if n < 2 else many, cooling + cut) for n, cut in enumerate(cuts)]
        if brief:
            early.insert(0, Leg(min(few, BRIEF_ROWS), BRIEF_CUT))
        return [*(leg for leg in early if leg.until < until), Leg(many, until)]

    def survivors(self, field: int, leg: Leg) -> int:
        """How many of a tree's starts go on from a `leg`. A lone tree keeps two cores at work."""
        if self.trees_race and leg.until == BRIEF_CUT:
            return min(field, 1)
        return min(field, max(1 if self.trees_race else 2, math.ceil(field / THINNING)))


def subsample(problem: Problem, topology: Topology, factor: int = 1) -> int:
    """Enough rows to tell a good start from a bad one; all, unless that would save half."""
    weights = problem.family.nodes(problem.schema) * problem.entries
    each = max(ROWS_PER_EXPERT, ROWS_PER_WEIGHT * weights)
    enough = factor * max(FEWEST_ROWS, topology.experts * each)
    return enough if 2 * enough <= len(problem) else len(problem)


def weight_count(problem: Problem, topology: Topology) -> int:
    variant, schema = problem.variant, problem.schema
    nodes = problem.family.nodes(schema) * len(schema.targets) + len(variant.point_masses)
    each = nodes * len(variant.expert_entries)
    return topology.gates * len(variant.gate_entries) + topology.experts * each
