"""Predictive distributions: for each row, a mixture with a component per expert."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hme_cli.families import student_t
from hme_cli.model.arrays import Floats, Integers
from hme_cli.prediction.quantiles import mixture_quantile

_NEGLIGIBLE = 1e-12  # a component's weight


@dataclass(frozen=True)
class Mixture:
    """What regression and classification share: the mixing coefficients [π]."""

    experts: Integers  # (components,): each one's number, from 1 and on through the model's trees
    log_weights: Floats  # (rows, components)

    @cached_property
    def weights(self) -> Floats:
        return np.exp(self.log_weights)

    @cached_property
    def top(self) -> Integers:
        """(rows,): the most probable component."""
        return self.log_weights.argmax(axis=1)

    def of_top(self, values: Floats) -> Floats:
        """From (rows, components, ...), each row's entry for its most probable component."""
        return values[np.arange(len(values)), self.top]

    def average(self, values: Floats) -> Floats:
        """From (rows, components, k), each row's weighted mean over its components."""
        return np.einsum("nc,nck->nk", self.weights, values)


@dataclass(frozen=True)
class ClassMixture(Mixture):
    """A mixture of distributions over the classes."""

    expert_probabilities: Floats  # (rows, components, classes)

    @cached_property
    def probabilities(self) -> Floats:
        """(rows, classes), all positive."""
        mixed = self.average(self.expert_probabilities)
        return mixed / mixed.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class StudentMixture(Mixture):
    """A mixture of Student-t distributions over the targets.

    The fields are standardised, so that a large offset costs no precision. The properties and
    methods take and give the data's units, with shape (rows, targets) unless they say otherwise.
    """

    locations: Floats  # (rows, components, targets)
    scales: Floats  # (rows, components, joint, joint), as `student` describes
    freedom: Floats  # (components,), all above 2
    noise: Floats  # (components,): the part of `scales[..., 0, 0]` that is the same for all rows
    leverage: Floats  # (components,): the rest over the noise, on average for the expert's own rows
    centre: Floats  # (targets,)
    unit: Floats  # (targets,)
    low: Floats | float = -np.inf  # (targets,): their range in training
    high: Floats | float = np.inf

    def to_data_units(self, standardised: Floats) -> Floats:
        return self.centre + self.unit * standardised

    @property
    def expert_means(self) -> Floats:
        """(rows, components, targets)"""
        return self.to_data_units(self.locations)

    @property
    def expert_stds(self) -> Floats:
        """(rows, components, targets)"""
        return self.unit * np.sqrt(self._variances)

    @property
    def remoteness(self) -> Floats:
        """(rows, components): the row's leverage on each expert, against that of its own rows.

        Those have 1 on average. Beyond them it grows as the square of the distance.
        """
        return (self.scales[..., 0, 0] / self.noise - 1) / self.leverage

    @property
    def overshoot(self) -> Floats:
        """(rows, components): by how many widths each mean lies beyond the training targets."""
        beyond = self.locations - self.locations.clip(self.low, self.high)
        return (np.abs(beyond) / self._widths).max(axis=2)

    @property
    def mean(self) -> Floats:
        return self.to_data_units(self._mean)

    @property
    def std(self) -> Floats:
        offsets = self.locations - self._mean[:, None]
        return self.unit * np.sqrt(self.average(self._variances + offsets**2))

    @property
    def top_mean(self) -> Floats:
        """The most probable expert's mean."""
        return self.to_data_units(self.of_top(self.locations))

    def expert_log_densities(self, targets: Floats) -> Floats:
        """(rows, components): ln of each component's weight times its joint density."""
        dimensions = len(self.unit)
        whiteners = student_t.whitener(self.scales)
        distances = student_t.squared_length(student_t.times(whiteners, self._offsets(targets)))
        return (
            self.log_weights
            + student_t.log_peak(self.freedom, whiteners, dimensions)
            + student_t.log_falloff(self.freedom, distances, dimensions)
            - np.log(self.unit).sum()
        )

    def log_density(self, targets: Floats) -> Floats:
        """(rows,): the joint density of all the targets."""
        terms = self.expert_log_densities(targets)
        largest = terms.max(axis=1)
        return largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))

    def cdf(self, targets: Floats) -> Floats:
        """Each target's marginal probability of falling below the given value."""
        row, component = np.nonzero(self.weights > _NEGLIGIBLE)
        z = (self._offsets(targets) / self._widths)[row, component]
        weights, freedom = self.weights[row, component], self.freedom[component]
        parts = [np.bincount(row, weights * student_t.cdf(freedom, each)) for each in z.T]
        return np.column_stack(parts)

    def quantile(self, level: float) -> Floats:
        """The inverse of `cdf`, for a level strictly between 0 and 1."""
        marginals = zip(self.locations.T, self._widths.T, strict=True)
        found = [
            mixture_quantile(level, self.weights, m.T, w.T, self.freedom) for m, w in marginals
        ]
        return self.to_data_units(np.column_stack(found))

    def _offsets(self, targets: Floats) -> Floats:
        return ((targets - self.centre) / self.unit)[:, None] - self.locations

    @cached_property
    def _mean(self) -> Floats:
        return self.average(self.locations)

    @cached_property
    def _widths(self) -> Floats:
        widths = np.sqrt(np.diagonal(self.scales, axis1=2, axis2=3))
        return np.broadcast_to(widths, self.locations.shape)

    @property
    def _variances(self) -> Floats:
        return self._widths**2 * (self.freedom / (self.freedom - 2))[:, None]
