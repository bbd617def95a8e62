"""The doubt about all of a tree's parameters at once, from which intervals are made.

The parameters θ are one vector, in standardised units: each gate's weights, and then for each
expert its nodes' weights, its point masses' weights and its noise. The noise is ln τ. Under full
noise it is −ln(variance) for each target, and then artanh(correlation) for each pair.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats, Integers

if TYPE_CHECKING:
    from hme_cli.model.posterior import Noise, Posterior

EMPTY = 0.5  # an expert with fewer rows or groups than this
MOST_PARAMETERS = 2_000  # the work grows as their cube, and a model file as their square


class Joint(NamedTuple):
    """A blend keeps its own covariance, and a tree beyond `MOST_PARAMETERS` has none."""

    root: Floats | None  # (θ, θ), lower triangular: the covariance is rootᵀ root
    rough: bool  # the fit lies at no clear peak: it is unfinished, or some direction is flat
    reach: Floats  # (experts,): the gates' probability of each, averaged over the training rows
    reach_slopes: Floats  # (experts, gates, entries): its derivatives by the gates' weights


class Places(NamedTuple):
    """Where each parameter lies in θ."""

    gates: Integers  # (gates, entries)
    experts: Integers  # (experts, channels, entries): the nodes' outputs, then the point masses
    noise: Integers  # (experts, any)

    @staticmethod
    def of(posterior: Posterior) -> Places:
        gates, weights, noise = posterior.gates.mean[:, 0], channel_means(posterior), 0
        if posterior.noise:
            noise = len(np.triu_indices(posterior.noise.rate.shape[1])[0])
        each = weights[0].size
        own = gates.size + np.arange(len(weights) * (each + noise)).reshape(len(weights), -1)
        first = np.arange(gates.size).reshape(gates.shape)
        return Places(first, own[:, :each].reshape(weights.shape), own[:, each:])

    @property
    def size(self) -> int:
        return sum(part.size for part in self)


def channel_means(posterior: Posterior, field: str = "mean") -> Floats:
    """(experts, channels, entries). Another `field` of the weights is repeated for each output."""
    parts = []
    for nodes in filter(None, (posterior.experts, posterior.masses)):
        values = getattr(nodes, field).reshape(len(nodes.mean), -1, nodes.mean.shape[2])
        values = np.broadcast_to(values, nodes.mean.shape)
        parts.append(values.reshape(posterior.topology.experts, -1, values.shape[2]))
    return np.hstack(parts)


def parameters(posterior: Posterior) -> Floats:
    """θ, at the means of the weights and of the noise precisions."""
    places = Places.of(posterior)
    theta = np.empty(places.size)
    theta[places.gates] = posterior.gates.mean[:, 0]
    theta[places.experts] = channel_means(posterior)
    if posterior.noise:
        theta[places.noise] = _noise_parameters(posterior.noise)
    return theta


def weight_precisions(posterior: Posterior) -> Floats:
    """(θ,): the prior precision that each weight has learnt, and 0 for the noise."""
    places, gates = Places.of(posterior), posterior.gates
    found = np.zeros(places.size)
    found[places.gates] = gates.shape / gates.rate
    found[places.experts] = channel_means(posterior, "shape") / channel_means(posterior, "rate")
    return found


def _noise_parameters(noise: Noise) -> Floats:
    covariance = noise.rate / noise.shape[:, None, None]
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    i, j = np.triu_indices(variances.shape[1], 1)
    correlations = covariance[:, i, j] / np.sqrt(variances[:, i] * variances[:, j])
    return np.hstack([-np.log(variances), np.arctanh(correlations.clip(-1 + 1e-15, 1 - 1e-15))])
