"""The Gaussian expectations of the sigmoid, from no uncertainty to a great deal."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Rows
from hme_cli.model.posterior import Weights
from tests.inference.cases import made_objective, started
from tests.inference.quadrature import sigmoid_moments

SPREADS = [0, 1e-6, 0.01, 0.3, 0.99, 1, 2, 5, 20, 100, 1000]
MEANS = np.outer([1, -1], [0, 1e-4, 0.2, 0.7, 1.5, 3, 5, 8, 13, 20, 40, 150, 700, 3000]).ravel()


@pytest.mark.parametrize("spread", [0.01, 0.99, 1, 20, 1000])
@pytest.mark.parametrize("mean", [-3, 0.7, 150])
def test_the_oracles_quadrature_agrees_with_an_adaptive_one(mean, spread):
    def integrands(z):
        u = mean + spread * z
        return np.array([np.logaddexp(0, u), expit(u), expit(u) * expit(-u)]) * stats.norm.pdf(z)

    bends = np.clip((np.array([-30, 0, 30]) - mean) / spread, -10, 10)
    expected, _ = integrate.quad_vec(integrands, -10, 10, epsrel=1e-12, points=bends)
    np.testing.assert_allclose(sigmoid_moments(mean, spread), expected, rtol=0, atol=1e-9)


def softplus_in_the_bound(method, evaluate, spread):
    """⟨ln(1 + eᵘ)⟩ at each of MEANS: what a classifier's bound loses to one more row."""
    lone = made_objective(method, tree="E", classes=2, rows=1, expert_entries=(0,))
    side, posterior = 1 - 2 * lone.problem.data.t[0, 0], started(lone).posterior
    once, twice = (
        Objective(lone.problem, lone.topology, Rows(np.array([0]), np.array([weight])))
        for weight in (1.0, 2.0)
    )
    values = []
    for mean in MEANS:
        fields = np.array([-side * mean, max(spread, 1e-12), 1, 1e6]).reshape(4, 1, 1)
        node = Weights(fields[0, None], fields[1, None], *fields[2:])
        at_node = posterior._replace(experts=node)
        values.append(evaluate(once, at_node).bound - evaluate(twice, at_node).bound)
    return np.array(values)


@pytest.mark.parametrize("spread", SPREADS)
def test_a_reported_bound_is_accurate_to_1e_7_a_row(spread):
    reported = softplus_in_the_bound("tight", Objective.evaluate_accurately, spread)
    np.testing.assert_allclose(reported, sigmoid_moments(MEANS, spread)[0], rtol=0, atol=1e-7)


@pytest.mark.parametrize("spread", SPREADS)
def test_the_quick_rule_is_good_enough_to_optimise_with(spread):
    quick = softplus_in_the_bound("tight", Objective.evaluate, spread)
    np.testing.assert_allclose(quick, sigmoid_moments(MEANS, spread)[0], rtol=1e-5, atol=1.5e-4)


@pytest.mark.parametrize("spread", SPREADS)
def test_the_papers_rule_errs_on_the_safe_side(spread):
    bounded = softplus_in_the_bound("paper", Objective.evaluate_accurately, spread)
    slack = bounded - sigmoid_moments(MEANS, spread)[0]
    assert slack.min() > -1e-9
    assert slack.max() <= spread / 2 + 1e-9
