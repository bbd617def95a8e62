"""The kinds of tree that a forest may hold, at the sizes that the table can afford."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from hme_cli.inference.blend.design import Design, blend_cost, channels, room_for
from hme_cli.inference.cost import iteration_cost
from hme_cli.inference.problem import Problem
from hme_cli.search.blending.sizes import obstacle
from hme_cli.search.variants.logarithms import with_all_columns, with_logged_gates

MOST_ROWS = 100_000  # for one tree; each draws its own
MOST_EXPERTS, MOST_BLENDED = 96, 64
WIDEST = 128  # entries of x; beyond this, a column that the search set aside stays so
MOST_ROOT_CELLS = 500_000  # of a member's nodes, together
SCOUT_ITERATIONS, ITERATIONS = 30, 80  # of a switching member
ITERATIONS_PAID = 160  # for the scout and the tree, with their starts and the scoring
THOROUGH_ROWS, THOROUGH_EXPERTS = 200, 16  # with fewer of either, longer fits do not repay
ALLOWANCE, AT_ROWS, GROWTH = 4e8, 2000, 0.85  # a tree's cost, and the power of the rows in it


class Recipe(NamedTuple):
    """How to make a tree of a forest."""

    experts: int
    likelihood_power: int  # how many times each row counts; more gives sharper, more varied trees
    blend: Design | None = None  # None for a switching tree


class Member(NamedTuple):
    """A tree of the forest, or a trial of its recipe that leaves out one `fold` of rows."""

    recipe: Recipe
    number: int
    seed: int
    fold: int | None = None
    spread: float = 1.0  # a factor on every expert's predictive spread


def recipes(problem: Problem, *, with_blends: bool) -> list[Recipe]:
    """Of each kind, from cautious, which suits noisy data, to bold, which suits a sharp law.

    `problem` is the search's, with the inputs that it chose.
    """
    rows = min(problem.weights.sum(), 4 * len(problem))
    half = min(max(2, round(0.55 * math.sqrt(rows))), MOST_EXPERTS // 2)
    most = _affordable(problem, Recipe(2 * half, 1)).experts
    half = max(2, min(half, round(0.6 * most)))
    switching = [Recipe(half, 1), Recipe(half, 2), Recipe(most, 2), Recipe(most, 4)]
    if not with_blends or obstacle(problem) or problem.model.gating == "constant":
        return list(dict.fromkeys(switching))

    wide, most = for_forest(problem), min(max(4, round(1.5 * math.sqrt(rows))), MOST_BLENDED)
    flat = Design(room_for(wide, 12, 1), 7, first_slope=2.0, varying_noise=False)
    sloped = Design(room_for(wide, 12, 9), 24, first_slope=2.0)
    blended = [
        Recipe(min(6, most), 1, Design(room_for(wide, 12, 6), 10)),
        Recipe(most, 2, flat),
        Recipe(most, 6, Design(flat.room, 5, first_slope=8.0)),
    ]
    thorough = _affordable(problem, Recipe(most // 2, 2, sloped))
    if rows < THOROUGH_ROWS or thorough.experts < min(most // 2, THOROUGH_EXPERTS):
        blended.append(Recipe(most // 2, 2, sloped._replace(iterations=12)))
    else:
        blended.append(thorough)
        if problem.family.has_noise:
            blended.append(thorough._replace(blend=sloped._replace(varying_noise=False)))
    blended = [_affordable(problem, recipe) for recipe in blended]
    blended = [each for each in blended if cost(problem, each) <= 3 * allowance(problem)]
    return list(dict.fromkeys([*switching[:1], *switching[2:], *blended]))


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
    wide = replace(wide, variant=with_logged_gates(wide))
    return wide if wide.entries <= WIDEST else narrow


def allowance(problem: Problem) -> float:
    """What one tree may cost. Several classes may have up to twice as much."""
    length = max(1, min(len(problem.data.x), MOST_ROWS) / AT_ROWS)
    return ALLOWANCE * length**GROWTH * min(2, math.sqrt(problem.family.nodes(problem.schema)))


def _affordable(problem: Problem, recipe: Recipe) -> Recipe:
    """With as many of its experts as the allowance and memory allow, and at least two."""
    cells = (1 + channels(problem)) * for_forest(problem).entries ** 2
    experts = max(2, min(recipe.experts, MOST_ROOT_CELLS // cells))
    while experts > 2 and cost(problem, recipe._replace(experts=experts)) > allowance(problem):
        experts -= 1
    return recipe._replace(experts=experts)
