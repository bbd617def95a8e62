"""The oracle's experts, a class for each family: ℓ for every row, and the update for given r.

Each works from the targets as recorded. A log density in the data's units is put on the bound's
scale by the oracle itself.
"""

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, gammaln, log_expit, logsumexp, softmax

from hme_cli.model.posterior import Noise
from hme_cli.model.topology import Topology
from tests.inference import factors
from tests.inference.nodes import Logistic, activation, natural_step
from tests.inference.quadrature import sigmoid_moments


def log_normal_mass(low, high):
    """That of a standard normal between two ends, from its density when truncated to them."""
    inside = np.clip(0, low, high)
    return stats.norm.logpdf(inside) - stats.truncnorm.logpdf(inside, low, high)


class Gaussian:
    """link(t) ~ N(W x, Λ⁻¹), averaged over the cell that a rounded value stands for."""

    range_constant = 0.0

    def __init__(self, problem, x, t):
        self.x, self.prior, self.schema = x, problem.priors.noise, problem.schema
        self.grid, self.targets = np.array(problem.family.dispersions), t.shape[1]
        steps = np.array([target.step for target in self.schema.targets])
        self.low, self.high = (self.schema.forward(t + side * steps / 2) for side in (-1, 1))
        self.t, self.rounding = (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12
        nudges = np.where(steps > 0, steps / 2, 1e-6 * np.abs(t) + 1e-9)
        slopes = (self.schema.forward(t + nudges) - self.schema.forward(t - nudges)) / (2 * nudges)
        self.log_jacobian = np.log(slopes).sum(1)
        self.sides = np.zeros(len(t)) if problem.data.censored is None else problem.data.censored
        own, upper = self.schema.forward(t)[:, 0], problem.data.upper
        upper = np.inf if upper is None else self.schema.targets[0].forward(upper)
        self.ends = np.where(self.sides < 0, -np.inf, own), np.where(self.sides < 0, own, upper)

    def precisions(self, noise):
        """⟨Λ⟩ and ⟨ln |Λ|⟩ over all the targets."""
        precision, log_precision = factors.noise_moments(noise)
        groups = self.targets // precision.shape[1]
        return np.kron(precision, np.eye(groups)), groups * log_precision

    def doubt(self, weights):
        """(experts, rows, targets, targets): the covariance of W x."""
        experts, targets, entries = weights.mean.shape
        covariance = factors.covariance(weights)
        covariance = np.kron(np.eye(targets * entries // covariance.shape[1]), covariance)
        blocks = covariance.reshape(experts, targets, entries, targets, entries)
        return np.einsum("np,jkplq,nq->jnkl", self.x, blocks, self.x)

    def hidden(self, posterior):
        """The weight of each row, and the mean and variance of its true target."""
        shape = (len(posterior.experts.mean), *self.t.shape)
        mean, variance = np.broadcast_to(self.t, shape).copy(), self.rounding + np.zeros(shape)
        for n in np.flatnonzero(self.sides):
            centre, width, ends = self._within(posterior, n)
            mean[:, n, 0], variance[:, n, 0] = stats.truncnorm.stats(*ends, centre, width)
        return np.ones(shape[:2]), mean, variance

    def _within(self, posterior, n):
        centre = posterior.experts.mean[:, 0] @ self.x[n]
        width = self.precisions(posterior.noise)[0][:, 0, 0] ** -0.5
        return centre, width, [(end[n] - centre) / width for end in self.ends]

    def errors(self, weights, mean, variance):
        """(experts, rows, targets, targets): ⟨(t − W x)(t − W x)ᵀ⟩."""
        residual = mean - self.x @ weights.mean.mT
        own = variance[..., None] * np.eye(self.targets)
        return residual[..., None] * residual[..., None, :] + own + self.doubt(weights)

    def distances(self, posterior):
        errors = self.errors(posterior.experts, self.t, self.rounding)
        return np.einsum("jkl,jnkl->jn", self.precisions(posterior.noise)[0], errors)

    def log_likelihood(self, posterior, touching=None):
        precision, log_precision = self.precisions(posterior.noise)
        peak = (log_precision[:, None] - self.targets * factors.LOG_2PI) / 2
        scores = peak - self.distances(posterior) / 2 + self.log_jacobian
        for n in np.flatnonzero(self.sides):
            tau, spread = precision[:, 0, 0], self.doubt(posterior.experts)[:, n, 0, 0]
            log_tail = log_normal_mass(*self._within(posterior, n)[2])
            scores[:, n] = log_tail + (log_precision - np.log(tau) - tau * spread) / 2
        return scores + self.range_constant

    def update(self, posterior, owned, step):
        weights, noise = posterior.experts, posterior.noise
        factor, mean, variance = self.hidden(posterior)
        precision, _ = factors.noise_moments(noise)
        from_rows = list(map(np.kron, precision, factors.scatter(owned * factor, self.x, self.x)))
        new = factors.with_precision(weights, factors.prior_precision(weights) + from_rows)
        pull = self.precisions(noise)[0] @ np.einsum("jn,jnk,np->jkp", owned * factor, mean, self.x)
        pull = pull.reshape(len(owned), -1, new.root.shape[1])
        new = new._replace(mean=(pull @ factors.covariance(new)).reshape(weights.mean.shape))

        joint = precision.shape[1]
        errors = np.einsum("jn,jnkl->jkl", owned * factor, self.errors(new, mean, variance))
        errors = errors if joint > 1 else np.trace(errors, axis1=1, axis2=2)[:, None, None]
        shape, rate = factors.noise_prior(joint, self.prior)
        noise = Noise(shape + self.targets // joint * owned.sum(1) / 2, rate + errors / 2)
        return posterior._replace(experts=new, noise=noise)


class Ordinal(Gaussian):
    """Every row is censored at two cut points, which the bound pays for."""

    def __init__(self, problem, x, t):
        super().__init__(problem, x, t)
        (target,), weights = problem.schema.targets, problem.data.weights
        levels, rungs = np.unique(t[:, 0], return_inverse=True)
        cuts, tallies = np.array([-np.inf, *target.cuts, np.inf]), np.bincount(rungs, weights)
        self.sides, self.ends = np.ones(len(t)), (cuts[rungs], cuts[rungs + 1])
        # Bayes' rule at the best shares: likelihood / evidence = posterior / prior.
        prior, posterior = (stats.dirichlet(0.5 + each) for each in (0 * tallies, tallies))
        charge = posterior.logpdf(tallies / tallies.sum()) - prior.logpdf(tallies / tallies.sum())
        assert np.ptp(np.diff(levels)) == 0  # or it would pay for naming them too
        self.range_constant = -charge / weights.sum() - np.log(levels[1] - levels[0])


class Student(Gaussian):
    def hidden(self, posterior):
        freedom = posterior.dispersion[:, None]
        factor = (freedom + self.targets) / (freedom + self.distances(posterior))
        return factor, *super().hidden(posterior)[1:]

    def log_likelihood(self, posterior, touching=None):
        """That of a standard Student-t, at a point as far away as the expected error."""
        scores = []
        for freedom, distances in zip(posterior.dispersion, self.distances(posterior), strict=True):
            points = np.sqrt(distances)[:, None] * np.eye(self.targets)[0]
            scores.append(stats.multivariate_t(np.zeros(self.targets), df=freedom).logpdf(points))
        scores = np.reshape(scores, (len(scores), -1))
        return scores + self.precisions(posterior.noise)[1][:, None] / 2 + self.log_jacobian


def tilted_softplus(mean, variance):
    """The least of Knowles and Minka's bounds on ⟨ln(1 + eᵘ)⟩, whose tilt halving finds."""
    low, high = np.zeros(mean.shape), np.ones(mean.shape)
    for _ in range(30):
        tilt = (low + high) / 2
        short = tilt < expit(mean + (0.5 - tilt) * variance)
        low, high = np.where(short, tilt, low), np.where(short, high, tilt)
    return tilt**2 * variance / 2 + np.logaddexp(0, mean + (0.5 - tilt) * variance)


class Differenced:
    """A family known only by ℓ(μ, s²). The slope and curvature are finite differences of it."""

    longest_step, damping = np.inf, 1.0
    quick = False  # whether ℓ is as it is optimised, and not as it is reported

    def __init__(self, problem, x, t):
        self.x, self.t, self.sizes = x, t[:, 0], problem.data.sizes
        self.grid, self.paper = (
            np.array(problem.family.dispersions),
            problem.inference.method == "paper",
        )
        self.offset, self.nodes = (
            problem.schema.targets[0].centre,
            problem.family.nodes(problem.schema),
        )

    def _activation(self, posterior):
        """Each (nodes of an expert, experts, rows)."""
        parts = activation(posterior.experts, self.x)
        return [part.reshape(-1, self.nodes, len(self.x)).swapaxes(0, 1) for part in parts]

    def log_likelihood(self, posterior, touching=None):
        return self.score(*self._activation(posterior), posterior.dispersion)

    def update(self, posterior, owned, step):
        (mean, variance), nudge = self._activation(posterior), 1e-5

        def derivative(by_mean, by_variance):
            changes = np.eye(self.nodes)[:, :, None, None] * nudge
            ends = [
                [
                    self.score(mean + by_mean * c, variance + by_variance * c, posterior.dispersion)
                    for c in sign * changes
                ]
                for sign in (1, -1)
            ]
            return np.concatenate((owned * np.subtract(*ends) / (2 * nudge)).swapaxes(0, 1))

        slope, curvature = derivative(1, 0), -2 * derivative(0, 1)
        curvature = curvature.clip(0)
        limits = self.longest_step, self.damping
        new = natural_step(posterior.experts, self.x, slope, curvature, step, *limits)
        return posterior._replace(experts=new)

    def softplus(self, mean, variance):
        if self.quick and not self.paper:
            return tilted_softplus(mean, abs(variance))
        if not self.paper:
            return sigmoid_moments(mean, np.sqrt(abs(variance)))[0]
        xi = np.sqrt(mean**2 + variance)
        return (mean - xi) / 2 - log_expit(-xi)


class Poisson(Differenced):
    longest_step = 1.0

    def log_rate(self, outputs):
        return outputs + self.offset + (0 if self.sizes is None else np.log(self.sizes))

    def score(self, mean, variance, dispersion):
        log_rate = self.log_rate(mean[0])
        return self.t * log_rate - np.exp(log_rate + variance[0] / 2) - gammaln(self.t + 1)

    def log_probability(self, outputs, dispersion):
        return stats.poisson.logpmf(self.t, np.exp(self.log_rate(outputs[..., 0, :])))


class NegativeBinomial(Poisson):
    def score(self, mean, variance, dispersion):
        size = dispersion[:, None]
        u = self.log_rate(mean[0]) - np.log(size)
        ways = gammaln(self.t + size) - gammaln(size) - gammaln(self.t + 1)
        return ways + self.t * u - (self.t + size) * self.softplus(u, variance[0])

    def log_probability(self, outputs, dispersion):
        size, rate = dispersion[..., None], np.exp(self.log_rate(outputs[..., 0, :]))
        return stats.nbinom.logpmf(self.t, size, size / (size + rate))


class Binomial(Differenced):
    longest_step = 2.0

    def score(self, mean, variance, dispersion):
        u, ways = mean[0] + self.offset, stats.binom.logpmf(self.t, self.sizes, 0.5)
        return ways + self.t * u + self.sizes * (np.log(2) - self.softplus(u, variance[0]))

    def log_probability(self, outputs, dispersion):
        return stats.binom.logpmf(self.t, self.sizes, expit(outputs[..., 0, :] + self.offset))


class BetaBinomial(Differenced):
    longest_step = 1.0

    def score(self, mean, variance, dispersion):
        points, weights = np.polynomial.hermite_e.hermegauss(
            3 if self.quick and not self.paper else 30
        )
        outputs = mean[0] + np.sqrt(variance[0]) * points[:, None, None]
        logs = self.log_probability(outputs[:, :, None], dispersion)
        return np.average(logs, axis=0, weights=weights)

    def log_probability(self, outputs, dispersion):
        precision, u = dispersion[..., None], (outputs[..., 0, :] + self.offset).clip(-40, 40)
        return stats.betabinom.logpmf(
            self.t, self.sizes, precision * expit(u), precision * expit(-u)
        )


class Softmax(Differenced):
    damping = 0.6

    def score(self, mean, variance, dispersion):
        """At the tilt that a general optimiser found, whose change is of second order."""
        return self._own(mean) - self._tilted(self._tilt, mean, variance)

    def _activation(self, posterior):
        mean, variance = super()._activation(posterior)

        def total(tilt):
            tilt = tilt.reshape(mean.shape)
            gradient = variance * (tilt - softmax(mean + (0.5 - tilt) * variance, 0))
            return self._tilted(tilt, mean, variance).sum(), gradient.ravel()

        options = {"ftol": 0, "gtol": 1e-10, "maxiter": 3000}
        best = minimize(
            total, softmax(mean, 0).ravel(), jac=True, method="L-BFGS-B", options=options
        )
        self._tilt = best.x.reshape(mean.shape)
        return mean, variance

    @staticmethod
    def _tilted(tilt, mean, variance):
        return (tilt**2 * variance).sum(0) / 2 + logsumexp(mean + (0.5 - tilt) * variance, 0)

    def _own(self, outputs):
        return np.einsum("c...n,cn->...n", outputs, self.t == np.arange(self.nodes)[:, None])

    def log_probability(self, outputs, dispersion):
        return self._own(np.moveaxis(outputs, -2, 0)) - logsumexp(outputs, -2)


class Nested:
    """Logistic nodes whose outcomes are known. Point masses are such nodes too."""

    grid = ()

    def __init__(self, problem, x, t, sides=None, name="experts"):
        self.x, self.name, self.paper = x, name, problem.inference.method == "paper"
        if sides is None:
            sides = Topology.balanced(len(problem.schema.classes)).sides[:, t[:, 0].astype(int)]
        self.sides = sides

    def _nodes(self, posterior, touching):
        contact = getattr(touching or posterior, self.name) if self.paper else None
        return Logistic(getattr(posterior, self.name), self.x, contact)

    def log_likelihood(self, posterior, touching=None):
        experts = posterior.topology.experts
        sides = np.tile(self.sides, (experts, 1))
        scores = self._nodes(posterior, touching).log_likelihood(sides != 0, sides > 0)
        return scores.reshape(experts, -1, len(self.x)).sum(1)

    def update(self, posterior, owned, step):
        met, left = (np.concatenate(owned[:, None] * s) for s in (self.sides != 0, self.sides > 0))
        new = self._nodes(posterior, None).update(met, left, step)
        return posterior._replace(**{self.name: new})

    def log_probability(self, outputs, dispersion, log_sigmoid=log_expit):
        flat = outputs.reshape(len(outputs), -1, outputs.shape[-1])
        sides = np.tile(self.sides, (outputs.shape[1], 1))
        return ((sides != 0) * log_sigmoid(sides * flat)).reshape(outputs.shape).sum(2)


EXPERTS = {
    "gaussian": Gaussian,
    "student": Student,
    "lognormal": Gaussian,
    "logitnormal": Gaussian,
    "poisson": Poisson,
    "negbin": NegativeBinomial,
    "binomial": Binomial,
    "betabinomial": BetaBinomial,
    "ordinal": Ordinal,
    "softmax": Softmax,
    "nested": Nested,
}
