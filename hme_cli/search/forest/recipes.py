"""The kinds of tree that a forest may hold, at sizes that follow from the table's shape."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from hme_cli.inference.blend.design import Design, blend_cost, channels, count_weights, room_for
from hme_cli.inference.cost import iteration_cost
from hme_cli.inference.problem import Problem
from hme_cli.search.blending.sizes import obstacle
from hme_cli.search.variants.logarithms import logs_taken, with_all_columns, with_logged_gates

MOST_ROWS = 100_000  # for one tree; each draws its own
MOST_EXPERTS = 96
MOST_WEIGHTS = 520  # of a blend
MOST_ROOT_CELLS = 300_000  # of a member's nodes, together
WIDEST = 128  # entries of x; beyond this, a column that the search set aside stays so
SCOUT_ITERATIONS, ITERATIONS = 30, 80  # of a switching member
ITERATIONS_PAID = 160  # for the scout and the tree, with their starts and the scoring


class Recipe(NamedTuple):
    """How to make a tree of a forest."""

    experts: int
    likelihood_power: float  # how many times each row counts; more gives sharper, more varied trees
    blend: Design | None = None  # None for a switching tree
    scored: bool = False  # whether it sees a category as one number; see `scoring`


class Member(NamedTuple):
    """A tree of the forest, or a trial of its recipe that leaves out one `fold` of rows."""

    recipe: Recipe
    number: int
    seed: int
    fold: int | None = None
    spread: float = 1.0  # a factor on every expert's predictive spread


def recipes(problem: Problem, *, with_blends: bool) -> list[Recipe]:
    """Switching ones first. `problem` is the search's, with the inputs that it chose."""
    root = math.sqrt(min(problem.weights.sum(), 4 * len(problem)))
    most = max(2, min(round(1.1 * root), _most_experts(for_switching(problem))))
    few_rows = len(problem.data.x) <= MOST_ROWS  # more can teach each node what a level does
    cautious, bold = Recipe(max(2, round(most / 2)), 1, scored=few_rows), Recipe(most, 4)
    if not with_blends or obstacle(problem) or problem.model.gating == "constant":
        return [cautious, bold]

    wide = for_forest(problem)
    flat, sloped = room_for(wide, 12, 1), room_for(wide, 12, 9)

    def blend(wanted: float, each: int, power: float, design: Design) -> Recipe:
        """With about so many experts, or as many as there is room for, in trees of `each`."""
        experts = max(2, min(round(wanted), _most_experts(wide)))
        while experts > 2 and count_weights(wide, experts, design.room) > MOST_WEIGHTS:
            experts -= 1
        trees = max(1, round(experts / each))
        return Recipe(experts // trees * trees, power, design._replace(trees=trees, rough=True))

    exact = blend(0.6 * root, MOST_EXPERTS, 2, Design(sloped, 30, 2.0))
    gentle = blend(root, 8, 1, Design(flat, 8, 3.0, anchored=True))._replace(scored=few_rows)
    smooth = blend(1.2 * root, 12, 2, Design(flat, 20, 2.0, varying_noise=False))
    found = [cautious, bold, exact, gentle]
    return found if problem.family.classifies else [*found, smooth._replace(scored=few_rows)]


def cost(problem: Problem, recipe: Recipe) -> int:
    """Of one tree."""
    rows = min(len(problem.data.x), MOST_ROWS)
    if recipe.blend:
        return blend_cost(problem, rows, recipe.experts, recipe.blend)
    each = iteration_cost(for_switching(problem), recipe.experts, rows)
    return ITERATIONS_PAID * each


@lru_cache(maxsize=1)
def for_switching(problem: Problem) -> Problem:
    """Large trees do best with a prior precision per input, shared by all their nodes.

    An input that the search kept for the gates or for the experts is offered to both. Gates see
    every skewed input's logarithm: it keeps the order of the rows, and spreads them more evenly.
    """
    variant, whole = problem.variant, with_all_columns(problem)
    kept = {*variant.gate_entries, *variant.expert_entries}
    variant = variant._replace(
        gate_entries=tuple(entry for entry in whole.gate_entries if entry in kept),
        expert_entries=tuple(entry for entry in whole.expert_entries if entry in kept),
        sharing="input",
    )
    inference = replace(problem.inference, method="tight", annealing=None)
    narrow = replace(problem, variant=variant, inference=inference)
    return replace(narrow, variant=with_logged_gates(narrow))


@lru_cache(maxsize=1)
def for_forest(problem: Problem) -> Problem:
    """That of the forest as a whole. Blends choose among all the inputs for themselves."""
    narrow = for_switching(problem)
    wide = replace(narrow, variant=with_all_columns(problem)._replace(sharing="input"))
    variant = with_logged_gates(wide)
    both = {*variant.expert_entries, *logs_taken(wide.table_schema, variant).values()}
    wide = replace(wide, variant=variant._replace(expert_entries=tuple(sorted(both))))
    return wide if wide.entries <= WIDEST else narrow


def _most_experts(problem: Problem) -> int:
    """Each brings a gate and a node for every channel, and each of those a covariance."""
    nodes = min(2 * MOST_EXPERTS, MOST_ROOT_CELLS // problem.entries**2)
    return nodes // (1 + channels(problem))
