"""The kinds of tree that a forest may hold, and the training rows on which they are tried."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hme_cli.execution.tasks import Task, digest, generator
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.state import Outcome
from hme_cli.model.posterior import Noise, Posterior

FOLDS = 5
ENOUGH_HELD_OUT = 600  # rows; no more folds are tried than it takes to hold out this many
MOST_HELD_OUT = 4000
MOST_EXPERTS = 96
MOST_ROWS = 100_000  # for one tree; each draws its own


class Recipe(NamedTuple):
    """How to make a tree of a forest."""

    experts: int
    likelihood_power: (
        int  # how many times each row is counted; more gives sharper, more varied trees
    )


@dataclass(frozen=True)
class ForestTree(Task):
    """Fit a member of the forest, or a trial of its recipe that leaves out one `fold` of rows."""

    recipe: Recipe
    number: int
    seed: int
    rows: int
    fold: int | None = None
    spread: float = 1.0  # a factor on every expert's predictive spread

    @property
    def key(self) -> str:
        return digest("forest", tuple(self.recipe), self.number, self.seed, self.fold, self.spread)

    @property
    def cost(self) -> int:
        return self.rows * self.recipe.experts * 100

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.search.forest.member import run_member

        return run_member(problem, self)


def recipes(problem: Problem) -> list[Recipe]:
    """From cautious, which suits noisy data, to bold, which suits a sharp or noise-free law."""
    rows = min(problem.weights.sum(), 4 * len(problem))
    half = min(max(2, round(0.55 * math.sqrt(rows))), MOST_EXPERTS // 2)
    return [Recipe(half, 1), Recipe(half, 2), Recipe(2 * half, 2), Recipe(2 * half, 4)]


@lru_cache(maxsize=1)
def for_forest(problem: Problem) -> Problem:
    """Large trees do best with a prior precision per input, shared by all their nodes."""
    inference = replace(problem.inference, method="tight", annealing=None)
    return replace(problem, variant=problem.variant._replace(sharing="input"), inference=inference)


def trial_folds(problem: Problem) -> range:
    """Empty if there are too few rows to hold any out."""
    size = len(problem) // FOLDS
    return range(min(FOLDS, math.ceil(ENOUGH_HELD_OUT / size)) if size > 1 else 0)


def split_rows(problem: Problem, seed: int, fold: int) -> tuple[Rows, Rows]:
    """The rows that a trial is fitted to, and those that it is scored on."""
    rows = problem.rows().take(generator(seed, "folds").permutation(len(problem)))
    size = min(len(problem) // FOLDS, MOST_HELD_OUT)
    held_out = np.arange(len(problem)) // size == fold
    return rows.take(~held_out), rows.take(held_out)


def widened(posterior: Posterior, factor: float) -> Posterior:
    """With every expert's predictive spread multiplied by `factor`."""
    experts, noise = posterior.experts, posterior.noise
    if noise is None:
        return posterior
    return posterior._replace(
        experts=experts._replace(root=factor * experts.root),
        noise=Noise(noise.shape, factor**2 * noise.rate),
    )
