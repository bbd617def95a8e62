"""Choosing a forest's mix of recipes and spreads, by how trial trees do on held-out rows.

Two proper scores decide it: the log-likelihood, which sees the tails, and a quadratic score, which
sees the middle. That is CRPS for numbers, and Brier's score for classes. Either is the squared
length of an error that is linear in the mixture, so a few trials tell what a whole forest would
score.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset
from hme_cli.prediction.memberships import Judge
from hme_cli.prediction.mixture import Mixture
from hme_cli.search.forest.finishing import widened
from hme_cli.search.forest.recipes import Recipe

SPREADS = (0.6, 1.0, 1.4)
PRICE = 8.0  # nats a row, for each unit of ln(quadratic score)
USUAL_TREES = 16  # the mix is for a forest of so many, so that a larger one only adds to it
PRIOR_ROWS = 20.0  # are shared out equally, so that a few real ones do not decide it all
LEVELS, TOLERANCE = (np.arange(10) + 0.5) / 10, 1e-2  # of the quantiles that stand for a trial
TAIL = 0.01  # of the targets, at each end; CRPS stops there, lest one huge row decide it all


class Option(NamedTuple):
    recipe: Recipe
    spread: float


class Record(NamedTuple):
    """What an option's two trials said of the held-out rows."""

    log_densities: Floats  # (2, rows)
    errors: Floats  # (2, rows, targets, `LEVELS` or classes): quantiles or chances, less the truth


def records(
    problem: Problem, trials: Mapping[Recipe, Sequence[Outcome]], data: Dataset
) -> dict[Option, Record]:
    """A count's spread is tied to its mean, so it has no other."""
    family = problem.family

    def said(trial: Outcome, spread: float) -> list[Floats]:
        tree = trial.tree(1.0)
        posterior = widened(tree.posterior, spread, classifies=family.classifies)
        chunks = [
            (each.log_density, _errors(problem, each.prediction, data.take(each.rows)))
            for each in Judge(problem.model_of([tree._replace(posterior=posterior)]), data)
        ]
        return [np.concatenate(part) for part in zip(*chunks, strict=True)]

    def record(pair: Sequence[Outcome], spread: float) -> Record:
        return Record(*map(np.array, zip(*(said(trial, spread) for trial in pair), strict=True)))

    return {
        Option(recipe, spread): record(pair, spread)
        for recipe, pair in trials.items()
        for spread in (SPREADS if family.classifies or family.has_noise else (1.0,))
    }


def stack(
    folds: Sequence[Mapping[Option, Record]], weights: Floats, *, classifies: bool
) -> dict[Option, float]:
    """The shares, of the last fold's options, that do best on the rows of all the folds."""
    options, prior = list(folds[-1]), PRIOR_ROWS / len(folds[-1]) / len(weights)
    logs, errors = (
        np.concatenate([[fold[option][part] for option in options] for fold in folds], axis=2)
        for part in range(2)
    )
    logs, weights = np.nan_to_num(logs, nan=-1e9, neginf=-1e9), weights / weights.sum()
    densities = np.exp(logs - logs.max((0, 1))).mean(1)

    products = _products(errors.reshape(-1, *errors.shape[2:]), weights, classifies=classifies)
    products = products.reshape(len(options), 2, len(options), 2, -1).T
    apart = (products[:, 0, :, 1] + products[:, 1, :, 0]) / 2
    alike = (products[:, 0, :, 0] + products[:, 1, :, 1]) / 2
    # In a forest, a tree mostly meets other fits, and itself only once.
    kin = np.array([[one.recipe == other.recipe for one in options] for other in options])
    pairs = np.where(kin, apart, (apart + alike) / 2)
    scatters = (alike - apart).diagonal(0, 1, 2).clip(0) / USUAL_TREES

    shares = np.full(len(options), 1 / len(options))
    for _ in range(300):  # each share grows by the ratio of what it gains to what it costs
        scores = (pairs @ shares + scatters) @ shares + 1e-300
        costs = PRICE * ((2 * pairs @ shares + scatters) / scores[:, None]).mean(0)
        gains = densities @ (weights / (shares @ densities)) + prior / shares
        shares *= ((gains + costs @ shares) / (1 + costs)) ** 0.7
        shares /= shares.sum()
    return dict(zip(options, shares.tolist(), strict=True))


def _errors(problem: Problem, prediction: Mixture, data: Dataset) -> Floats:
    """(rows, targets, `LEVELS` or classes). A censored row has none."""
    if problem.family.classifies:
        chances = prediction.probabilities
        return (chances - (data.t == np.arange(chances.shape[1])))[:, None]
    units = np.array([[target.scale] for target in problem.table_schema.targets])
    middle = problem.derived(_middle)
    errors = prediction.quantiles(LEVELS, TOLERANCE).clip(*middle) - data.t.clip(*middle)[:, None]
    errors = np.nan_to_num(errors.swapaxes(1, 2) / units, nan=1e9)
    return errors if data.censored is None else errors * (data.censored == 0)[:, None, None]


def _middle(problem: Problem) -> Floats:
    """(2, targets): the points between which CRPS is taken."""
    return np.quantile(problem.data.t, [TAIL, 1 - TAIL], axis=0)


def _products(errors: Floats, weights: Floats, *, classifies: bool) -> Floats:
    """(trials, trials, targets): the mean inner product of two trials' errors.

    For numbers that is ∫ (F − H)(G − H), where the truth's distribution function H is a step. Two
    quantiles add the distance to the nearer if they are on the same side of the truth.
    """
    if classifies:
        return np.einsum("n,indc,jndc->ijd", weights, errors, errors, optimize=True)
    errors = np.ascontiguousarray(errors.transpose(0, 2, 3, 1), np.float32)
    found, sizes = np.empty((len(errors), *errors.shape[:2])), np.abs(errors).mean(2) @ weights
    for i, own in enumerate(errors):
        for j, other in enumerate(errors[: i + 1]):
            gaps = np.abs(own[:, :, None] - other[:, None]).mean((1, 2)) @ weights
            found[i, j] = found[j, i] = (sizes[i] + sizes[j] - gaps).clip(0) / 2
    return found
