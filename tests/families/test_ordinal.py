"""Ordered targets: numbers, and labels with --order."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from hme_cli import HMEClassifier
from hme_cli.errors import InputError
from hme_cli.model.posterior import Noise
from hme_cli.prediction.description import describe
from hme_cli.prediction.predictive import predict
from tests.model.made import made_model, made_rows, with_posterior
from tests.search.problems import fit, read

LABELS = np.array(["never", "rarely", "often", "always"])


def rated(rows=500, seed=0):
    """A large treatment, so that the hidden value is far from normal over all the rows."""
    rng = np.random.default_rng(seed)
    x, treated = rng.normal(size=rows), 1.0 * (rng.random(rows) < 0.3)
    hidden = 0.5 * x + 3 * treated + rng.normal(size=rows)
    return {"x": x, "treated": treated, "y": np.digitize(hidden, [-0.8, 0.5, 3.2])}


def test_an_expert_gives_each_level_the_chance_between_its_cut_points():
    model = made_model(["E"], family="ordinal")
    model = with_posterior(model, noise=Noise(np.array([6.0]), np.array([[[1.5]]])))
    row, experts = made_rows(model, 1), model.trees[0].posterior.experts
    width = np.sqrt(0.25 + np.sum((experts.root @ row.x[0]) ** 2))
    hidden = stats.t(12, experts.mean[0, 0] @ row.x[0], width)
    found = [predict(model, row).cdf(np.array([[t]])).item() for t in (0.9, 1, 2.5, 3, 4)]
    np.testing.assert_allclose(found, [0, *hidden.cdf(model.schema.targets[0].cuts)], atol=1e-5)


def test_a_value_that_training_lacked_is_possible_only_beside_a_rare_one():
    """The levels are 1 to 4, all common, and 7, which was seen once."""
    model = made_model(family="ordinal")
    found = predict(model, made_rows(model, 1))
    beyond = [found.above(np.array([[t]])).item() for t in (0, 4, 5, 6, 7, 30)]
    assert beyond[0] == 1 > beyond[1] == beyond[2] > beyond[3] > beyond[4] > beyond[5] == 0
    assert all(np.isfinite(found.log_density(np.array([[t]]))) for t in (-3, 2.5, 5, 99))


def test_one_expert_is_an_ordered_probit(tmp_path):
    columns = rated()
    x, y = np.column_stack([columns["x"], columns["treated"]]), columns["y"]

    def loss(theta):
        ends = np.array([-np.inf, *theta[2:], np.inf])[[y, y + 1]] - x @ theta[:2]
        return -np.log(np.diff(stats.norm.cdf(ends), axis=0).clip(1e-300)).sum()

    best = optimize.minimize(loss, [0, 0, -1, 0, 1])
    found = fit(columns, tmp_path)
    assert (found.model.family, found.ranking[0].experts) == ("ordinal", 1)
    (expert,) = describe(found.model).experts
    line, noise = expert.means["y"], expert.noise["y"].std
    cuts = np.array(found.model.schema.targets[0].cuts) - line.intercept.mean
    ours = np.array([*(slope.mean for slope in line.coefficients.values()), *cuts]) / noise
    np.testing.assert_allclose(ours, best.x, rtol=0.03, atol=0.02)
    assert found.sizes[0].total_log_likelihood == pytest.approx(-best.fun, abs=0.2)
    assert found.sizes[0].parameters == 5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_cut_points_that_another_family_implies_do_not_pay(family, seed, tmp_path):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=400)
    y = rng.poisson(np.exp(0.4 * x)) if family == "poisson" else rng.normal(10 + x).round()
    found = fit({"x": x, "y": y}, tmp_path, search__max_experts=1)
    assert found.model.family == family and "ordinal" in [row.family for row in found.families]


def test_labels_in_order_are_predicted_as_labels(hme, tmp_path):
    table, run = tmp_path / "t.csv", tmp_path / "run"
    frame = pd.DataFrame(rated(150))
    frame.assign(y=LABELS[frame.y]).to_csv(table, index=False)
    order = [*LABELS[:2], "sometimes", *LABELS[2:]]
    search = "--max-experts", 1, "-j", 1, "--out", run
    hme("select", table, "--target", "y", "--order", ",".join(order), *search)
    hme("predict", run, table, "-o", tmp_path / "p.csv")
    found = pd.read_csv(tmp_path / "p.csv")
    assert list(found) == ["y", *(f"p_{label}" for label in order)]
    assert (found.y == LABELS[frame.y]).mean() > 0.45 and 0 < found.p_sometimes.max() < 0.05
    assert "never|rarely at" in hme("show", run / "model.npz").stdout


def test_a_classifier_keeps_its_classes_sorted_whatever_their_order(tmp_path):
    frame = pd.DataFrame(rated(200))
    X, y = frame[["x", "treated"]], LABELS[frame.y]
    fitted = HMEClassifier(order=LABELS, max_experts=1).fit(X, y)
    fitted.save(tmp_path / "m.npz")
    by_number = HMEClassifier(family="ordinal", max_experts=1).fit(X, frame.y)
    expected = by_number.predict_proba(X)[:, LABELS.argsort()]
    for model in (fitted, HMEClassifier.load(tmp_path / "m.npz")):
        assert list(model.classes_) == sorted(LABELS)
        np.testing.assert_allclose(model.predict_proba(X), expected)
        np.testing.assert_allclose(model.log_density(X, y), by_number.log_density(X, frame.y))
        assert (model.sample(X, 3, 0) == LABELS[by_number.sample(X, 3, 0)]).all()
    with pytest.raises(InputError, match="'always', which order lacks"):
        HMEClassifier(order=LABELS[:3]).fit(X, y)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model__family": "ordinal"}, "from low to high with --order"),
        ({"data__order": ["never", "often"]}, "'rarely', which --order"),
        ({"data__order": [*LABELS, "never"]}, "'never' twice"),
        ({"data__order": [*LABELS], "model__family": "softmax"}, "Use --family ordinal"),
        ({"data__order": [*LABELS], "model__task": "regression"}, "is for labels"),
        ({"data__order": [*LABELS], "data__event": "treated"}, "--event .* is for numbers"),
        ({"data__targets": ["x"], "model__family": "ordinal"}, "500 values"),
    ],
)
def test_what_has_no_order_is_refused(keys, message, tmp_path):
    columns = rated()
    with pytest.raises(InputError, match=message):
        read(columns | {"y": LABELS[columns["y"]]}, tmp_path, **keys)
