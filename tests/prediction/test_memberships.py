from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hme_cli.model.schema import Dataset
from hme_cli.prediction import predictive
from hme_cli.prediction.memberships import assign, log_densities
from hme_cli.prediction.predictive import predict
from hme_cli.prediction.scores import evaluate
from tests.model.made import MIXED, made_inputs, made_model

X = made_inputs(12) * [1, 0.3, 0.3]
ROWS = Dataset(X, np.linspace(96, 104, 12)[:, None], np.ones(12))
GROUPS = np.array([0, 5, 2, 1, 2, 5, 5, 0, 2, 9, 5, 1])  # 0 and 1 were seen in training


def students(model):
    """Each row's experts, as SciPy's distributions."""
    found = predict(model, X)
    nu = found.components.freedom
    return stats.t(nu, found.expert_means[..., 0], found.expert_stds[..., 0] * np.sqrt(1 - 2 / nu))


def test_memberships_follow_bayes_rule():
    model = made_model()
    weights, found = predict(model, X).weights, assign(model, ROWS)
    joint = weights * students(model).pdf(ROWS.t)
    np.testing.assert_allclose(found.probabilities, joint / joint.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(found.entropy, stats.entropy(joint, axis=1))
    np.testing.assert_allclose(found.log_density, np.log(joint.sum(axis=1)))
    np.testing.assert_allclose(
        found.cdf[:, 0], (weights * students(model).cdf(ROWS.t)).sum(1), 1e-6
    )


def test_a_censored_row_counts_by_its_tail():
    model, sides = made_model(), np.resize([1.0, 0, -1], 12)
    experts, data = students(model), ROWS._replace(censored=sides)
    own = np.choose(
        sides.astype(int)[:, None] + 1, [f(ROWS.t) for f in (experts.cdf, experts.pdf, experts.sf)]
    )
    expected = np.log((predict(model, X).weights * own).sum(axis=1))
    np.testing.assert_allclose(log_densities(model, data), expected, atol=1e-6)
    scores, exact = evaluate(model, [data]), evaluate(model, [ROWS.take(sides == 0)])
    assert (scores["censored_rows"], scores["baseline"]["smse"]) == (8, pytest.approx(1))
    assert scores["log_likelihood"] == pytest.approx(expected.mean())
    assert (scores["rmse"], scores["crps"]) == pytest.approx((exact["rmse"], exact["crps"]))


def test_a_known_group_keeps_its_membership():
    model, data = made_model(groups=("u", "v")), ROWS._replace(groups=GROUPS)
    known, weights = GROUPS < 2, predict(model, data).weights
    stored = model.trees[0].memberships[GROUPS[known]]
    np.testing.assert_allclose(weights[known], stored)
    np.testing.assert_allclose(weights[~known], predict(model, X).weights[~known])
    np.testing.assert_allclose(assign(model, data).probabilities[known], stored)


@pytest.mark.parametrize("cells", [1, 2**17])
def test_a_new_groups_rows_share_an_expert(monkeypatch, cells):
    monkeypatch.setattr(predictive, "CHUNK_CELLS", cells)
    model = made_model(groups=("u", "v"))
    data = ROWS._replace(groups=GROUPS, weights=np.resize([1.0, 2, 0.5], 12))
    found, densities = assign(model, data), students(model).pdf(ROWS.t)
    for rows in (group == GROUPS for group in (2, 5, 9)):
        weights = data.weights[rows]
        prior = predict(model, np.average(X[rows], 0, weights)[None]).weights[0]
        joint = prior * (densities[rows] ** weights[:, None]).prod(axis=0)
        np.testing.assert_allclose(found.probabilities[rows] - joint / joint.sum(), 0, atol=1e-9)
        assert weights @ found.log_density[rows] == pytest.approx(np.log(joint.sum()))
    whole = evaluate(model, [data.take(slice(5)), data.take(slice(5, None))])["log_likelihood"]
    assert whole == pytest.approx(np.average(found.log_density, weights=data.weights))


def test_a_row_without_a_target_or_with_an_impossible_one_has_the_gates_weights():
    model = made_model(family="lognormal")
    found = assign(model, ROWS.take(slice(2))._replace(t=np.array([[np.nan], [-1]])))
    np.testing.assert_allclose(found.probabilities, predict(model, X[:2]).weights)
    np.testing.assert_equal(found.log_density, [np.nan, -np.inf])
    np.testing.assert_equal(found.cdf[:, 0], [np.nan, 0])


def test_a_blend_is_one_component_that_its_experts_share():
    forest = made_model(**MIXED)
    blend, found = forest.trees[1], predict(forest, X)
    alone = predict(replace(forest, trees=(blend._replace(weight=1.0),)), X)
    assert found.experts.tolist() == [1, 2, 3, 6]
    assert found.all_experts.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(found.expert_means[:, 2], alone.mean)
    np.testing.assert_allclose(found.expert_weights[:, 2:5], blend.weight * alone.expert_weights)
    outputs = 100 + 5 * X @ blend.posterior.experts.mean[:, 0].T
    np.testing.assert_allclose(alone.mean[:, 0], (alone.expert_weights * outputs).sum(axis=1))
    np.testing.assert_allclose(assign(forest, ROWS).probabilities.sum(axis=1), 1)
