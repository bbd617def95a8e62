"""Ordered values or labels: Gaussian experts on a hidden scale, which cut points divide."""

from dataclasses import replace
from math import lgamma

import numpy as np

from hme_cli.families.classes import Categoricals
from hme_cli.families.components import Components, Outputs
from hme_cli.families.continuous import NORMAL
from hme_cli.families.cuts import PRIOR_ROWS, middles, probit_cuts
from hme_cli.families.family import Outcomes
from hme_cli.families.gaussian import Gaussian, ranges
from hme_cli.families.rungs import Rungs, ladder_of
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.schema import Dataset, Schema, Target

# `auto` tries it on a target with at most so many values, and so many rows a value on average.
MOST_LEVELS, LEAST_REPEATS = 32, 10


class Ordinal(Gaussian):
    name = title = "ordinal"
    discrete = ordered = True
    takes = frozenset({"order"})

    def suits(self, schema: Schema, data: Dataset) -> bool:
        levels = len(_distinct(data.t[:, 0]))
        return levels <= min(MOST_LEVELS, _rows(data).sum() / LEAST_REPEATS)

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        (target,), t = targets, data.t[:, 0]
        target = replace(target, levels=target.levels or tuple(_distinct(t).tolist()))
        rungs, rows = _rungs(target, t), _rows(data)
        tallies = np.bincount(rungs, rows, len(target.levels))
        cuts = probit_cuts(data.x[:, 1:], rungs, rows, tallies)
        target = replace(target, tallies=tuple(tallies.tolist()), cuts=tuple(cuts.tolist()))
        return (replace(target, centre=0.0, scale=1.0, in_steps=False),)

    def charge(self, schema: Schema) -> float:
        """For the cut points: how much likelier the tallies are at their own shares than under a
        Dirichlet prior. And for saying which values of the grid occur.
        """
        (target,) = schema.targets
        rows, levels = sum(target.tallies), len(target.levels)
        best = sum(tally * np.log(tally / rows) for tally in target.tallies if tally)
        evidence = sum(lgamma(tally + PRIOR_ROWS) - lgamma(PRIOR_ROWS) for tally in target.tallies)
        evidence += lgamma(levels * PRIOR_ROWS) - lgamma(rows + levels * PRIOR_ROWS)
        places = max(round((target.levels[-1] - target.levels[0]) / self.cell(target)) + 1, levels)
        naming = lgamma(places + 1) - lgamma(levels + 1) - lgamma(places - levels + 1)
        return float(best - evidence + naming)

    def cell(self, target: Target) -> float:
        return target.step or float(min(np.diff(target.levels), default=1))

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """A Gaussian's, with every value between two cut points."""
        (target,), none = schema.targets, np.zeros(len(data.t))
        cuts, rungs = ladder_of(target).cuts, _rungs(target, data.t[:, 0])
        positions, widths = ranges(cuts[rungs], cuts[rungs + 1])
        return Outcomes(np.column_stack([positions, none, widths]), none)

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        (target,) = schema.targets
        return middles(ladder_of(target).cuts[1:-1])[_rungs(target, data.t)]

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Components:
        noise, freedom = outputs.noise, outputs.freedom
        assert noise is not None and freedom is not None
        widths = np.sqrt(noise + outputs.covariances[:, :, 0])[..., 0, 0]
        rungs = Rungs(outputs.means[..., 0, 0], widths, freedom, schema.targets[0])
        return Categoricals(np.stack([*rungs.chances()], axis=-1)) if schema.classes else rungs

    def constant(self, schema: Schema, data: Dataset, dispersion: float) -> Outputs:
        """A standard normal, like the hidden value over all the training rows."""
        return self.typical(schema)._replace(freedom=np.full((1, 1), NORMAL))


def _distinct(values: Floats) -> Floats:
    """Rounding error is no difference."""
    distinct = np.unique(values)
    return distinct[np.diff(distinct, prepend=-np.inf) > 1e-9 * np.ptp(distinct)]


def _rows(data: Dataset) -> Floats:
    """The weights as numbers of rows, which average at least 1."""
    return data.weights / min(1.0, data.weights.mean())


def _rungs(target: Target, values: Floats) -> Integers:
    levels = np.array(target.levels)
    return ((levels[1:] + levels[:-1]) / 2).searchsorted(values)
