"""Shared weights and random intercepts, against Monte Carlo and against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from hme_cli.inference.fit import advance, assess
from hme_cli.inference.starts import warm_start
from hme_cli.model.editing import edit
from tests.inference.cases import made_objective, on_all_rows, started, under_way
from tests.inference.draws import Simulator

GROUPED = {"intercepts": True, "group_size": 4}
CASES = {
    "shared": {"shared": (2, 3)},
    "shared, two targets": {"shared": (2,), "targets": 2, "sharing": "pooled"},
    "shared, full noise": {"shared": (1,), "targets": 2, "noise": "full", "sharing": "input"},
    "shared, with zeros": {"shared": (1,), "family": "lognormal", "masses": (0,)},
    "shared classes": {"shared": (2, 3), "classes": 3},
    "shared levels": {"shared": tuple(range(4, 21)), "levels": (17,), "family": "poisson"},
    "intercepts": {**GROUPED, "weighted": True, "targets": 2},
    "intercepts of counts": {**GROUPED, "family": "poisson", "shared": (2, 3)},
    "intercepts of classes": {**GROUPED, "classes": 3, "tree": "(EE)"},
    "intercepts with zeros": {**GROUPED, "family": "lognormal", "masses": (0,), "shared": (1,)},
}
BOUNDED = {
    "softmax": {**GROUPED, "family": "softmax", "classes": 3, "shared": (1,)},
    "student": {**GROUPED, "family": "student", "shared": (1,)},
    "censored": {**GROUPED, "censored": True},
    "negbin": {**GROUPED, "family": "negbin"},
    "the paper's bound": {**GROUPED, "method": "paper", "shared": (2, 3)},
}


def coupled(shared=(), intercepts=False, prior=(2.0, 1.0), **case):
    plain = made_objective(prior=prior, **case)
    problem = replace(
        plain.problem,
        table_schema=replace(plain.problem.table_schema, shared_entries=shared),
        variant=plain.problem.variant._replace(random_intercepts=intercepts),
    )
    return on_all_rows(problem, plain.topology)


class CoupledSimulator(Simulator):
    """Draws u, and then each expert's own weights given u."""

    def _weights(self, posterior, name):
        places = list(self.problem.schema.shared_places)
        if name == "gates" or not places:
            return super()._weights(posterior, name)
        nodes, experts = getattr(posterior, name), posterior.topology.experts
        each, shape = len(nodes.mean) // experts, nodes.mean.shape[1:]
        is_shared = np.isin(np.indices(shape)[1], places).ravel()
        values, ratio = np.empty((self.draws, *nodes.mean.shape)), np.zeros(self.draws)
        flat = values.reshape(self.draws, len(nodes.mean), -1)
        for node, (mean, root) in enumerate(zip(nodes.mean, nodes.root, strict=True)):
            mean, covariance = mean.ravel(), np.kron(np.eye(mean.size // len(root)), root.T @ root)
            precision, u, w = np.linalg.inv(covariance), is_shared, ~is_shared
            if node < each:
                q = stats.multivariate_normal(mean[u], covariance[u][:, u])
                flat[:, node, u] = drawn = q.rvs(self.draws, self.rng).reshape(self.draws, -1)
                ratio -= q.logpdf(drawn)
            flat[:, node, u] = flat[:, node % each, u]
            given = np.linalg.inv(precision[w][:, w])
            q = stats.multivariate_normal(None, given)
            offsets = q.rvs(self.draws, self.rng)
            ratio -= q.logpdf(offsets)
            lean = (flat[:, node, u] - mean[u]) @ precision[u][:, w] @ given
            flat[:, node, w] = mean[w] + offsets - lean

        groups, counted = self.layout.groups[name].copy(), np.ones(nodes.shape.shape, bool)
        columns = [self.problem.schema.features[place - 1].column for place in places]
        groups[:, places] = -1 - np.unique(columns, return_inverse=True)[1]
        counted[each:, places] = False
        for group in np.unique(groups):
            members = (groups == group) & counted
            q = stats.gamma(nodes.shape[members][0], scale=1 / nodes.rate[members][0])
            alpha = q.rvs(self.draws, self.rng)
            ratio += self.hyperpriors[name].logpdf(alpha) - q.logpdf(alpha)
            own = values.swapaxes(2, 3)[:, members]
            ratio += stats.norm.logpdf(own, scale=alpha[:, None, None] ** -0.5).sum((1, 2))
        return values, ratio

    def with_levels(self, parameters, posterior, state):
        """The levels become weights on indicators. Also ln p − ln q of them, and of α."""
        q = stats.gamma(posterior.intercepts[0], scale=1 / posterior.intercepts[1])
        alpha = q.rvs(self.draws, self.rng)
        ratio = stats.gamma(self.prior.a, scale=1 / self.prior.b).logpdf(alpha) - q.logpdf(alpha)
        centres = state.m.mT - (parameters.experts - posterior.experts.mean) @ state.k.mT
        widths = np.sqrt(state.v.mT)
        levels = self.rng.normal(centres, widths)
        by_group = stats.norm.logpdf(levels, scale=alpha[:, None, None, None] ** -0.5)
        by_group -= stats.norm.logpdf(levels, centres, widths)
        indicators = np.eye(len(self.problem))[self.problem.data.groups]
        self.layout.expert_x = np.hstack([self.layout.expert_x, indicators])
        masses = parameters.masses
        if masses is not None:
            masses = np.pad(masses, [(0, 0)] * 3 + [(0, len(self.problem))])
        experts = np.concatenate([parameters.experts, levels], axis=3)
        by_group = by_group.reshape(self.draws, posterior.topology.experts, -1, len(self.problem))
        return parameters._replace(experts=experts, masses=masses), by_group.sum(2), ratio


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_bound_agrees_with_monte_carlo(case):
    objective = coupled(rows=24, **case)
    now, simulator = under_way(objective, steps=8), CoupledSimulator(objective, 4000)
    parameters, ratio = simulator.from_posterior(now.posterior)
    terms = simulator.log_paths(parameters)
    if now.levels:
        parameters, of_levels, of_precision = simulator.with_levels(
            parameters, now.posterior, now.levels.state
        )
        terms, ratio = terms + of_levels, ratio + of_precision
    terms += simulator.log_likelihoods(parameters)
    log_shares = terms.mean(0) - logsumexp(terms.mean(0), axis=0)
    draws = ratio + (np.exp(log_shares) * (terms - log_shares)).sum(1) @ objective.rows.weights
    error = draws.std() / np.sqrt(len(draws))
    assert error < 0.15
    assert now.bound == pytest.approx(draws.mean(), abs=4 * error)


@pytest.mark.parametrize("case", (CASES | BOUNDED).values(), ids=CASES | BOUNDED)
def test_plain_updates_never_fall_and_a_fit_ends_where_they_gain_no_more(case):
    objective = coupled(**case)
    now = under_way(objective, steps=0)
    for _ in range(15):
        last, now = now, objective.evaluate_accurately(objective.update(now, 0.2), now.branch)
        assert now.bound >= last.bound - 1e-4
    fit = advance(objective, started(objective), 3000)
    now = end = objective.evaluate_accurately(fit.posterior, fit.branch)
    for _ in range(15):
        now = objective.evaluate_accurately(objective.update(now, 0.5), now.branch)
    assert fit.converged
    assert now.bound == pytest.approx(end.bound, abs=0.03)


def test_a_lone_gaussian_expert_is_the_linear_mixed_model():
    objective = coupled(**GROUPED, tree="E", tolerance=0)
    problem, fit = objective.problem, advance(objective, started(objective), 200)
    posterior, levels = fit.posterior, assess(problem, fit, len(problem)).levels
    x = np.hstack([problem.data.x, np.eye(len(problem))[problem.data.groups]])
    tau = (posterior.noise.shape / posterior.noise.rate).item()
    alphas = (posterior.experts.shape / posterior.experts.rate)[0]
    alphas = np.r_[alphas, np.full(len(problem), np.divide(*posterior.intercepts))]
    covariance = np.linalg.inv(np.diag(alphas) + tau * x.T @ x)
    mean, root = covariance @ (tau * x.T @ problem.data.t[:, 0] / 4), posterior.experts.root[0]

    np.testing.assert_allclose(posterior.experts.mean[0, 0], mean[:4], atol=1e-5)
    np.testing.assert_allclose(root.T @ root, covariance[:4, :4], atol=1e-6)
    np.testing.assert_allclose(levels.means.ravel(), mean[4:], atol=1e-5)
    centres = problem.means(problem.rows(), x)
    ours = ((centres[:, :4] @ root.T) ** 2).sum(1) + levels.variances[:, 0]
    np.testing.assert_allclose(ours, np.diag(centres @ covariance @ centres.T), atol=1e-6)


def test_experts_that_were_fitted_apart_come_to_share_their_weights():
    pair, three = coupled(shared=(2,), tree="(EE)"), coupled(shared=(2,))
    one, other = (under_way(pair, start=started(pair, seed)).posterior for seed in (0, 1))
    joined = edit(one, replace={2: other})
    assert np.ptp(joined.experts.mean[:, 0, 2]) > 0.01
    experts = warm_start(three, joined).posterior.experts
    assert np.ptp(experts.mean[:, 0, 2]) == 0
    assert np.ptp((experts.root[..., 2] ** 2).sum(1)) < 1e-12
