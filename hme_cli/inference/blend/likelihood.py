"""How likely each row is, given the outputs of a blend or of one expert, and the slopes of that.

A channel is one output. The family's come first, then the log-odds of each point mass, and last,
if the family has noise, ln τ. Full noise has the channels that `model.joint` gives it, alike in all
rows. Arrays are (channels, rows).
"""

from functools import cache

import numpy as np

from hme_cli.families.gaussian import Gaussian, squared_errors
from hme_cli.families.likelihood import LOG_2PI, Observed, Terms, logistic_terms
from hme_cli.inference.problem import Problem
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset

__all__ = ["LOG_2PI", "Likelihood", "Terms", "with_noise"]


class Likelihood:
    """Of some weighted rows. A fit revises `dispersion` and `leverage` as it goes."""

    def __init__(self, problem: Problem, data: Dataset) -> None:
        family, schema, masses = problem.family, problem.schema, problem.variant.point_masses
        self.family, self.weights = family, data.weights
        self.outputs = family.nodes(schema) * len(schema.targets)
        self.linear = self.outputs + len(masses)  # the channels that are linear in x
        self.coupled = family.kernel == "softmax"  # its curvature is diag(p) − ppᵀ
        # A place on the family's grid.
        self.dispersion = int(np.searchsorted(family.dispersions, family.first_dispersion))
        self.leverage = np.zeros(len(data.x))  # the degrees of freedom that each row has used up

        exact = True if data.censored is None else data.censored == 0
        self._mass_sides, left = np.zeros((len(masses), len(data.x))), np.ones(len(data.x), bool)
        for sides, mass in zip(self._mass_sides, masses, strict=True):
            on = (data.t[:, 0] == mass) & exact
            sides[:], left = left * (2.0 * on - 1), left & ~on
        self._covered = slice(None) if left.all() else np.flatnonzero(left)
        labelled = data._replace(x=data.x[:, :0]).take(self._covered)
        columns, constants = family.outcomes(schema, labelled)
        self._columns = np.ascontiguousarray(columns.T)
        self.floor = problem.derived(_noise_floor)
        self.constants = np.zeros(len(data.x))  # what `terms` lacks of each ℓ in the data's units
        self.constants[self._covered] = labelled.weights * constants
        # Bounds are for targets that are standardised as they were read.
        units = sum(np.log(target.scale) for target in problem.table_schema.targets)
        self._constant = float(labelled.weights @ constants + units * data.weights.sum())
        if family.discrete:
            self._constant -= np.log(family.cell(schema.targets[0])) * data.weights.sum()
        self._constant -= family.charge(schema) * data.weights.sum() / problem.data.weights.sum()

    def terms(self, outputs: Floats) -> Terms:
        """Each row's, times its weight."""
        values: Floats = np.zeros(outputs.shape[1])
        slopes, curvatures = np.zeros((2, *outputs.shape))
        outputs, rows = outputs.astype(float), self._covered
        masses = slice(self.outputs, self.linear)
        if len(self._mass_sides):
            values, slopes[masses], curvatures[masses] = logistic_terms(
                self._mass_sides, outputs[masses]
            )
        means = outputs[: self.outputs, rows]
        if len(noise := outputs[self.linear :]) > 1:
            own = self._correlated(means, noise[:, 0])
        else:
            own = self.family.terms(self._observed, means, outputs[-1, rows])
        values[rows] += own.values
        for whole, part in ((slopes, own.slopes), (curvatures, own.curvatures)):
            whole[: self.outputs, rows] = part[: self.outputs]
            whole[self.linear :, rows] = part[self.outputs :]
        return Terms(self.weights * values, self.weights * slopes, self.weights * curvatures)

    def values(self, linear: Floats, noise: Floats) -> Floats:
        """Those of `terms`, where all the rows have one `noise`. The usual case is quicker."""
        if len(noise) == 1 and not len(self._mass_sides) and not self._columns[-1].any():
            _, _, errors, count = squared_errors(self._observed, linear, noise)
            return self.weights * (self._falloff(errors)[0] + count * (noise / 2))
        return self.terms(with_noise(linear, noise)).values

    def total(self, outputs: Floats) -> float:
        """The log-likelihood of all the rows, on the scale of the bounds."""
        leverage, self.leverage = self.leverage, np.zeros_like(self.leverage)
        found = self.terms(outputs).values.sum() + self._constant
        self.leverage = leverage
        return float(found)

    def revise_dispersion(self, outputs: Floats) -> None:
        """Climb to the likeliest value on the grid."""

        @cache
        def merit(place: int) -> float:
            self.dispersion = place
            return float(self.terms(outputs).values.sum())

        place, last = self.dispersion, len(self.family.dispersions) - 1
        for side in (1, -1):
            while 0 <= place + side <= last and merit(place + side) > merit(place) + 1e-3:
                place += side
        self.dispersion = place

    @property
    def _observed(self) -> Observed:
        grid = self.family.dispersions
        dispersion = grid[self.dispersion] if grid else 0.0
        return Observed(self._columns, dispersion, self.leverage[self._covered], self.floor)

    def _falloff(self, errors: Floats) -> tuple[Floats, Floats]:
        assert isinstance(self.family, Gaussian)
        return self.family.falloff(self._observed, errors)

    def _correlated(self, means: Floats, noise: Floats) -> Terms:
        """Full noise, of covariance Σ. No blend has it, so it needs no curvatures."""
        targets, (i, j) = len(means), np.triu_indices(len(means), 1)
        widths, correlations = np.exp(-noise[:targets, None] / 2), np.eye(targets)
        correlations[i, j] = correlations[j, i] = np.tanh(noise[targets:])
        inverse = np.linalg.inv(correlations)
        residuals = (self._columns[:targets] - means) / widths
        rounding = self._columns[targets:-1] / widths**2
        pulls = inverse @ residuals
        errors = residuals * pulls + inverse.diagonal()[:, None] * rounding
        values, trust = self._falloff(errors.sum(0))
        values += (noise[:targets].sum() - np.linalg.slogdet(correlations)[1]) / 2
        pairs = trust * (pulls[i] * pulls[j] + (inverse[i] * inverse[j]) @ rounding)
        by_pair = (pairs - inverse[i, j, None]) * (1 - correlations[i, j, None] ** 2)
        slopes = np.vstack([trust * pulls / widths, (1 - trust * errors) / 2, by_pair])
        return Terms(values, slopes, np.zeros_like(slopes))


def with_noise(linear: Floats, noise: Floats) -> Floats:
    """All the channels, from those that are linear in x and those that all rows share."""
    return np.vstack([linear, noise[:, None].repeat(linear.shape[1], axis=1)])


def _noise_floor(problem: Problem) -> float:
    """The Gamma prior on τ acts as this much more squared error in each row."""
    return 2 * problem.priors.noise.b / max(float(problem.data.weights @ problem.covered), 1e-300)
