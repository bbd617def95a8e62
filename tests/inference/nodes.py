"""The oracle's logistic nodes, and the natural-gradient step."""

import numpy as np

from tests.inference import factors
from tests.inference.quadrature import sigmoid_moments


class Logistic:
    """Nodes under q(v). With `touching`, the sigmoid gives way to the Jaakkola–Jordan bound,

        ln σ(u) ≥ ln σ(ξ) + (u − ξ) / 2 − λ(ξ) (u² − ξ²),

    with ξ² = ⟨u²⟩ under the weights `touching`.
    """

    def __init__(self, weights, x, touching=None):
        self.weights, self.x, self.bounded = weights, x, touching is not None
        self.mean, variance = activation(weights, x)
        if touching is None:
            self.softplus, self.slope, self.curvature = sigmoid_moments(self.mean, variance**0.5)
            return
        centre, spread = (self.mean, variance) if touching is weights else activation(touching, x)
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
        return natural_step(weights, x, left - met * self.slope, met * self.curvature, step)


def natural_step(weights, x, slope, curvature, step, longest=np.inf, damping=1.0):
    """`slope` and `curvature` are (nodes, rows), already weighted."""
    prior = factors.prior_precision(weights)
    goal = prior + factors.scatter(curvature, x, x)
    new = factors.with_precision(weights, goal)
    gradient = (slope @ x)[:, None] - weights.mean @ prior
    move = gradient @ factors.covariance(new)
    distance = np.sqrt((move * gradient).sum(2, keepdims=True) / goal[:, :1, :1])
    return new._replace(
        root=weights.root + step * (new.root - weights.root),
        mean=weights.mean + step * damping * move / np.maximum(distance / longest, 1),
    )


def activation(weights, x):
    return weights.mean[:, 0] @ x.T, factors.variance_at(factors.covariance(weights), x)
