from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hme_cli.prediction.description import describe, relevance
from hme_cli.prediction.predictive import predict
from tests.model.made import made_inputs, made_model, with_posterior

CENTRES, SCALES = np.array([10, 20]), np.array([2, 3])


def as_arrays(linear):
    estimates = [linear.intercept, *linear.coefficients.values()]
    return np.array([(estimate.mean, estimate.std) for estimate in estimates]).T


@pytest.mark.parametrize("full", [False, True])
def test_coefficients_match_lines_fitted_to_posterior_draws(full):
    model, x = made_model(targets=2, full=full), made_inputs(3)
    raw = np.column_stack([np.ones(3), CENTRES + SCALES * x[:, 1:]])
    experts = model.trees[0].posterior.experts
    root = experts.root[1]
    covariance = root.T @ root if full else np.kron(np.eye(2), root.T @ root)
    draws = stats.multivariate_normal(experts.mean[1].ravel(), covariance).rvs(40_000, 0)
    lines = np.linalg.solve(raw, 100 + 10 * x @ draws[:, 3:].T)  # for z, the second target
    means, stds = as_arrays(describe(model).experts[1].means["z"])
    np.testing.assert_allclose(raw @ means, predict(model, x).expert_means[:, 1, 1])
    np.testing.assert_allclose(stds, lines.std(axis=1), rtol=0.02)


def test_a_gates_rule_says_which_side_is_likelier():
    model, x = made_model(["(EE)"]), made_inputs(200) * [1, 3, 3]
    (gate,) = describe(model).gates
    intercept, *slopes = as_arrays(gate.log_odds)[0]
    left = intercept + (CENTRES + SCALES * x[:, 1:]) @ slopes > 0
    assert (gate.left, gate.right) == ("expert 1", "expert 2")
    assert 0 < left.mean() < 1
    np.testing.assert_equal(predict(model, x).top == 0, left)


@pytest.mark.parametrize("full", [False, True])
def test_the_noise_interval_holds_nine_tenths_of_the_posterior(full):
    model = made_model(targets=2, full=full)
    shape, rate = (array[0] for array in model.trees[0].posterior.noise)
    precisions = stats.wishart(2 * shape, np.linalg.inv(2 * rate)).rvs(20_000, 0)
    stds = 10 * np.sqrt(np.linalg.inv(precisions.reshape(-1, *rate.shape))[:, -1, -1])
    interval = describe(model).experts[0].noise["z"].interval
    np.testing.assert_allclose(interval, np.quantile(stds, [0.05, 0.95]), rtol=0.01)


def test_relevance_is_the_learnt_prior_width():
    model = made_model()
    experts = model.trees[0].posterior.experts
    learnt = experts._replace(shape=np.full((3, 3), 2.0), rate=np.tile([2.0, 8.0, 0.02], (3, 1)))
    found = relevance(replace(with_posterior(model, experts=learnt), sharing="input"))
    assert (found["a"]["experts"], found["b"]["experts"]) == pytest.approx((2, 0.1))
