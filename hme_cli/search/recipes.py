"""The kinds of tree that a forest may hold, and the training rows on which they are tried."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hme_cli.inference.problem import Problem, Rows
from hme_cli.model.posterior import Noise, Posterior
from hme_cli.search.tasks import Recipe, generator

FOLDS = 5
ENOUGH_HELD_OUT = 600  # rows; no more folds are tried than it takes to hold out this many
MOST_HELD_OUT = 4000
MOST_EXPERTS = 96
MOST_ROWS = 100_000  # for one tree; each draws its own


def recipes(problem: Problem) -> list[Recipe]:
    """From cautious, which suits noisy data, to bold, which suits a sharp or noise-free law."""
    rows = min(problem.weights.sum(), 4 * len(problem))
    half = min(max(2, round(0.55 * math.sqrt(rows))), MOST_EXPERTS // 2)
    return [Recipe(half, 1), Recipe(half, 2), Recipe(2 * half, 2), Recipe(2 * half, 4)]


@lru_cache(maxsize=1)
def for_forest(problem: Problem) -> Problem:
    """Large trees do best with a prior precision per input, shared by all their nodes."""
    model = replace(problem.model, prior=replace(problem.model.prior, sharing="input"))
    inference = replace(problem.inference, method="tight", annealing=None)
    return replace(problem, model=model, inference=inference)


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
    _, _, experts, noise = posterior
    if noise is None:
        return posterior
    return posterior._replace(
        experts=experts._replace(root=factor * experts.root),
        noise=Noise(noise.shape, factor**2 * noise.rate),
    )
