"""How likely each row is, given the outputs of a blend or of one expert, and the slopes of that.

A channel is one output. The family's come first, then the log-odds of each point mass, and last,
if the family has noise, ln τ. Full noise has the channels that `model.joint` gives it, alike in all
rows. Arrays are (channels, rows).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, log_ndtr

from hme_cli.inference.problem import Problem
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset

LOG_2PI = float(np.log(2 * np.pi))
LARGEST_LOG = 40.0  # of a rate or a precision


class Terms(NamedTuple):
    values: Floats  # (rows,): ℓ
    slopes: Floats  # ∂ℓ/∂f
    curvatures: Floats  # about −∂²ℓ/∂f², and never negative; for a softmax, its probabilities


class Likelihood:
    """Of some weighted rows. A fit revises `dispersion` and `leverage` as it goes."""

    def __init__(self, problem: Problem, data: Dataset) -> None:
        family, schema, masses = problem.family, problem.schema, problem.variant.point_masses
        self.family, self.weights = family, data.weights
        self.outputs = family.nodes(schema) * len(schema.targets)
        self.linear = self.outputs + len(masses)  # the channels that are linear in x
        self.coupled = family.kernel == "softmax"  # its curvature is diag(p) − ppᵀ
        self.dispersion = len(family.dispersions) // 2  # a place on the family's grid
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

    def terms(self, outputs: Floats) -> Terms:
        """Each row's, times its weight."""
        values: Floats = np.zeros(outputs.shape[1])
        slopes, curvatures = np.zeros((2, *outputs.shape))
        outputs, rows = outputs.astype(float), self._covered
        masses = slice(self.outputs, self.linear)
        if len(self._mass_sides):
            values, slopes[masses], curvatures[masses] = _logistic(
                self._mass_sides, outputs[masses]
            )
        kernel, means = _KERNELS[self.family.kernel], outputs[: self.outputs, rows]
        if len(noise := outputs[self.linear :]) > 1:
            own = self._correlated(means, noise[:, 0])
        else:
            own = kernel(self, means, outputs[-1, rows])
        values[rows] += own.values
        for whole, part in ((slopes, own.slopes), (curvatures, own.curvatures)):
            whole[: self.outputs, rows] = part[: self.outputs]
            whole[self.linear :, rows] = part[self.outputs :]
        return Terms(self.weights * values, self.weights * slopes, self.weights * curvatures)

    def values(self, linear: Floats, noise: Floats) -> Floats:
        """Those of `terms`, where all the rows have one `noise`. The usual case is quicker."""
        if len(noise) == 1 and not len(self._mass_sides) and not self._columns[-1].any():
            _, _, errors, count = self._errors(linear, noise)
            return self.weights * (self._fall(errors)[0] + count * (noise / 2))
        return self.terms(with_noise(linear, noise)).values

    def total(self, outputs: Floats) -> float:
        """The log-likelihood of all the rows, on the scale of the bounds."""
        leverage, self.leverage = self.leverage, np.zeros_like(self.leverage)
        found = self.terms(outputs).values.sum() + self._constant
        self.leverage = leverage
        return float(found)

    def revise_dispersion(self, outputs: Floats) -> None:
        """Move to the likeliest of the nearby values on the grid."""

        def merit(place: int) -> float:
            self.dispersion = place
            return float(self.terms(outputs).values.sum())

        now, last = self.dispersion, len(self.family.dispersions) - 1
        if last > 0:
            self.dispersion = max(range(max(now - 2, 0), min(now + 2, last) + 1), key=merit)

    def _errors(self, means: Floats, log_precision: Floats) -> tuple[Floats, ...]:
        """τ, the residuals, τ × their expected square, and how many of them count."""
        targets, precision = len(means), np.exp(np.minimum(log_precision, LARGEST_LOG))
        residuals = self._columns[:targets] - means
        squares = (residuals**2 + self._columns[targets:-1]).sum(0) + self.floor
        return precision, residuals, precision * squares, targets - self.leverage[self._covered]

    def _fall(self, errors: Floats) -> tuple[Floats, Floats]:
        """ℓ for a unit precision at these squared errors, and −2 × its derivative."""
        if not self.family.dispersions:
            return -(errors + self.outputs * LOG_2PI) / 2, np.ones(1)
        freedom = self.family.dispersions[self.dispersion]
        both = freedom + self.outputs
        peak = gammaln(both / 2) - gammaln(freedom / 2) - self.outputs / 2 * np.log(freedom * np.pi)
        return peak - both / 2 * np.log1p(errors / freedom), both / (freedom + errors)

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
        values, trust = self._fall(errors.sum(0))
        values += (noise[:targets].sum() - np.linalg.slogdet(correlations)[1]) / 2
        pairs = trust * (pulls[i] * pulls[j] + (inverse[i] * inverse[j]) @ rounding)
        by_pair = (pairs - inverse[i, j, None]) * (1 - correlations[i, j, None] ** 2)
        slopes = np.vstack([trust * pulls / widths, (1 - trust * errors) / 2, by_pair])
        return Terms(values, slopes, np.zeros_like(slopes))

    def _gaussian(self, means: Floats, log_precision: Floats) -> Terms:
        precision, residuals, errors, count = self._errors(means, log_precision)
        values = self._fall(errors)[0] + count * log_precision / 2
        slopes = np.vstack([precision * residuals, (count - errors) / 2])
        curvatures = np.vstack([np.broadcast_to(precision, means.shape), (count + errors) / 4])
        if len(rows := np.flatnonzero(self._columns[-1])):  # censored: ℓ = ln Φ(z)
            precision, side = precision[rows], self._columns[-1, rows]
            z = -side * np.sqrt(precision) * residuals[0, rows]
            values[rows] = log_ndtr(z)
            hazard = np.exp(-(z**2 + LOG_2PI) / 2 - values[rows])
            bend = (hazard * (hazard + z)).clip(0, 1)
            slopes[:, rows] = side * np.sqrt(precision) * hazard, hazard * z / 2
            curvatures[:, rows] = precision * bend, bend * (1 + z**2) / 4
        return Terms(values, slopes, curvatures)

    def _student(self, means: Floats, log_precision: Floats) -> Terms:
        precision, residuals, errors, count = self._errors(means, log_precision)
        freedom = self.family.dispersions[self.dispersion]
        both, (values, trust) = freedom + len(means), self._fall(errors)
        values += count * log_precision / 2
        slopes = np.vstack([trust * precision * residuals, (count - trust * errors) / 2])
        by_mean = np.broadcast_to(trust * precision * both / (both + 2), means.shape)
        return Terms(values, slopes, np.vstack([by_mean, count / 2 * freedom / (both + 2)]))

    def _poisson(self, outputs: Floats, _: Floats) -> Terms:
        counts, logs, offsets = self._columns
        log_rates = np.minimum(outputs + offsets, LARGEST_LOG)
        rates = np.exp(log_rates)
        return Terms((counts * (log_rates - logs + 1) - rates)[0], counts - rates, rates)

    def _negbin(self, outputs: Floats, _: Floats) -> Terms:
        counts, offsets, ways = self._columns[[0, 1, 2 + self.dispersion]]
        size = self.family.dispersions[self.dispersion]
        terms = _binomial(counts, counts + size, outputs + offsets - np.log(size))
        return terms._replace(values=terms.values + ways)

    def _binomial(self, outputs: Floats, _: Floats) -> Terms:
        successes, failures, offsets = self._columns
        return _binomial(successes, successes + failures, outputs + offsets)

    def _nested(self, outputs: Floats, _: Floats) -> Terms:
        return _logistic(self._columns, outputs)

    def _softmax(self, outputs: Floats, _: Floats) -> Terms:
        chosen = self._columns[0] == np.arange(len(outputs))[:, None]
        shifted = outputs - outputs.max(0)
        odds = np.exp(shifted)
        probabilities = odds / odds.sum(0)
        values = (chosen * shifted).sum(0) - np.log(odds.sum(0))
        return Terms(values, chosen - probabilities, probabilities)


