"""The task of fitting one tree of a forest, and the training rows that trials hold out."""

import math
from dataclasses import dataclass

import numpy as np

from hme_cli.execution.tasks import Task, digest, generator
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.state import Outcome
from hme_cli.search.blending.sizes import COST_PER_SECOND
from hme_cli.search.forest.recipes import Recipe

FOLDS = 5
ENOUGH_HELD_OUT = 600  # rows; no more folds are tried than it takes to hold out this many
MOST_HELD_OUT = 4000


@dataclass(frozen=True)
class ForestTree(Task):
    """Fit a member of the forest, or a trial of its recipe that leaves out one `fold` of rows."""

    recipe: Recipe
    number: int
    seed: int
    seconds: float
    fold: int | None = None
    spread: float = 1.0  # a factor on every expert's predictive spread

    @property
    def key(self) -> str:
        return digest("forest", tuple(self.recipe), self.number, self.seed, self.fold, self.spread)

    @property
    def cost(self) -> int:
        return round(COST_PER_SECOND * self.seconds)

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.search.forest.member import run_member

        return run_member(problem, self)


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
