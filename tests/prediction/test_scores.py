import numpy as np
import pytest
from scipy import stats

from hme_cli.model.schema import Dataset
from hme_cli.prediction.predictive import predict
from hme_cli.prediction.sampling import Sampler
from hme_cli.prediction.scores import evaluate, probability_outside
from tests.model.made import KINDS, REGRESSIONS, made_inputs, made_model


def own_draws(model, rows):
    """Rows whose targets come from the model itself."""
    x = made_inputs(rows)
    values = Sampler(0).draw(predict(model, x), 1)[:, 0]
    return Dataset(x, values, np.ones(rows)), values


@pytest.mark.parametrize("kind", REGRESSIONS)
def test_regression_scores_are_in_the_datas_units(kind):
    model = made_model(**REGRESSIONS[kind])
    data, values = own_draws(model, 10_000)
    scores = evaluate(model, [data])
    errors = ((predict(model, data.x).mean - values) ** 2).mean(axis=0)
    assert scores["rows"] == 10_000
    assert scores["rmse"] == pytest.approx(np.sqrt(errors).mean())
    assert scores["smse"] == pytest.approx((errors / values.var(axis=0)).mean())
    assert scores["coverage_90"] == pytest.approx(0.9, abs=0.01)
    assert scores["per_target"]["y"]["rmse"] == pytest.approx(np.sqrt(errors[0]))


@pytest.mark.parametrize("full", [False, True])
def test_log_likelihood_matches_scipy(full):
    model = made_model(targets=2, full=full)
    data, values = own_draws(model, 20)
    found, units = predict(model, data.x), np.outer([5, 10], [5, 10])
    scales = units * found.components.scales * (1 if full else np.eye(2))
    densities = [
        [
            stats.multivariate_t(found.expert_means[n, k], scales[n, k], freedom).pdf(values[n])
            for k, freedom in enumerate(found.components.freedom[0])
        ]
        for n in range(20)
    ]
    expected = np.log((found.weights * densities).sum(axis=1)).mean()
    assert evaluate(model, [data])["log_likelihood"] == pytest.approx(expected)


def test_class_scores_match_scikit_learn():
    metrics = pytest.importorskip("sklearn.metrics")
    model = made_model(**KINDS["forest of classes"])
    data, labels = own_draws(model, 500)
    probabilities = predict(model, data.x).probabilities
    assert evaluate(model, [data], brief=True) == {
        "rows": 500,
        "log_likelihood": pytest.approx(-metrics.log_loss(labels, probabilities)),
        "accuracy": pytest.approx(metrics.accuracy_score(labels, probabilities.argmax(axis=1))),
    }


def test_batches_score_as_one_table():
    model = made_model()
    data, _ = own_draws(model, 100)
    parts = [data.take(rows) for rows in (slice(7), slice(7, None))]
    whole, split = evaluate(model, [data]), evaluate(model, parts)
    for one, other in ((whole.pop("baseline"), split.pop("baseline")), (whole, split)):
        assert one.pop("per_target")["y"] == pytest.approx(other.pop("per_target")["y"])
        assert one == pytest.approx(other)


def test_one_row_has_no_smse():
    model = made_model()
    assert evaluate(model, [own_draws(model, 1)[0]])["smse"] is None


def test_the_crps_of_a_normal_distribution():
    model = made_model(["E"])
    data, values = own_draws(model, 300)
    found, levels = predict(model, data), np.arange(0.025, 1, 0.05)
    misses = values - found.quantiles(levels)[..., 0]
    crps = evaluate(model, [data])["crps"]
    assert crps == pytest.approx(
        2 * np.maximum(levels * misses, (levels - 1) * misses).mean(), 1e-4
    )
    z = (values - found.mean) / found.std
    exact = found.std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert crps == pytest.approx(exact.mean(), rel=0.01)


def test_the_auc_matches_scikit_learn_with_ties_and_weights():
    metrics = pytest.importorskip("sklearn.metrics")
    model = made_model(**KINDS["two classes"])
    data, labels = own_draws(model, 300)
    data = data._replace(x=data.x.round(), weights=np.resize([1.0, 3.5], 300))
    chances = predict(model, data).probabilities[:, 1]
    expected = metrics.roc_auc_score(labels[:, 0], chances, sample_weight=data.weights)
    assert evaluate(model, [data])["auc"] == pytest.approx(expected)
    assert evaluate(model, [data.take(labels[:, 0] == 1)])["auc"] is None


@pytest.mark.parametrize("family", ["nested", "softmax"])
def test_the_baseline_for_classes_is_their_frequencies(family):
    model = made_model(family=family)
    data, labels = own_draws(model, 200)
    counts = np.bincount(labels[:, 0].astype(int))
    expected = {"log_likelihood": -stats.entropy(counts), "accuracy": counts.max() / 200}
    assert evaluate(model, [data])["baseline"] == pytest.approx(expected, abs=1e-6)


def test_the_baseline_is_the_familys_best_constant():
    data, values = own_draws(made_model(), 200)
    counts = data._replace(t=values.round(), sizes=np.resize([1.0, 1.2], 200))
    logs, rates = np.log(values), counts.sizes * counts.t.sum() / counts.sizes.sum()
    expected = {
        "gaussian": (data, stats.norm.logpdf(values, values.mean(), values.std())),
        "poisson": (counts, stats.poisson.logpmf(counts.t[:, 0], rates)),
        "lognormal": (data, stats.norm.logpdf(logs, logs.mean(), logs.std()) - logs),
    }
    for family, (rows, log_densities) in expected.items():
        found = evaluate(made_model(family=family), [rows])["baseline"]["log_likelihood"]
        assert found == pytest.approx(log_densities.mean(), abs=1e-5), family


def test_the_probability_outside_a_range_is_that_of_the_draws():
    model = made_model(targets=2)
    data, values = own_draws(model, 10_000)
    expected = ((values < 95) | (values > [np.inf, 110])).mean(axis=0)
    found = probability_outside(model, data, 95, np.array([np.inf, 110]))
    np.testing.assert_allclose(found, expected, atol=0.015)