def with_noise(linear: Floats, noise: Floats) -> Floats:
    """All the channels, from those that are linear in x and those that all rows share."""
    return np.vstack([linear, noise[:, None].repeat(linear.shape[1], axis=1)])


def _noise_floor(problem: Problem) -> float:
    """The Gamma prior on τ acts as this much more squared error in each row."""
    return 2 * problem.priors.noise.b / max(float(problem.data.weights @ problem.covered), 1e-300)


def _logistic(sides: Floats, log_odds: Floats) -> Terms:
    """Nodes that a row passes on the left (+1), on the right (−1), or not at all (0)."""
    return _binomial(np.maximum(sides, 0), np.abs(sides), log_odds)


def _binomial(successes: Floats, trials: Floats, log_odds: Floats) -> Terms:
    chances = expit(log_odds)
    softplus = np.maximum(log_odds, 0) - np.log(np.maximum(chances, 1 - chances))
    values = (successes * log_odds - trials * softplus).sum(0)
    return Terms(values, successes - trials * chances, trials * chances * (1 - chances))


_KERNELS: dict[str, Callable[[Likelihood, Floats, Floats], Terms]] = {
    "gaussian": Likelihood._gaussian,
    "student": Likelihood._student,
    "poisson": Likelihood._poisson,
    "negbin": Likelihood._negbin,
    "binomial": Likelihood._binomial,
    "nested": Likelihood._nested,
    "softmax": Likelihood._softmax,
}
