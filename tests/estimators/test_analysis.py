"""Families, roles of columns and terms from Python, and the methods that explain a fit."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.special import expit
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, cross_val_score, cross_validate

from hme_cli import HMEClassifier, HMERegressor
from hme_cli.files import bundled

pytestmark = pytest.mark.filterwarnings("ignore::hme_cli.estimators.DataWarning")
WARDS = pd.read_csv(bundled("data") / "wards.csv")
TWO = {"topologies": ["(EE)"], "restarts": 4, "gating": "constant"}

rng = np.random.default_rng(0)
X = rng.uniform(0, 2, (400, 1))
UPPER = rng.random(400) < 0.3
Y = np.where(UPPER, 2 + X[:, 0], 1 - X[:, 0]) + rng.normal(0, 0.3, 400)


@pytest.fixture(scope="module")
def lines():
    return HMERegressor(**TWO, family="gaussian").fit(X, Y)


@pytest.fixture(scope="module")
def wards():
    facts = {"exposure": WARDS.bed_days, "groups": WARDS.ward}
    return HMERegressor(**TWO, family="poisson").fit(WARDS[["protocol"]], WARDS.infections, **facts)


def estimates(model):
    return dict(model.coefficients().select("term", "estimate").rows())


def test_memberships_and_ranks_are_those_of_the_true_model(lines):
    upper, lower = stats.norm(2 + X[:, 0], 0.3), stats.norm(1 - X[:, 0], 0.3)
    by_bayes = 0.3 * upper.pdf(Y) / (0.3 * upper.pdf(Y) + 0.7 * lower.pdf(Y))
    found = lines.memberships(X, Y)
    assert np.abs(found[:, found.mean(axis=0).argmin()] - by_bayes).mean() < 0.01
    np.testing.assert_allclose(lines.cdf(X, Y), 0.3 * upper.cdf(Y) + 0.7 * lower.cdf(Y), atol=0.08)


def test_summary_and_coefficients_are_what_show_prints(hme, tmp_path, wards):
    wards.save(tmp_path / "model.npz")
    assert f"{wards.summary()!r}\n" == hme("show", tmp_path / "model.npz").stdout
    printed = pd.read_csv(io.StringIO(hme("show", tmp_path / "model.npz", "--csv").stdout))
    pd.testing.assert_frame_equal(
        pd.DataFrame(wards.coefficients().to_dict(as_series=False)), printed
    )
    assert len(repr(wards.model_)) < 80
    with pytest.raises(ValueError, match="from 1 to 1"):
        wards.summary(tree=2)
    with pytest.raises(NotFittedError):
        HMERegressor().coefficients()


def test_exposure_and_groups_go_in_as_arrays_or_as_columns(wards):
    frame = WARDS.drop(columns="infections")
    named = HMERegressor(**TWO, family="poisson")
    named.fit(frame, WARDS.infections, exposure="bed_days", groups="ward")
    facts = {"exposure": WARDS.bed_days.to_numpy(), "groups": list(WARDS.ward)}
    means = wards.predict(WARDS[["protocol"]], **facts)
    np.testing.assert_allclose(named.predict(frame), means)
    np.testing.assert_allclose(wards.predict(frame), means)

    before = frame.query("protocol == 'old'")
    rates = wards.predict(before, exposure=1000)
    assert [rates.min(), rates.max()] == pytest.approx([3, 8], rel=0.1)
    assert wards.predict(before.assign(ward="new"), exposure=1000) == pytest.approx(5, rel=0.1)


def test_a_missing_or_needless_keyword_is_named(wards, lines):
    with pytest.raises(ValueError, match="needs exposure=…, or a column 'bed_days'"):
        wards.predict(WARDS[["protocol"]])
    with pytest.raises(ValueError, match=r"exposure has shape \(2,\), but X has 360 rows"):
        wards.predict(WARDS, exposure=[1, 2])
    with pytest.raises(ValueError, match="fitted without groups"):
        lines.predict(X, groups=UPPER)
    with pytest.raises(TypeError, match="'group'"):
        lines.predict(X, group=UPPER)


def test_trials():
    rng = np.random.default_rng(1)
    trials = rng.integers(5, 30, 400)
    model = HMERegressor(max_experts=1).fit(
        X, rng.binomial(trials, expit(X[:, 0] - 1)), trials=trials
    )
    assert estimates(model) == pytest.approx({"(intercept)": -1, "x0": 1}, abs=0.15)
    assert model.predict([[1.0]], trials=10) == pytest.approx(5, abs=0.2)


def test_censoring():
    true = 2 * X[:, 0] + np.random.default_rng(1).normal(0, 0.5, 400)
    model = HMERegressor(family="gaussian", max_experts=1)
    model.fit(X, np.minimum(true, 2), censored=true > 2)
    assert estimates(model) == pytest.approx({"(intercept)": 0, "x0": 2, "(noise)": 0.5}, abs=0.15)
    beyond = np.exp(model.log_density([[1.25]], [2.0], censored=1))
    assert beyond == pytest.approx(stats.norm.sf(2, 2.5, 0.5), abs=0.07)


def test_terms_are_set_through_config():
    y = 3 * X[:, 0] ** 2 + np.random.default_rng(1).normal(0, 0.1, 400)
    model = HMERegressor(max_experts=1, config={"data.inputs": ["x0^2"]}).fit(X, y)
    assert model.predict([[0.5], [1.5]]) == pytest.approx([0.75, 6.75], abs=0.05)


def test_a_mixture_with_no_inputs():
    y = np.where(UPPER, 5, 0) + np.random.default_rng(1).normal(size=400)
    model = HMERegressor(max_experts=3, restarts=3).fit(None, y)
    assert sorted(model.predict_modes(None).values[0]) == pytest.approx([0, 5], abs=0.3)
    likeliest = model.memberships(None, y).argmax(axis=1)
    assert abs(np.corrcoef(likeliest, UPPER)[0, 1]) > 0.95


def test_a_matrix_loses_no_column_by_its_looks_but_may_by_the_bound():
    rng = np.random.default_rng(1)
    wide = np.column_stack([np.arange(300), rng.normal(size=(300, 30))])
    y = wide[:, 0] / 100 + rng.normal(0, 0.3, 300)
    schema = HMERegressor(max_experts=1).fit(wide, y).model_.schema
    assert len(schema.inputs) == 31
    assert 1 in schema.expert_entries
    assert len(schema.expert_entries) < 10
    as_given = HMERegressor(max_experts=1, adapt=False).fit(wide, y).model_.schema
    assert len(as_given.expert_entries) == 32


def test_progress_is_shown_on_request(capsys):
    HMERegressor(max_experts=2, restarts=2).fit(X, Y)
    assert capsys.readouterr() == ("", "")
    HMERegressor(max_experts=2, restarts=2, verbose=True).fit(X, Y)
    assert "Chose " in capsys.readouterr().err


def test_plot_draws_the_reports_figures(lines, wards):
    (axes,) = lines.plot(X, Y).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x0", "y")
    np.testing.assert_allclose(np.sort(axes.collections[0].get_offsets()[:, 1]), np.sort(Y))
    assert wards.plot().axes[0].get_ylabel() == "infections / bed_days"
    with pytest.raises(ValueError, match=r"kind may be: .*'tree'\. X and y allow more"):
        lines.plot(kind="calibration")
    pyplot.close("all")


def test_a_notebook_shows_the_tree_and_keeps_text_as_text():
    model = HMEClassifier(topologies=["(EE)"], restarts=1)
    assert "<img" not in model._repr_mimebundle_()["text/html"]
    model.fit(pd.DataFrame({"<b>x</b>": Y}), np.where(UPPER, "<script>", "no"))
    view = model._repr_mimebundle_()["text/html"].partition("Classification of")[2]
    assert '<img src="data:image/svg+xml' in view
    assert "&lt;b&gt;x&lt;/b&gt;" in view
    assert "<b>x" not in view
    assert "<script>" not in view
    with config_context(display="text"):
        assert list(model._repr_mimebundle_()) == ["text/plain"]


def test_routed_metadata_reach_fit_and_score():
    x, y, folds = WARDS[["protocol"]], WARDS.infections, GroupKFold(2)
    plain = HMERegressor(family="poisson", topologies=["E"], restarts=1)
    named = plain.set_params(config={"data.exposure": "bed_days"})
    expected = cross_val_score(
        named, WARDS[["protocol", "bed_days"]], y, groups=WARDS.ward, cv=folds
    )
    facts = {"exposure": WARDS.bed_days, "groups": WARDS.ward}
    with config_context(enable_metadata_routing=True):
        model = plain.set_params(config=None).set_fit_request(exposure=True)
        np.testing.assert_allclose(cross_val_score(model, x, y, params=facts, cv=folds), expected)
        model.set_fit_request(groups=True).set_score_request(exposure=True, groups=True)
        found = cross_validate(model, x, y, params=facts, cv=folds, return_estimator=True)
    assert np.isfinite(found["test_score"]).all()
    assert len(found["estimator"][0].model_.schema.group_labels) == WARDS.ward.nunique() // 2


def test_a_classifier_leaves_routed_groups_to_the_splitter_unless_it_asks():
    options = {"params": {"groups": np.arange(400) // 10}, "cv": GroupKFold(2)}
    for asks in (False, True):
        with config_context(enable_metadata_routing=True):
            model = HMEClassifier(topologies=["E"], restarts=1)
            if asks:
                model.set_fit_request(groups=True).set_score_request(groups=True)
            found = cross_validate(model, X, UPPER, **options, return_estimator=True)
        assert np.isfinite(found["test_score"]).all()
        assert bool(found["estimator"][0].model_.schema.groups) == asks
