"""The oracle's factors of q over the parameters: dense formulas, batched over the nodes."""

import numpy as np
from scipy.special import digamma, gammaln, multigammaln

from hme_cli.model.posterior import Noise, Weights

LOG_2PI = np.log(2 * np.pi)


def covariance(weights):
    return weights.root.mT @ weights.root


def prior_precision(weights):
    """diag ⟨α⟩, as large as the covariance."""
    size = weights.root.shape[1]
    return np.tile(weights.shape / weights.rate, size // weights.shape.shape[1])[:, None] * np.eye(
        size
    )


def with_precision(weights, precision):
    return weights._replace(root=np.linalg.inv(np.linalg.cholesky(precision)))


def scatter(row_weights, left, right):
    """Σ_n w_n left_n right_nᵀ for each node."""
    return (row_weights[:, None] * left.T) @ right


def variance_at(covariances, x):
    """(nodes, rows): xᵀ C x."""
    return np.einsum("knp,np->kn", x @ covariances, x)


def precision_groups(sharing, nodes, columns):
    """(nodes, entries): the number of the precision that governs each weight.

    `columns` names the source column of each entry of x, with "" for the constant.
    """
    labels = {
        "node": np.arange(nodes)[:, None],
        "pooled": np.array(columns) != "",
        "input": np.unique(columns, return_inverse=True)[1],
    }[sharing]
    return np.broadcast_to(labels, (nodes, len(columns))).astype(int)


def expected_squares(weights):
    """(nodes, entries): ⟨w²⟩, summed over the outputs."""
    nodes, outputs, entries = weights.mean.shape
    joint = weights.root.shape[1] // entries
    variances = (weights.root**2).sum(1).reshape(nodes, joint, entries).sum(1)
    return (weights.mean**2).sum(1) + variances * (outputs // joint)


def update_precisions(weights, groups, prior):
    """q(α) = Gam(a + count / 2, b + Σ ⟨w²⟩ / 2)."""
    counts = weights.mean.shape[1] * np.bincount(groups.ravel())
    squares = np.bincount(groups.ravel(), expected_squares(weights).ravel())
    return Weights(*weights[:2], prior.a + counts[groups] / 2, prior.b + squares[groups] / 2)


def weights_divergence(weights, groups, prior):
    """KL(q(w) q(α) ‖ p(w | α) p(α))."""
    _, outputs, entries = weights.mean.shape
    log_alpha = digamma(weights.shape) - np.log(weights.rate)
    alpha = weights.shape / weights.rate
    log_prior = np.sum(outputs * (log_alpha - LOG_2PI) - alpha * expected_squares(weights)) / 2
    copies = outputs * entries // weights.root.shape[1]
    log_root = np.log(np.diagonal(weights.root, axis1=1, axis2=2)).sum()
    entropy = weights.mean.size * (1 + LOG_2PI) / 2 + copies * log_root
    first = np.unique(groups, return_index=True)[1]
    shape, rate = weights.shape.ravel()[first], weights.rate.ravel()[first]
    return _gamma_divergence(shape, rate, prior).sum() - log_prior - entropy


def _gamma_divergence(shape, rate, prior):
    a, b = prior.a, prior.b
    normalisers = gammaln(a) - gammaln(shape) + a * np.log(rate / b)
    return (shape - a) * digamma(shape) + normalisers + shape * (b - rate) / rate


def noise_prior(joint, prior):
    """A Wishart with joint − 1 + 2a degrees of freedom, which is Gam(a, b) for joint = 1."""
    return Noise(prior.a + (joint - 1) / 2, prior.b * np.eye(joint))


def noise_moments(noise):
    """⟨Λ⟩ and ⟨ln |Λ|⟩."""
    halves = np.arange(noise.rate.shape[1]) / 2
    log_precision = digamma(noise.shape[:, None] - halves).sum(1) - np.linalg.slogdet(noise.rate)[1]
    return noise.shape[:, None, None] * np.linalg.inv(noise.rate), log_precision


def noise_divergence(noise, prior):
    """⟨ln q(Λ) − ln p(Λ)⟩."""
    joint = noise.rate.shape[1]
    precision, log_precision = noise_moments(noise)

    def expected_log_density(shape, rate):
        normaliser = shape * np.linalg.slogdet(rate)[1] - multigammaln(shape, joint)
        power = (shape - (joint + 1) / 2) * log_precision
        return normaliser + power - (rate * precision).sum((1, 2))

    return np.sum(expected_log_density(*noise) - expected_log_density(*noise_prior(joint, prior)))
