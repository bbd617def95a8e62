"""Weights u that all experts share. q(u) Π q(w_j | u) is stored as each expert's q(w_j, u).

Below, the experts' nodes are on two axes, (experts, nodes of one expert), since only like nodes
share weights. A node's outputs that have one covariance lie end to end, others side by side.
"""

from collections.abc import Sequence

import numpy as np

from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.posterior import Posterior, Weights


def tied(posterior: Posterior, places: Sequence[int]) -> Posterior:
    """Make experts that were fitted apart agree on q(u). Each keeps its q(w_j | u)."""
    if not places:
        return posterior

    def agreed(nodes: Weights) -> Weights:
        experts, u = posterior.topology.experts, positions(nodes, places)
        mean, covariance = stacked(nodes.mean, nodes, experts), covariances(nodes, experts)
        own = covariance[..., u[:, None], u]
        precisions = np.linalg.inv(own)
        common, gains = np.linalg.inv(precisions.mean(axis=0)), covariance[..., u] @ precisions
        centre = common @ (precisions @ mean[:, :, u]).mean(axis=0)
        mean = mean + gains @ (centre - mean[:, :, u])
        mean[:, :, u] = centre
        return with_moments(nodes, mean, covariance + gains @ (common - own) @ gains.mT)

    masses = posterior.masses and agreed(posterior.masses)
    return posterior._replace(experts=agreed(posterior.experts), masses=masses)


def copied_entropy(nodes: Weights, places: Sequence[int], experts: int) -> float:
    """What the experts' entropies, added up, count too often: that of q(u), less its ln 2π."""
    u, (_, outputs, entries) = positions(nodes, places), nodes.mean.shape
    roots = nodes.root[: len(nodes.root) // experts][..., u]
    each = np.linalg.slogdet(roots.mT @ roots)[1] + len(u)
    return float((experts - 1) * (outputs * entries // roots.shape[1]) * each.sum() / 2)


def positions(nodes: Weights, places: Sequence[int] | Integers) -> Integers:
    """Those of u in a node's covariance, given its `places` among the entries."""
    firsts = np.arange(0, nodes.root.shape[1], nodes.mean.shape[2])
    return (firsts[:, None] + np.asarray(places, np.int64)).ravel()


def stacked(values: Floats, nodes: Weights, experts: int) -> Floats:
    """From the shape of the means to (experts, nodes, the covariance's size, any)."""
    return values.reshape(experts, len(nodes.mean) // experts, -1, nodes.root.shape[1]).mT


def covariances(nodes: Weights, experts: int) -> Floats:
    roots = nodes.root.reshape(experts, -1, *nodes.root.shape[1:])
    return roots.mT @ roots


def with_moments(nodes: Weights, mean: Floats, covariance: Floats) -> Weights:
    """The inverse of `stacked` and `covariances`. A covariance that has no root gives NaN."""
    try:
        root = np.linalg.cholesky(covariance[..., ::-1, ::-1])[..., ::-1, ::-1].mT
    except np.linalg.LinAlgError:
        root = np.full(covariance.shape, np.nan)
    mean, root = mean.mT.reshape(nodes.mean.shape), root.reshape(nodes.root.shape)
    return nodes._replace(mean=np.ascontiguousarray(mean), root=np.ascontiguousarray(root))
