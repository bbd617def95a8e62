"""Choosing a forest's mix of recipes, and its spread, by how trial trees do on held-out rows."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model, Tree
from hme_cli.model.schema import Dataset
from hme_cli.prediction.memberships import log_densities
from hme_cli.prediction.predictive import gather
from hme_cli.prediction.scores import evaluate
from hme_cli.search.forest.finishing import widened
from hme_cli.search.forest.recipes import Recipe

LEAST_SHARE = 0.02
MEAN_PRICE = 1.0  # nats a row, for each unit of ln(mean squared error)
PRIOR_ROWS = 1.0  # each recipe is credited with these, so that a few rows do not decide it all
SPREADS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2)
# The log-likelihood is nearly flat in the spread, so coverage is allowed a say: missing 90% by five
# points costs as much as 0.1 nats a row.
COVERAGE_PRICE = 2.0


class Fold(NamedTuple):
    held_out: Dataset
    trials: Mapping[Recipe, Sequence[Outcome]]

    def model(self, problem: Problem, shares: Mapping[Recipe, float], spread: float = 1) -> Model:
        """The trials' mixture, in proportion to `shares`."""
        trees: list[Tree] = []
        for recipe, share in shares.items():
            weight = share / sum(shares.values()) / len(self.trials[recipe])
            trees += [trial.tree(weight) for trial in self.trials[recipe]]
        classifies = problem.family.classifies
        return problem.model_of(
            t._replace(posterior=widened(t.posterior, spread, classifies=classifies)) for t in trees
        )


class Record(NamedTuple):
    """How a recipe's trials, averaged, did on held-out rows."""

    log_densities: Floats  # (rows,)
    errors: Floats  # (rows, numeric targets): of the mean; 0 where the target is censored

    @staticmethod
    def of(model: Model, data: Dataset) -> "Record":
        errors = data.t[:, :0]
        if not model.schema.classes:
            errors = gather(model, data, lambda prediction, _: prediction.mean) - data.t
            errors = errors if data.censored is None else errors * (data.censored == 0)[:, None]
        return Record(log_densities(model, data), errors)


def stack(records: Mapping[Recipe, Sequence[Record]], weights: Floats) -> dict[Recipe, float]:
    """The shares that maximise the mixture's log-likelihood, less a price on its mean's error.

    By the likelihood alone, a recipe that finds the mean would lose to any that finds the shape.
    `records` has one for each fold, and `weights` are those of all the folds' rows.
    """
    logs = np.array([np.concatenate([r.log_densities for r in own]) for own in records.values()])
    errors = np.array([np.concatenate([r.errors for r in own]) for own in records.values()])
    logs, errors = np.nan_to_num(logs, nan=-1e300, neginf=-1e300), np.nan_to_num(errors, nan=1e100)
    errors = errors.clip(-1e100, 1e100)
    densities, prior = np.exp(logs - logs.max(0)), PRIOR_ROWS / len(weights)
    weights = weights / weights.sum()
    products = np.einsum("n,rnd,snd->drs", weights, errors, errors)
    shares = np.full(len(records), 1 / len(records))
    for _ in range(400):
        # EM's update, with the slopes of ln(error) added. Their mean under the shares is 0.
        gains = densities @ (weights / (shares @ densities)) + prior / shares
        if len(products):
            own = products @ shares
            excess = (own / (own @ shares + 1e-300)[:, None]).mean(0) - 1
            gains *= np.exp(-np.clip(2 * MEAN_PRICE * excess, -3, 3))
        shares *= gains**0.3
        shares /= shares.sum()
    return dict(zip(records, shares.tolist(), strict=True))


def main_shares(shares: Mapping[Recipe, float]) -> dict[Recipe, float]:
    """Without those too small to matter, and summing to 1 again."""
    kept = {recipe: share for recipe, share in shares.items() if share >= LEAST_SHARE}
    return {recipe: share / sum(kept.values()) for recipe, share in kept.items()}


def calibrate(problem: Problem, shares: Mapping[Recipe, float], folds: Sequence[Fold]) -> float:
    """An average of trees is often too wide: it adds their disagreement to their own doubt."""
    family = problem.family
    if not family.classifies and not family.has_noise:
        return 1.0
    # With ties or censoring, a right interval does not cover 90% of the values as recorded.
    covers = family.has_noise and not problem.variant.point_masses and problem.data.censored is None

    @cache
    def merit(place: int) -> float:
        models = ((f.model(problem, shares, SPREADS[place]), f.held_out) for f in folds)
        scores = [evaluate(model, [data], brief=True) for model, data in models]
        missed = abs(np.mean([s["coverage_90"] for s in scores]) - 0.9) if covers else 0
        return float(np.mean([s["log_likelihood"] for s in scores]) - COVERAGE_PRICE * missed)

    place = SPREADS.index(1.0)
    for step in (-1, 1):
        while 0 <= place + step < len(SPREADS) and merit(place + step) > merit(place):
            place += step
    return SPREADS[place]
