"""How much each input matters, and what it does to the prediction.

Both are for a row of a group that training never saw, since a known group has no use for gates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.joint import Places
from hme_cli.model.posterior import Model, Tree, Weights
from hme_cli.model.schema import Dataset
from hme_cli.prediction.doubt import Doubt
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.predictive import gather
from hme_cli.report.analysis.variables import Variable, average_rows, in_use

MAX_LEVELS = 10
_POINTS = 21
_DRAWS = 40
_ENDS = (0.05, 0.95)
_WORK = 3e10  # multiplications to spend on each question, unless that leaves too few rows
_MOST_LOSS = 20.0  # nats; no one row, shuffled to where no row has been, decides an importance


class Effect(NamedTuple):
    """The prediction with one input set to each value, averaged over rows: partial dependence.

    The outputs are the targets' means, per unit of exposure or per trial, or the classes' chances.
    """

    variable: Variable
    values: Floats  # (points,)
    mean: Floats  # (points, outputs)
    interval: Floats  # (2, points, outputs): the 90% credible interval of `mean`
    spread: Floats | None  # as `interval`: the average ends of a row's own 90% interval


def importances(model: Model, data: Dataset) -> dict[str, float]:
    """The log-likelihood per row that is lost when an input is shuffled, largest first."""
    used = in_use(model)
    data = data.take(slice(_affordable(model, len(used), 100, 3000)))._replace(groups=None)
    order = np.random.default_rng(0).permutation(len(data.x))

    def log_density(prediction: Mixture, rows: slice) -> Floats:
        part = data.take(rows)
        return prediction.log_density(part.t, part.censored, part.upper)

    def fit(x: Floats) -> Floats:
        return np.nan_to_num(gather(model, data._replace(x=x), log_density), neginf=-1e6)

    intact, losses = fit(data.x), {}
    for variable in used:
        shuffled = variable.written(model.schema, data.x, variable.read(data.x)[order])
        lost = (intact - fit(shuffled)).clip(-_MOST_LOSS, _MOST_LOSS)
        losses[variable.name] = float(np.average(lost, weights=data.weights))
    return dict(sorted(losses.items(), key=lambda pair: -pair[1]))


def effects(model: Model, data: Dataset | None, variables: Sequence[Variable]) -> list[Effect]:
    """Without `data`, the other inputs are held at their means."""
    if not variables:
        return []
    schema = model.schema
    grids = [_grid(variable, data) for variable in variables]
    points = sum(map(len, grids))
    count = _affordable(model, points * _DRAWS, 16, 250)
    others = data.take(slice(count)) if data else average_rows(schema, 1)
    x = [
        variable.written(schema, np.tile(others.x, (len(grid), 1)), grid.repeat(len(others.x)))
        for variable, grid in zip(variables, grids, strict=True)
    ]
    swept = average_rows(schema, points * len(others.x))._replace(x=np.concatenate(x))

    def averaged(values: Floats) -> Floats:
        return np.average(values.reshape(points, -1, *values.shape[1:]), 1, others.weights)

    drawn = [averaged(gather(each, swept, lambda p, _: p.mean)) for each in _drawn(model)]
    interval = np.quantile(drawn, _ENDS, axis=0, method="hazen")
    mean, spread = np.mean(drawn, axis=0), None
    if swept.sizes is None and not schema.classes:
        spread = averaged(gather(model, swept, lambda p, _: p.quantiles(_ENDS, 1e-2))).swapaxes(
            0, 1
        )
    parts = np.split(np.arange(points), np.cumsum([len(grid) for grid in grids[:-1]], dtype=int))
    return [
        Effect(variable, grid, mean[at], interval[:, at], None if spread is None else spread[:, at])
        for variable, grid, at in zip(variables, grids, parts, strict=True)
    ]


def _affordable(model: Model, passes: int, fewest: int, most: int) -> int:
    """How many rows can be predicted so many times."""
    work = 0
    for posterior in (tree.posterior for tree in model.trees):
        if posterior.blend is None:
            work += posterior.gates.root.size + posterior.experts.root.size
        else:
            work += posterior.blend.size
        work += 1000 * len(posterior.experts.mean)  # what a node costs, however few its weights
    return int(np.clip(_WORK / (max(passes, 1) * work), fewest, most))


def _grid(variable: Variable, data: Dataset | None) -> Floats:
    """The commonest levels; or numbers that span the rows, but for the outermost 1% at each end."""
    if levels := variable.levels:
        shares = np.array([feature.centre for feature in variable.features[: len(levels)]])
        return np.sort(np.argsort(-shares, kind="stable")[:MAX_LEVELS]).astype(float)
    values = variable.read(data.x) if data else np.empty(0)
    values = values[~np.isnan(values)]
    if not len(values):
        return np.linspace(*variable.limits, _POINTS)
    if len(distinct := np.unique(values)) <= _POINTS:
        return distinct
    # Half-way between even steps and equal shares of the rows, so that a long tail gets a few.
    quantiles = np.quantile(values, np.linspace(0.01, 0.99, _POINTS))
    return (quantiles + np.linspace(quantiles[0], quantiles[-1], _POINTS)) / 2


def _drawn(model: Model) -> Iterator[Model]:
    """Models that are sure of their weights, which are drawn from the posterior."""
    rng = np.random.default_rng(0)
    for thetas in zip(*(Doubt(tree).draws(_DRAWS, rng) for tree in model.trees), strict=True):
        yield replace(model, trees=tuple(map(_sure_of, model.trees, thetas)))


def _sure_of(tree: Tree, theta: Floats) -> Tree:
    posterior, places = tree.posterior, Places.of(tree.posterior)
    own = posterior.experts.mean[..., 0].size // len(places.experts)

    def sure(part: Weights, where: Integers) -> Weights:
        mean = theta[where].reshape(part.mean.shape)
        return part._replace(mean=mean, root=np.zeros_like(part.root))

    posterior = posterior._replace(
        gates=sure(posterior.gates, places.gates),
        experts=sure(posterior.experts, places.experts[:, :own]),
        masses=posterior.masses and sure(posterior.masses, places.experts[:, own:]),
        blend=None if posterior.blend is None else np.zeros_like(posterior.blend[:1]),
    )
    return tree._replace(posterior=posterior)
