"""The oracle's nodes: what each kind expects of a row, and its update for weighted rows."""

import numpy as np

from hme_cli.model.posterior import Noise
from tests.inference import factors
from tests.inference.quadrature import sigmoid_moments


class Logistic:
    """Nodes under q(v). With `touching`, the sigmoid gives way to the Jaakkola–Jordan bound,

        ln σ(u) ≥ ln σ(ξ) + (u − ξ) / 2 − λ(ξ) (u² − ξ²),

    with ξ² = ⟨u²⟩ under the weights `touching`.
    """

    def __init__(self, weights, x, touching=None):
        self.weights, self.x, self.bounded = weights, x, touching is not None
        self.mean, variance = _activation(weights, x)
        if touching is None:
            self.softplus, self.slope, self.curvature = sigmoid_moments(self.mean, variance**0.5)
            return
        centre, spread = (self.mean, variance) if touching is weights else _activation(touching, x)
        xi = np.sqrt(centre**2 + spread)
        self.lam = np.tanh(xi / 2) / (4 * xi)
        slack = self.lam * (self.mean**2 + variance - xi**2)
        self.softplus = np.log1p(np.exp(-xi)) + (self.mean + xi) / 2 + slack

    def log_likelihood(self, met, left):
        """For rows that meet a node with probability w, and meet it and go left with y."""
        return left * self.mean - met * self.softplus

    def update(self, met, left, step=1.0):
        weights, x = self.weights, self.x
        prior = factors.prior_precision(weights)
        if self.bounded:
            new = factors.with_precision(weights, prior + factors.scatter(2 * met * self.lam, x, x))
            return new._replace(mean=((left - met / 2) @ x)[:, None] @ factors.covariance(new))
        old = np.linalg.inv(factors.covariance(weights))
        goal = prior + factors.scatter(met * self.curvature, x, x)
        new = factors.with_precision(weights, old + step * (goal - old))
        gradient = ((left - met * self.slope) @ x)[:, None] - weights.mean @ prior
        return new._replace(mean=weights.mean + step * gradient @ factors.covariance(new))


def _activation(weights, x):
    return weights.mean[:, 0] @ x.T, factors.variance_at(factors.covariance(weights), x)


class IsotropicExperts:
    """t ~ N(W x, I / τ). `blur` is the variance of each target's rounding error."""

    def __init__(self, x, t, blur, prior):
        self.x, self.t, self.blur, self.prior = x, t, blur, prior
        self.targets = t.shape[1]

    def errors(self, weights):
        """(experts, rows): ⟨‖t − W x‖²⟩ [e]."""
        squares = ((self.t.T - weights.mean @ self.x.T) ** 2).sum(1) + self.blur.sum()
        return squares + self.targets * factors.variance_at(factors.covariance(weights), self.x)

    def log_likelihood(self, weights, noise):
        tau, log_tau = factors.noise_moments(noise)
        constant = self.targets * (log_tau[:, None] - factors.LOG_2PI)
        return (constant - tau[:, 0] * self.errors(weights)) / 2

    def update_weights(self, weights, noise, owned):
        tau = noise.shape[:, None, None] / noise.rate
        precision = factors.prior_precision(weights) + tau * factors.scatter(owned, self.x, self.x)
        new = factors.with_precision(weights, precision)
        pull = tau * factors.scatter(owned, self.t, self.x)
        return new._replace(mean=pull @ factors.covariance(new))

    def update_noise(self, weights, owned):
        rate = self.prior.b + (owned * self.errors(weights)).sum(1) / 2
        return Noise(self.prior.a + self.targets * owned.sum(1) / 2, rate[:, None, None])


class FullExperts(IsotropicExperts):
    """t ~ N(W x, Λ⁻¹)."""

    def errors(self, weights):
        """(experts, rows, targets, targets): ⟨(t − W x)(t − W x)ᵀ⟩."""
        experts, targets, entries = weights.mean.shape
        residual = self.t - self.x @ weights.mean.mT
        blocks = factors.covariance(weights).reshape(experts, targets, entries, targets, entries)
        spread = np.einsum("np,jkplq,nq->jnkl", self.x, blocks, self.x)
        return residual[..., None] * residual[..., None, :] + spread + np.diag(self.blur)

    def log_likelihood(self, weights, noise):
        precision, log_precision = factors.noise_moments(noise)
        distance = np.einsum("jkl,jnkl->jn", precision, self.errors(weights))
        return (log_precision[:, None] - self.targets * factors.LOG_2PI - distance) / 2

    def update_weights(self, weights, noise, owned):
        precision, _ = factors.noise_moments(noise)
        from_rows = list(map(np.kron, precision, factors.scatter(owned, self.x, self.x)))
        new = factors.with_precision(weights, factors.prior_precision(weights) + from_rows)
        pull = (precision @ factors.scatter(owned, self.t, self.x)).reshape(len(owned), 1, -1)
        return new._replace(mean=(pull @ factors.covariance(new)).reshape(weights.mean.shape))

    def update_noise(self, weights, owned):
        shape, rate = factors.noise_prior(self.targets, self.prior)
        errors = np.einsum("jn,jnkl->jkl", owned, self.errors(weights))
        return Noise(shape + owned.sum(1) / 2, rate + errors / 2)
