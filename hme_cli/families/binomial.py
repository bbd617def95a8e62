"""Successes among a known number of trials, or in just one: t ~ Binomial(n, σ(wᵀx))."""

from dataclasses import dataclass, replace

import numpy as np

from hme_cli.families.cells import Cells
from hme_cli.families.components import Components, Outputs, Streams
from hme_cli.families.counts import Counts
from hme_cli.families.family import Family, Outcomes
from hme_cli.families.likelihood import Observed, Terms, binomial_terms
from hme_cli.families.limits import is_binary
from hme_cli.families.logitnormal import sigmoid_moments
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Schema, Target

_MAX_STD = 6.0  # of the log-odds
_SUMMED = 48  # a tail with fewer terms than this is added up


@dataclass(frozen=True)
class BetaBinomials(Counts):
    """Successes among n trials whose chance is uncertain, with the distribution Beta(a, b)."""

    a: Floats
    b: Floats
    n: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.a.shape

    def log_probability(self, t: Floats) -> Floats:
        from scipy.special import betaln

        a, b, failures = self.a, self.b, np.maximum(self.n - t, 0)
        ways = -np.log1p(self.n) - betaln(t + 1, failures + 1)
        return np.where(t <= self.n, ways + betaln(a + t, b + failures) - betaln(a, b), -np.inf)

    def ratio(self, t: Floats | int) -> Floats:
        failures = np.maximum(self.n - t, 0)
        return failures * (self.a + t) / ((t + 1) * (self.b + np.maximum(failures - 1, 0)))

    def at_most(self, t: Floats) -> Floats:
        a, b, n, t = np.broadcast_arrays(self.a, self.b, self.n, t)
        found = np.ones(t.shape)
        low = (t < _SUMMED) & (2 * t < n)
        high = (n - t <= _SUMMED) & (t < n) & ~low
        found[low] = BetaBinomials(a[low], b[low], n[low])._summed(t[low])
        found[high] -= BetaBinomials(b[high], a[high], n[high])._summed((n - t - 1)[high])
        # There are at most t successes if the chance is below the (t + 1)th of n uniform variates.
        middle = (t < n) & ~low & ~high
        found[middle] = _less(a[middle], b[middle], t[middle] + 1, (n - t)[middle])
        return found.clip(0, 1)

    def moments(self) -> tuple[Floats, Floats]:
        total = self.a + self.b
        mean = self.n * self.a / total
        return mean[..., None], (mean * self.b / total * (total + self.n) / (total + 1))[..., None]

    def draw(self, streams: Streams) -> Floats:
        chances = streams.stretches.beta(self.a, self.b)
        return streams.values.binomial(self.n.astype(np.int64), chances)[..., None].astype(float)

    def _greatest(self, cells: Cells) -> Floats:
        return cells.sums(self.n) / cells.counts

    def _summed(self, t: Floats) -> Floats:
        term = self.log_probability(np.zeros(1))
        total = np.exp(term)
        for count in range(int(t.max(initial=0))):
            with np.errstate(divide="ignore"):
                term = term + np.log(self.ratio(count))
            total += np.exp(term) * (count < t)
        return total


def _less(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """P(Beta(a, b) < Beta(c, d)), by Gauss–Hermite over the log-odds of the narrower of the two.

    c and d are large, so the narrower is nearly normal.
    """
    from scipy.special import betainc

    swap = 1 / a + 1 / b < 1 / c + 1 / d
    a, b, c, d = np.where(swap, [d, c, b, a], [a, b, c, d])[..., None]
    points, weights = np.polynomial.hermite_e.hermegauss(12)
    offsets, share = points * np.sqrt(1 / c + 1 / d), c / (c + d)
    growth = share * np.expm1(offsets)
    weights = weights * np.exp(points**2 / 2 + c * offsets - (c + d) * np.log1p(growth))
    below = betainc(a, b, (share + growth) / (1 + growth))
    return (weights * below).sum(axis=1) / weights.sum(axis=1)


class Binomial(Family):
    name = "binomial"
    title = "binomial"
    kernel = "binomial"
    link = "logit"
    requirement = "a whole number from 0 to the number of trials, or else 0 or 1"
    discrete = True
    takes = frozenset({"trials"})

    def suits(self, schema: Schema, data: Dataset) -> bool:
        return data.sizes is not None or is_binary(data)

    def impossible(self, data: Dataset) -> Flags:
        return (data.t < 0) | (data.t % 1 != 0) | (data.t > _trials(data)[:, None])

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        successes, trials = data.weights @ data.t[:, 0], data.weights @ _trials(data)
        centre = float(np.log((successes + 0.5) / (trials - successes + 0.5)))
        return (replace(targets[0], link="logit", centre=centre, scale=1.0, in_steps=False),)

    def offsets(self, schema: Schema, data: Dataset) -> Floats:
        """What is added to an expert's output to give the log-odds of a success."""
        return np.full(len(data.x), schema.targets[0].centre)

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The successes, the failures and the offset."""
        from scipy.special import gammaln

        successes, trials = data.t[:, 0], _trials(data)
        failures = trials - successes
        ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
        return Outcomes(np.column_stack([successes, failures, self.offsets(schema, data)]), ways)

    def terms(self, observed: Observed, outputs: Floats, log_precision: Floats) -> Terms:
        successes, failures, offsets = observed.columns
        return binomial_terms(successes, successes + failures, outputs + offsets)

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        return schema.forward((data.t + 0.5) / (_trials(data)[:, None] + 1))

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Components:
        """Doubt about the weights makes the chance logit-normal. These have its two moments."""
        std = np.sqrt(outputs.covariances[..., 0, 0, 0])
        shrink = 1 / np.maximum(std / _MAX_STD, 1)  # which hardly moves the mean
        log_odds = ((schema.targets[0].centre + outputs.means[..., 0, 0]) * shrink).clip(-30, 30)
        rarer, variance = sigmoid_moments(-np.abs(log_odds), std * shrink)
        trials = np.ones((1, 1)) if sizes is None else sizes[:, None]
        correlation = variance / (rarer * (1 - rarer))  # of two trials
        if self.dispersions and outputs.dispersion is not None:
            correlation += (1 - correlation) / (1 + outputs.dispersion)
        # A greater total would lose more to rounding than it gained.
        total = 1 / np.maximum(correlation, 1 / (1e7 + 1e3 * trials)) - 1
        few, many = total * rarer, total * (1 - rarer)
        likely = log_odds > 0
        return BetaBinomials(np.where(likely, many, few), np.where(likely, few, many), trials)


def _trials(data: Dataset) -> Floats:
    return np.ones(len(data.t)) if data.sizes is None else data.sizes
