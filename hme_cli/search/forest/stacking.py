"""Choosing a forest's mix of recipes, and its spread, by how trial trees do on held-out rows."""

from collections.abc import Callable, Mapping, Sequence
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
USUAL_TREES = 16  # the mix is for a forest of so many, so that a larger one only adds to it
MOST_LUCK = 0.25  # the part of a recipe's error that may be put down to having few trials
# A few bold trees are overconfident where many are not, so each recipe is judged at its best.
WIDENINGS = (1.0, 1.3, 1.7)
# Trials have fewer rows and trees than a forest, which flatters cautious recipes. So those that
# have this many times the error of a likelier one are held, together, to one tree in a forest.
BEATEN = 1.15
PRIOR_ROWS = 1.0  # each recipe is credited with these, so that a few rows do not decide it all
SPREADS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.5)
# The log-likelihood is nearly flat in the spread, so coverage is allowed a say: missing 90% by five
# points costs as much as 0.1 nats a row.
COVERAGE_PRICE = 2.0


class Fold(NamedTuple):
    held_out: Dataset
    trials: dict[Recipe, list[Outcome]]

    def model(self, problem: Problem, shares: Mapping[Recipe, float], spread: float = 1) -> Model:
        """The trials' mixture, in proportion to `shares`."""
        trees: list[Tree] = []
        for recipe, share in shares.items():
            weight = share / sum(shares.values()) / len(self.trials[recipe])
            trees += [trial.tree(weight) for trial in self.trials[recipe]]
        return _model(problem, trees, spread)


class Record(NamedTuple):
    """How a recipe's trials did on held-out rows."""

    log_densities: Floats  # (rows, `WIDENINGS`): of their mixture
    errors: Floats  # (rows, targets, classes or 1): of their average mean, or class probabilities
    scatter: Floats  # as `errors`: the variance of one trial's, about that of endless trials
    trials: int

    @staticmethod
    def of(problem: Problem, trials: Sequence[Outcome], data: Dataset) -> "Record":
        models = [problem.model_of([trial.tree(1.0)]) for trial in trials]
        trees = [trial.tree(1 / len(trials)) for trial in trials]
        logs = [log_densities(_model(problem, trees, spread), data) for spread in WIDENINGS]
        errors = np.array([_errors(model, data) for model in models])
        scatter = errors.var(0) * len(trials) / max(len(trials) - 1, 1)
        return Record(np.column_stack(logs), errors.mean(0), scatter, len(trials))


def stack(records: Mapping[Recipe, Sequence[Record]], weights: Floats) -> dict[Recipe, float]:
    """The shares that maximise the mixture's log-likelihood, less a price on its mean's error.

    By the likelihood alone, a recipe that finds the mean would lose to any that finds the shape.
    The error is that of a whole forest, in which the trees' scatter averages out more than it does
    in a few trials. `records` has one for each fold, and `weights` are those of all their rows.
    """

    def joined(part: Callable[[Record], Floats]) -> Floats:
        return np.array([np.concatenate([part(each) for each in own]) for own in records.values()])

    logs = np.nan_to_num(joined(lambda r: r.log_densities), nan=-1e9, neginf=-1e9)
    logs = np.array([own[:, (weights @ own).argmax()] for own in logs])
    densities, prior = np.exp(logs - logs.max(0)), PRIOR_ROWS / len(weights)
    errors, weights = joined(lambda r: r.errors), weights / weights.sum()
    products = np.einsum("n,rndc,sndc->drs", weights, errors, errors)
    scatters = np.einsum("n,rndc->dr", weights, joined(lambda r: r.scatter)) / USUAL_TREES
    luck = np.einsum("n,rndc->dr", weights, joined(lambda r: r.scatter / r.trials))
    luck = np.minimum(luck, MOST_LUCK * products.diagonal(axis1=1, axis2=2))
    # Without the trials' own scatter. Chance must not leave any mixture with a negative error.
    values, axes = np.linalg.eigh(products - luck[:, None] * np.eye(len(records)))
    products = (axes * values.clip(0)[:, None]) @ axes.swapaxes(1, 2)

    fits, alone = logs @ weights, np.log(products.diagonal(0, 1, 2) + scatters + 1e-300).mean(0)
    beaten = ((fits > fits[:, None]) & (alone + np.log(BEATEN) < alone[:, None])).any(1)
    shares = np.full(len(records), 1 / len(records))
    for _ in range(500):
        # EM's update, with the slopes of ln(error) added, less their mean under the shares.
        gains = densities @ (weights / (shares @ densities)) + prior / shares
        squares = (products @ shares + scatters) @ shares + 1e-300
        slopes = ((2 * products @ shares + scatters) / squares[:, None]).mean(0)
        gains *= np.exp(-np.clip(MEAN_PRICE * (slopes - slopes @ shares), -3, 3))
        shares *= gains**0.2
        shares[beaten] /= max(1, (USUAL_TREES - 1) * shares[beaten].sum() / shares[~beaten].sum())
        shares /= shares.sum()
    return dict(zip(records, shares.tolist(), strict=True))


def main_shares(shares: Mapping[Recipe, float]) -> dict[Recipe, float]:
    """Without those too small to matter, and summing to 1 again."""
    kept = {recipe: share for recipe, share in shares.items() if share >= LEAST_SHARE}
    return {recipe: share / sum(kept.values()) for recipe, share in kept.items()}


def has_spread(problem: Problem) -> bool:
    """A count's spread is tied to its mean."""
    return problem.family.classifies or problem.family.has_noise


def calibrate(problem: Problem, shares: Mapping[Recipe, float], folds: Sequence[Fold]) -> float:
    """An average of trees is often too wide: it adds their disagreement to their own doubt."""
    family = problem.family
    # With ties or censoring, a right interval does not cover 90% of the values as recorded.
    covers = family.has_noise and not problem.variant.point_masses and problem.data.censored is None
    covers = covers and not family.discrete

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


def _model(problem: Problem, trees: Sequence[Tree], spread: float) -> Model:
    classifies = problem.family.classifies
    return problem.model_of(
        t._replace(posterior=widened(t.posterior, spread, classifies=classifies)) for t in trees
    )


def _errors(model: Model, data: Dataset) -> Floats:
    """(rows, targets, classes or 1). A censored row has none."""
    if classes := len(model.schema.classes):
        chances = gather(model, data, lambda prediction, _: prediction.probabilities)
        return (chances - (data.t == np.arange(classes)))[:, None]
    units = [target.high - target.low or 1.0 for target in model.schema.targets]
    errors = gather(model, data, lambda prediction, _: prediction.mean) - data.t
    errors = np.nan_to_num(errors / units, nan=1e9).clip(-1e9, 1e9)
    return (errors if data.censored is None else errors * (data.censored == 0)[:, None])[..., None]
