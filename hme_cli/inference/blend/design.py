"""How a blend is to be fitted, and what that will cost. Importing this loads no SciPy."""

from typing import NamedTuple

from hme_cli.inference.problem import Problem

MOST_SHARED_WEIGHTS = 640
CLIMBS = 2  # in an iteration, each with a fresh curvature
# For the products of the curvature, and for the rest of the work on the rows.
PRODUCT_COST, CELL_COST = 0.03, 4.5


class Room(NamedTuple):
    """The most entries of x that each kind of weight may see, the constant included."""

    gates: int
    own: int  # an expert's departure from what all share
    shared: int


class Design(NamedTuple):
    room: Room
    iterations: int
    first_slope: float = 0.0  # of gates that begin along single inputs; 0 for oblique ones
    varying_noise: bool = True
    curvature_rows: int = 2500
    trees: int = 1  # whose outputs are summed; they share the experts equally
    anchored: bool = False  # gates are grown as cuts, and their prior is centred on those
    rough: bool = False  # it will be averaged with others, so only large gains are worth the time

    def __repr__(self) -> str:
        """Its name in a journal. Released ones know only the first five fields."""
        known = 5 if self[5:] == Design(*self[:5])[5:] else len(self)
        fields = (f"{name}={getattr(self, name)!r}" for name in self._fields[:known])
        return f"Design({', '.join(fields)})"


def channels(problem: Problem) -> int:
    """How many linear functions of x an expert has."""
    schema = problem.schema
    return problem.family.nodes(schema) * len(schema.targets) + len(problem.variant.point_masses)


def room_for(problem: Problem, gates: int, own: int) -> Room:
    """No more than the problem has."""
    variant, shared = problem.variant, max(2, MOST_SHARED_WEIGHTS // channels(problem))
    experts = len(variant.expert_entries)
    return Room(min(gates, len(variant.gate_entries)), min(own, experts), min(shared, experts))


def count_weights(problem: Problem, experts: int, room: Room) -> int:
    each = (experts > 1) * experts * room.own + room.shared
    noise = problem.family.has_noise * (experts + 1)
    return (experts - 1) * room.gates + channels(problem) * each + noise


def blend_cost(problem: Problem, rows: int, experts: int, design: Design) -> int:
    """Of one fit, in the unit of `inference.cost`."""
    linear, room = channels(problem), design.room
    gates, each = (experts - 1) * room.gates, experts * room.own + room.shared
    per_row = linear * (gates + each) ** 2 + problem.family.has_noise * (gates + experts) ** 2
    per_row += (problem.family.kernel == "softmax") * (linear * each) ** 2
    products = min(rows, design.curvature_rows) * per_row
    products += 2 * count_weights(problem, experts, room) ** 3
    cells = rows * (linear + problem.family.has_noise + 1) * (7 * experts + 100)
    climbs = design.iterations * (1 if design.rough else CLIMBS)
    return round(climbs * (PRODUCT_COST * products + CELL_COST * cells + 1e6))
