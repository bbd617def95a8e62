"""The model as a simulator: parameters drawn, and densities taken, with scipy.stats alone."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import log_expit

from tests.inference.oracle import Oracle


class Parameters(NamedTuple):
    gates: np.ndarray  # (draws, gates, 1, entries)
    experts: np.ndarray  # (draws, nodes, outputs, entries)
    noise: np.ndarray | None  # (draws, experts, joint, joint): precisions


class Simulator:
    def __init__(self, objective, draws):
        self.layout = Oracle(objective.problem, objective.topology)  # for its columns and groups
        self.problem, self.prior = objective.problem, objective.problem.model.prior
        self.draws, self.rng = draws, np.random.default_rng(0)
        self.hyperprior = stats.gamma(self.prior.a, scale=1 / self.prior.b)

    def from_prior(self, like):
        """Parameters in the shapes of the posterior `like`."""

        def weights(nodes, groups):
            size = self.draws, groups.max(initial=0) + 1
            precision = self.hyperprior.rvs(size, self.rng)[:, groups, None].swapaxes(2, 3)
            return self.rng.normal(size=(self.draws, *nodes.mean.shape)) / np.sqrt(precision)

        return Parameters(
            weights(like.gates, self.layout.gate_groups),
            weights(like.experts, self.layout.expert_groups),
            like.noise and np.stack([self._draw(self._noise_prior(r)) for r in like.noise.rate], 1),
        )

    def from_posterior(self, posterior):
        """Parameters, and ln p − ln q of each draw."""
        gates, gate_ratio = self._weights(posterior.gates, self.layout.gate_groups)
        experts, expert_ratio = self._weights(posterior.experts, self.layout.expert_groups)
        ratio, noises = gate_ratio + expert_ratio, []
        for shape, rate in zip(*(posterior.noise or ()), strict=True):
            q, p = _wishart(shape, rate), self._noise_prior(rate)
            noises.append(self._draw(q))
            points = noises[-1].T if len(rate) > 1 else noises[-1].ravel()
            ratio += p.logpdf(points) - q.logpdf(points)
        return Parameters(gates, experts, np.stack(noises, 1) if noises else None), ratio

    def _weights(self, nodes, groups):
        ratio, precisions = np.zeros(self.draws), np.empty((self.draws, *groups.shape))
        for group in np.unique(groups):
            members = groups == group
            q = stats.gamma(nodes.shape[members][0], scale=1 / nodes.rate[members][0])
            alpha = q.rvs(self.draws, self.rng)
            ratio += self.hyperprior.logpdf(alpha) - q.logpdf(alpha)
            precisions[:, members] = alpha[:, None]
        values = np.empty((self.draws, *nodes.mean.shape))
        for node, (mean, root) in enumerate(zip(nodes.mean, nodes.root, strict=True)):
            covariance = np.kron(np.eye(mean.size // len(root)), root.T @ root)
            q = stats.multivariate_normal(mean.ravel(), covariance)
            drawn = q.rvs(self.draws, self.rng)
            values[:, node] = drawn.reshape(self.draws, *mean.shape)
            ratio -= q.logpdf(drawn)
        ratio += stats.norm.logpdf(values, scale=precisions[:, :, None] ** -0.5).sum((1, 2, 3))
        return values, ratio

    def _noise_prior(self, like):
        return _wishart(self.prior.a + (len(like) - 1) / 2, self.prior.b * np.eye(len(like)))

    def _draw(self, distribution):
        values = distribution.rvs(self.draws, self.rng)
        return values if values.ndim == 3 else values[:, None, None]

    def log_turns(self, parameters, log_sigmoid=log_expit):
        """Each (draws, gates, rows): ln p(left | v) and ln p(right | v)."""
        u = parameters.gates[:, :, 0] @ self.layout.gate_x.T
        return log_sigmoid(u), log_sigmoid(-u)

    def log_paths(self, parameters):
        """(draws, experts, rows): the log of each expert's mixing coefficient."""
        left, right = self.log_turns(parameters)
        sides = self.layout.sides.T
        return (sides > 0) @ left + (sides < 0) @ right

    def log_likelihoods(self, parameters, log_sigmoid=log_expit):
        """(draws, experts, rows). A rounded target is drawn anew from its cell of the grid."""
        outputs = parameters.experts @ self.layout.expert_x.T
        t = self.problem.values[:, self.problem.data.x.shape[1] :].T
        if parameters.noise is None:
            u = outputs[:, :, 0]
            sides = np.tile(t, (u.shape[1] // len(t), 1))
            terms = (sides != 0) * log_sigmoid(sides * u)
            return terms.reshape(self.draws, -1, *t.shape).sum(2)
        steps = np.array([[target.step / target.scale] for target in self.problem.schema.targets])
        errors = t + steps * self.rng.uniform(-0.5, 0.5, (self.draws, 1, *t.shape)) - outputs
        root = np.linalg.cholesky(parameters.noise)
        root = root if root.shape[2] == len(t) else root * np.eye(len(t))
        log_jacobian = np.log(np.diagonal(root, axis1=2, axis2=3)).sum(2, keepdims=True)
        return stats.norm.logpdf(root.mT @ errors).sum(2) + log_jacobian


def _wishart(shape, rate):
    if len(rate) == 1:
        return stats.gamma(shape, scale=1 / rate.item())
    return stats.wishart(2 * shape, np.linalg.inv(2 * rate))
