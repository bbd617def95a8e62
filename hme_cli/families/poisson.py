"""Counts: t ~ Poisson(exposure × exp(wᵀx))."""

from dataclasses import dataclass, replace

import numpy as np

from hme_cli.families.components import Components, Outputs, Streams, headroom, levelled
from hme_cli.families.counts import MAX_COUNT, Counts
from hme_cli.families.family import Family, Outcomes
from hme_cli.families.likelihood import LARGEST_LOG, Observed, Terms
from hme_cli.families.limits import is_count
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Schema, Target

# Of the log rate. Without a limit, doubt about a far row would inflate its mean without end.
_MAX_VARIANCE = 4.0
LARGEST_COUNT = 1000  # whole numbers with a higher median are hardly counts


@dataclass(frozen=True)
class NegativeBinomials(Counts):
    """Poisson counts whose rate is uncertain, with a Gamma distribution."""

    mean: Floats
    size: Floats  # k: the variance is mean + mean² / k
    beyond: Flags  # whether the rate is above any in training

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape

    def extrapolates(self) -> Flags:
        return self.beyond

    def log_probability(self, t: Floats) -> Floats:
        from scipy.special import betaln

        k, mean = self.size, self.mean
        ways = -np.log(t + k) - betaln(k, t + 1)
        return ways - k * np.log1p(mean / k) - t * np.log1p(k / mean)

    def ratio(self, t: Floats | int) -> Floats:
        return (t + self.size) / (t + 1) * (self.mean / (self.mean + self.size))

    def at_most(self, t: Floats) -> Floats:
        return 1 - self._above(t)

    def survival(self, values: Floats) -> Floats:
        return np.where(values < 0, 1, self._above(np.floor(values[..., 0].clip(0)))[..., None])

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean[..., None], (self.mean + self.mean**2 / self.size)[..., None]

    def draw(self, streams: Streams) -> Floats:
        rates = streams.stretches.gamma(self.size, self.mean / self.size)
        return streams.values.poisson(np.minimum(rates, MAX_COUNT))[..., None].astype(float)

    def _above(self, t: Floats) -> Floats:
        from scipy.special import betainc

        return betainc(t + 1, self.size, self.mean / (self.mean + self.size))


class Poisson(Family):
    name = "poisson"
    title = "Poisson"
    kernel = "poisson"
    link = "log"
    requirement = "a whole number, 0 or more"
    discrete = True
    takes = frozenset({"exposure"})

    def suits(self, schema: Schema, data: Dataset) -> bool:
        return data.sizes is not None or is_count(data, LARGEST_COUNT)

    def impossible(self, data: Dataset) -> Flags:
        return (data.t < 0) | (data.t % 1 != 0)

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        """The range becomes that of the rate."""
        rates = data.t[:, 0] / exposures(data)
        target = replace(
            targets[0], low=float(rates.min()), high=float(rates.max()), headroom=headroom(rates)
        )
        rate = (data.weights @ data.t[:, 0] + 0.5) / (data.weights @ exposures(data))
        return (replace(target, link="log", centre=float(np.log(rate)), scale=1.0, in_steps=False),)

    def offsets(self, schema: Schema, data: Dataset) -> Floats:
        """What is added to an expert's output to give the log of the expected count."""
        return schema.targets[0].centre + np.log(exposures(data))

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The count, its logarithm (0 for none) and the offset."""
        from scipy.special import gammaln

        counts = data.t[:, 0]
        logs = np.log(np.maximum(counts, 1))
        columns = np.column_stack([counts, logs, self.offsets(schema, data)])
        return Outcomes(columns, counts * (logs - 1) - gammaln(counts + 1))

    def terms(self, observed: Observed, outputs: Floats, log_precision: Floats) -> Terms:
        counts, logs, offsets = observed.columns
        log_rates = np.minimum(outputs + offsets, LARGEST_LOG)
        rates = np.exp(log_rates)
        return Terms((counts * (log_rates - logs + 1) - rates)[0], counts - rates, rates)

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        return schema.forward((data.t + 0.5) / exposures(data)[:, None])

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Components:
        """Doubt about the weights makes the rate log-normal. These have the same two moments."""
        (target,) = schema.targets
        doubt = np.minimum(outputs.covariances[..., 0, 0, 0], _MAX_VARIANCE)
        log_rates = target.centre + outputs.means[..., 0, 0] + doubt / 2
        highest = np.log(max(target.high, np.exp(target.centre)))
        mean = np.exp(levelled(log_rates, target.centre, highest, np.log(target.headroom)))
        mean = np.minimum(mean if sizes is None else mean * sizes[:, None], MAX_COUNT)
        excess = np.expm1(doubt)
        if self.dispersions and outputs.dispersion is not None:
            excess += (1 + excess) / outputs.dispersion
        return NegativeBinomials(
            mean, 1 / np.maximum(excess, 1e-8 / (1 + mean)), log_rates > highest
        )


def exposures(data: Dataset) -> Floats:
    return np.ones(len(data.x)) if data.sizes is None else data.sizes
