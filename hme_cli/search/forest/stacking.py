"""Choosing a forest's mix of recipes, and its spread, by how trial trees do on held-out rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model, Tree
from hme_cli.model.schema import Dataset
from hme_cli.prediction.predictive import gather
from hme_cli.prediction.scores import evaluate
from hme_cli.search.forest.recipes import Recipe, widened

SPREADS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2)
# The log-likelihood is nearly flat in the spread, so coverage is allowed a say: missing 90% by five
# points costs as much as 0.1 nats a row.
COVERAGE_PRICE = 2.0


class Fold(NamedTuple):
    held_out: Dataset
    trials: Mapping[Recipe, Sequence[Outcome]]

    def model(self, problem: Problem, shares: Mapping[Recipe, float], spread: float = 1) -> Model:
        trees: list[Tree] = []
        for recipe, share in shares.items():
            trees += [trial.tree(share / len(self.trials[recipe])) for trial in self.trials[recipe]]
        return problem.model_of(t._replace(posterior=widened(t.posterior, spread)) for t in trees)


def stack(
    problem: Problem, recipes: Sequence[Recipe], folds: Sequence[Fold]
) -> dict[Recipe, float]:
    """The shares whose mixture has the best held-out log-likelihood, found by EM."""
    log_densities = np.hstack(
        [[_log_densities(f.model(problem, {r: 1.0}), f.held_out) for r in recipes] for f in folds]
    )
    densities = np.exp(log_densities - log_densities.max(0))
    weights = np.concatenate([fold.held_out.weights for fold in folds])
    shares = np.full(len(recipes), 1 / len(recipes))
    for _ in range(200):
        shares *= densities @ (weights / (shares @ densities)) / weights.sum()
    return {recipe: share for recipe, share in zip(recipes, shares, strict=True) if share > 0.01}


def calibrate(problem: Problem, shares: Mapping[Recipe, float], folds: Sequence[Fold]) -> float:
    """An average of trees is often too wide: it adds their disagreement to their own doubt."""
    if problem.family.classifies:
        return 1.0

    def merit(spread: float) -> float:
        scores = [evaluate(f.model(problem, shares, spread), [f.held_out]) for f in folds]
        fit, coverage = np.mean([(s["log_likelihood"], s["coverage_90"]) for s in scores], axis=0)
        return fit - COVERAGE_PRICE * abs(coverage - 0.9)

    return max(SPREADS, key=merit)


def _log_densities(model: Model, data: Dataset) -> Floats:
    def of_chunk(prediction: Any, rows: slice) -> Floats:
        t = data.t[rows]
        if model.schema.classes:
            return np.log(np.take_along_axis(prediction.probabilities, t.astype(int), 1)[:, 0])
        return prediction.log_density(t)

    return gather(model, data.x, of_chunk)
