"""Predictive distributions: for each row, a mixture with a component per expert."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hme_cli.families import steps
from hme_cli.families.cells import Cells
from hme_cli.families.components import Components, just_below, log_sum
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.schema import Target

# The error allowed in a quantile's tail probability, as a fraction of that probability: once for
# the components left out, and once for the root finder.
TOLERANCE = 1e-6
# A stray has less than this weight, extrapolates, and lies this many standard deviations of the
# other components away from their mean, its own spread included.
STRAY_WEIGHT, STRAY_DISTANCE = 0.01, 10.0
STRAY_SHARE = 0.25  # strays count in full until they add this much to the variance, and then fade
_NEGLIGIBLE = 1e-12  # of a row's weight


@dataclass(frozen=True)
class Mixture:
    """The properties and methods take and give the data's units, or the numbers of classes.

    Their shape is (rows, targets) unless they say otherwise. A blended tree is one component, which
    its experts share.
    """

    experts: Integers  # (components,): each one's number, from 1 and on through the model's trees
    log_weights: Floats  # (rows, components): the mixing coefficients [π]
    components: Components
    # For each blended component: its position, and its experts' parts in it, (rows, experts).
    blends: tuple[tuple[int, Floats], ...] = ()
    # Quantiles, draws and the distribution function are in the steps of any that is `in_steps`.
    targets: tuple[Target, ...] = ()

    @cached_property
    def weights(self) -> Floats:
        return np.exp(self.log_weights)

    @cached_property
    def owners(self) -> Integers:
        """(experts,): the component that each expert is, or is blended into."""
        sizes = np.ones(len(self.experts), int)
        for component, parts in self.blends:
            sizes[component] = parts.shape[1]
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def all_experts(self) -> Integers:
        """(experts,): their numbers. Without blends, these are `experts`."""
        places = np.arange(len(self.owners)) - np.searchsorted(self.owners, self.owners)
        return self.experts[self.owners] + places

    def by_expert(self, shares: Floats) -> Floats:
        """From (rows, components) to (rows, experts): a blend's share goes to its experts."""
        shares = shares[:, self.owners] if self.blends else shares
        for component, parts in self.blends:
            shares[:, self.owners == component] *= parts
        return shares

    @cached_property
    def expert_weights(self) -> Floats:
        """(rows, experts)"""
        return self.by_expert(self.weights)

    @cached_property
    def top(self) -> Integers:
        """(rows,): the component of the most probable expert."""
        return self.owners[self.expert_weights.argmax(axis=1)]

    def of_top(self, values: Floats) -> Floats:
        """From (rows, components, ...), each row's entry for `top`."""
        return values[np.arange(len(values)), self.top]

    @property
    def expert_means(self) -> Floats:
        """(rows, components, targets); for classes, their probabilities."""
        return self._own_moments[0]

    @property
    def expert_stds(self) -> Floats:
        """(rows, components, targets)"""
        return np.sqrt(self._own_moments[1])

    @property
    def top_mean(self) -> Floats:
        """The most probable expert's mean."""
        return self.of_top(self.expert_means)

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def std(self) -> Floats:
        return np.sqrt(self._moments[1])

    @cached_property
    def probabilities(self) -> Floats:
        """(rows, classes), all positive."""
        mixed = _average(self.weights, self.expert_means)
        return mixed / mixed.sum(axis=1, keepdims=True)

    def log_likelihoods(
        self, targets: Floats, censored: Floats | None = None, upper: Floats | None = None
    ) -> Floats:
        """(rows, components): each one's joint density or probability of the targets.

        For a row that is `censored`, as in a `Dataset`, it is that of lying within its range.
        """
        terms = self.components.log_density(targets[:, None])
        if censored is not None and len(rows := np.flatnonzero(censored)):
            parts, limits = self.components.take(rows), targets[rows, None]
            above = censored[rows, None, None] > 0
            tails = np.where(above, parts.survival(just_below(limits)), parts.cdf(limits))
            if upper is not None:  # the difference of the two smaller tails keeps its precision
                ends = upper[rows, None, None]
                inner = parts.cdf(ends) - parts.cdf(just_below(limits))
                tails = np.where(above & (tails > 0.5), inner, tails - parts.survival(ends))
            terms[rows] = np.log(np.maximum(tails, 1e-300)).sum(axis=-1)
        return terms

    def expert_log_densities(
        self, targets: Floats, censored: Floats | None = None, upper: Floats | None = None
    ) -> Floats:
        """(rows, components): `log_likelihoods`, each with its component's weight."""
        return self.log_weights + self.log_likelihoods(targets, censored, upper)

    def log_density(
        self, targets: Floats, censored: Floats | None = None, upper: Floats | None = None
    ) -> Floats:
        """(rows,): of all the targets jointly; −∞ for values that the family cannot take."""
        return log_sum(self.expert_log_densities(targets, censored, upper))

    def cdf(self, targets: Floats) -> Floats:
        """Each target's marginal probability of being at most the given value."""
        return self._mixed(self._heavy[2].cdf, self._in_steps(steps.edge, targets))

    def below(self, targets: Floats) -> Floats:
        """That of being less. It differs from `cdf` wherever a value has a probability."""
        if not self.stepped:
            return self.cdf(just_below(targets))
        edges = self._in_steps(partial(steps.edge, strictly=True), targets)
        return self._mixed(self._heavy[2].cdf, edges)

    def above(self, targets: Floats) -> Floats:
        """That of being greater."""
        return self._mixed(self._heavy[2].survival, self._in_steps(steps.edge, targets))

    def quantiles(self, levels: Sequence[float] | Floats, tolerance: float = TOLERANCE) -> Floats:
        """(rows, levels, targets): the least value whose `cdf` reaches each level in (0, 1)."""
        each_row = np.tile(np.asarray(levels, float), (len(self.log_weights), 1))
        return self.recorded(self.components.quantiles(self.weights, each_row, tolerance))

    @property
    def stepped(self) -> bool:
        return any(target.in_steps for target in self.targets)

    def recorded(self, values: Floats) -> Floats:
        """The components' values, (..., targets), as they would be written down."""
        return self._in_steps(steps.rounded, values)

    def quantile(self, level: float) -> Floats:
        return self.quantiles([level])[:, 0]

    def _in_steps(self, function: Callable[[Floats, Target], Floats], values: Floats) -> Floats:
        if not self.stepped:
            return values
        values = np.asarray(values, float)
        return np.stack([function(values[..., d], t) for d, t in enumerate(self.targets)], axis=-1)

    def _mixed(self, function: Callable[[Floats], Floats], targets: Floats) -> Floats:
        cells, weights, _ = self._heavy
        parts = weights * function(cells.spread(np.asarray(targets, float)))
        return (cells.sums(parts) / cells.sums(weights)).clip(0, 1)

    @cached_property
    def _heavy(self) -> tuple[Cells, Floats, Components]:
        cells, index = Cells.heavy(self.weights, _NEGLIGIBLE)
        return cells, self.weights[index][:, None], self.components.take(index)

    @cached_property
    def _own_moments(self) -> tuple[Floats, Floats]:
        return self.components.moments()

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Without the strays. Gates are soft, so an expert keeps a trace of weight where its line
        has long left the data, and the square of its distance would swamp the variance.
        """
        weights, (means, variances) = self.weights, self._own_moments
        slight = weights < np.minimum(STRAY_WEIGHT, weights.max(axis=1, keepdims=True) / 2)
        suspect = slight & self.components.extrapolates()
        # Offsets from one of the means keep an average within their range, and lose no digits.
        origin = self.top_mean
        offsets = means - origin[:, None]

        def without(left_out: np.ndarray) -> tuple[Floats, Floats, Floats]:
            shares = np.where(left_out, 0, weights)
            shares /= shares.sum(axis=1, keepdims=True)
            mean = _average(shares, offsets)
            squares = variances + (offsets - mean[:, None]) ** 2
            return mean, _average(shares, squares), squares

        mean, variance, squares = without(suspect)
        if suspect.any():
            far = (squares > STRAY_DISTANCE**2 * variance[:, None]).any(axis=2)
            mean, variance, _ = without(suspect & far)
            whole_mean, whole_variance, _ = without(np.zeros_like(far))
            harmless = STRAY_SHARE * variance + 1e-300
            kept = (harmless / np.maximum(whole_variance - variance, harmless)) ** 2
            mean = mean + kept * (whole_mean - mean)
            variance = variance + kept * (whole_variance - variance)
        return origin + mean, variance


def _average(weights: Floats, values: Floats) -> Floats:
    return np.einsum("nc,nck->nk", weights, values)
