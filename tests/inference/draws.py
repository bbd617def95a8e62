"""The model as a simulator: parameters drawn, and densities taken, with scipy.stats alone."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import log_expit

from tests.inference.experts import Nested, log_normal_mass
from tests.inference.oracle import Oracle


class Parameters(NamedTuple):
    gates: np.ndarray  # (draws, gates, 1, entries)
    experts: np.ndarray  # (draws, nodes, outputs, entries)
    noise: np.ndarray | None  # (draws, experts, joint, joint): precisions
    dispersion: np.ndarray | None  # (experts,) or (draws, experts)
    masses: np.ndarray | None


class Simulator:
    def __init__(self, objective, draws):
        self.layout = Oracle(objective.problem, objective.topology)  # for its columns and groups
        self.problem, self.prior = objective.problem, objective.problem.priors.noise
        self.draws, self.rng = draws, np.random.default_rng(0)
        self.hyperpriors = {
            name: stats.gamma(a, scale=1 / b) for name, (a, b) in self.layout.priors.items()
        }

    def from_prior(self, like):
        """Parameters in the shapes of the posterior `like`."""

        def weights(name):
            nodes, groups = getattr(like, name), self.layout.groups[name]
            size = self.draws, groups.max(initial=0) + 1
            precision = self.hyperpriors[name].rvs(size, self.rng)[:, groups, None].swapaxes(2, 3)
            return self.rng.normal(size=(self.draws, *nodes.mean.shape)) / np.sqrt(precision)

        grid = self.layout.family.grid
        return Parameters(
            weights("gates"),
            weights("experts"),
            like.noise and np.stack([self._draw(self._noise_prior(r)) for r in like.noise.rate], 1),
            self.rng.choice(grid, (self.draws, like.topology.experts)) if len(grid) else None,
            like.masses and weights("masses"),
        )

    def from_posterior(self, posterior):
        """Parameters, and ln p − ln q of each draw."""
        gates, gate_ratio = self._weights(posterior, "gates")
        experts, expert_ratio = self._weights(posterior, "experts")
        ratio, noises = gate_ratio + expert_ratio, []
        for shape, rate in zip(*(posterior.noise or ()), strict=True):
            q, p = _wishart(shape, rate), self._noise_prior(rate)
            noises.append(self._draw(q))
            points = noises[-1].T if len(rate) > 1 else noises[-1].ravel()
            ratio += p.logpdf(points) - q.logpdf(points)
        masses = None
        if posterior.masses:
            masses, mass_ratio = self._weights(posterior, "masses")
            ratio += mass_ratio
        if posterior.dispersion is not None:
            ratio += stats.randint.logpmf(0, 0, len(self.layout.family.grid)) * len(
                posterior.dispersion
            )
        noise = np.stack(noises, 1) if noises else None
        return Parameters(gates, experts, noise, posterior.dispersion, masses), ratio

    def _weights(self, posterior, name):
        nodes, groups = getattr(posterior, name), self.layout.groups[name]
        ratio, precisions = np.zeros(self.draws), np.empty((self.draws, *groups.shape))
        for group in np.unique(groups):
            members = groups == group
            q = stats.gamma(nodes.shape[members][0], scale=1 / nodes.rate[members][0])
            alpha = q.rvs(self.draws, self.rng)
            ratio += self.hyperpriors[name].logpdf(alpha) - q.logpdf(alpha)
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

    def log_likelihoods(self, parameters, bounded=lambda name: log_expit):
        """(draws, experts, rows), on the bound's scale. `bounded` gives some nodes' ln σ."""
        layout = self.layout

        def outputs(weights):
            shape = self.draws, layout.sides.shape[1], -1, len(layout.expert_x)
            return (weights @ layout.expert_x.T).reshape(shape)

        if parameters.noise is not None:
            own = self._log_densities(outputs(parameters.experts), parameters)
        elif isinstance(layout.family, Nested):
            own = layout.family.log_probability(
                outputs(parameters.experts), None, bounded("experts")
            )
        else:
            own = layout.family.log_probability(outputs(parameters.experts), parameters.dispersion)
        own = layout.covered * own + layout.rescaling
        if layout.masses:
            own += layout.masses.log_probability(
                outputs(parameters.masses), None, bounded("masses")
            )
        return layout.by_group(own)

    def _log_densities(self, outputs, parameters):
        """A rounded target is drawn anew from its cell."""
        family, targets = self.layout.family, outputs.shape[2]
        t = self.rng.uniform(family.low.T, family.high.T, (self.draws, 1, *family.low.T.shape))
        root = np.linalg.cholesky(parameters.noise)
        root = root if root.shape[2] == targets else root * np.eye(targets)
        whitened = root.mT @ (t - outputs)
        if parameters.dispersion is None:
            densities = stats.norm.logpdf(whitened).sum(2)
        else:
            densities = np.empty(whitened[:, :, 0].shape)
            freedoms = np.broadcast_to(parameters.dispersion, densities.shape[:2])
            for freedom in np.unique(freedoms):
                points = whitened[freedoms == freedom].mT
                found = stats.multivariate_t(np.zeros(targets), df=freedom).logpdf(points)
                densities[freedoms == freedom] = found.reshape(points.shape[:2])
        densities += np.log(np.diagonal(root, axis1=2, axis2=3)).sum(2, keepdims=True)
        densities += family.log_jacobian
        if len(rows := np.flatnonzero(family.sides)):
            ends = (root[:, :, :1, 0] * (end - outputs[:, :, 0]) for end in family.ends)
            densities[..., rows] = log_normal_mass(*(end[..., rows] for end in ends))
        return densities + family.range_constant


def _wishart(shape, rate):
    if len(rate) == 1:
        return stats.gamma(shape, scale=1 / rate.item())
    return stats.wishart(2 * shape, np.linalg.inv(2 * rate))
