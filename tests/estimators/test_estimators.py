import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.integrate import trapezoid
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from hme_cli import HMEClassifier, HMERegressor
from hme_cli.estimators import DataWarning
from hme_cli.files import bundled

pytestmark = pytest.mark.filterwarnings("ignore::hme_cli.estimators.DataWarning")
SMALL = {"max_experts": 2, "restarts": 3}
PENGUINS = bundled("data") / "penguins.csv"

rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (200, 2))
KINKED = np.abs(X[:, 0]) + rng.normal(0, 0.05, 200)
FORKED = rng.choice([-1, 1], 200) * (2 + X[:, 0]) + rng.normal(0, 0.05, 200)


@pytest.fixture(scope="module")
def forked():
    return HMERegressor(**SMALL).fit(X, FORKED)


@pytest.fixture(scope="module")
def penguins():
    return pd.read_csv(PENGUINS)


@pytest.mark.parametrize("kind", [HMERegressor, HMEClassifier])
def test_scikit_learns_checks(kind):
    estimator = kind(max_experts=2, restarts=1, config={"search.warm_starts": False})
    results = check_estimator(estimator, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_pipelines_and_cross_validation():
    pipeline = make_pipeline(StandardScaler(), HMERegressor(restarts=3))
    search = GridSearchCV(pipeline, {"hmeregressor__max_experts": [1, 2]}, cv=2).fit(X, KINKED)
    line, kink = search.cv_results_["mean_test_score"]
    assert line < 0.1
    assert kink > 0.9


def test_frames_with_text_and_gaps_under_cross_validation(penguins):
    inputs, folds = penguins.drop(columns="species"), KFold(2, shuffle=True, random_state=0)
    assert cross_val_score(HMEClassifier(**SMALL), inputs, penguins.species, cv=folds).min() > 0.95


@pytest.mark.parametrize(
    ("kind", "target", "output"),
    [(HMERegressor, "body_mass_g", "body_mass_g_mean"), (HMEClassifier, "species", "p_Adelie")],
)
def test_the_command_and_the_estimator_agree(hme, tmp_path, penguins, kind, target, output):
    def predicted(estimator):
        if kind is HMERegressor:
            return estimator.predict(penguins)
        return estimator.predict_proba(penguins)[:, 0]

    known = penguins.dropna(subset=target)
    fitted = kind(**SMALL).fit(known.drop(columns=target), known[target])
    options = "--max-experts", 2, "--restarts", 3, "--jobs", 1, "--out", tmp_path / "run"
    hme("select", PENGUINS, "--target", target, *options)
    ranking = pd.read_csv(tmp_path / "run/ranking.csv")
    pd.testing.assert_frame_equal(
        pd.DataFrame(fitted.ranking_)[["topology", "bound"]],
        ranking[["topology", "bound"]],
        rtol=1e-9,
    )
    loaded = kind.load(tmp_path / "run/model.npz")
    np.testing.assert_allclose(predicted(loaded), predicted(fitted), rtol=1e-9)

    fitted.save(tmp_path / "saved.npz")
    printed = pd.read_csv(io.StringIO(hme("predict", tmp_path / "saved.npz", PENGUINS).stdout))
    np.testing.assert_allclose(printed[output], predicted(fitted), rtol=1e-9)


def test_every_kind_of_frame_gives_the_same_predictions(penguins):
    known = penguins.dropna(subset="body_mass_g")
    model = HMERegressor(max_experts=1).fit(known.drop(columns="body_mass_g"), known.body_mass_g)
    expected = model.predict(penguins)
    for frame in (
        penguins.iloc[:, ::-1],
        penguins.convert_dtypes(),
        penguins.astype(object),
        penguins.astype({"sex": "category"}),
        pl.read_csv(PENGUINS, null_values="NA"),
    ):
        np.testing.assert_allclose(model.predict(frame), expected)
    with pytest.warns(DataWarning, match="unseen in training, such as 'Atlantis'"):
        model.predict(penguins.assign(island="Atlantis"))
    with pytest.raises(ValueError, match="no column 'sex'"):
        model.predict(penguins.drop(columns="sex"))


def test_columns_that_are_left_out_get_a_warning():
    frame = pd.DataFrame({"id": range(200), "y": X[:, 0]})
    with pytest.warns(DataWarning, match="Left out 'id'"):
        model = HMERegressor(**SMALL).fit(frame, KINKED)
    assert "'id': an identifier" in model.account_


def test_rows_of_nothing_but_gaps_are_predicted(forked):
    assert np.isfinite(forked.predict(np.full((3, 2), np.nan))).sum() == 3


def test_density_quantiles_samples_and_moments_agree(forked):
    row, grid = X[:1], np.linspace(-8, 8, 8001)
    density = np.exp(forked.log_density(row.repeat(len(grid), 0), grid))
    (mean,), (std,) = forked.predict(row, return_std=True)
    assert trapezoid(density, grid) == pytest.approx(1, abs=1e-4)
    assert trapezoid(grid * density, grid) == pytest.approx(mean, abs=1e-3)
    draws = forked.sample(row, 20_000, random_state=0)[0]
    assert draws.std() == pytest.approx(std, rel=0.02)
    below = draws[:, None] < forked.predict_quantiles(row, [0.1, 0.8])
    assert below.mean(axis=0) == pytest.approx([0.1, 0.8], abs=0.01)


def test_modes_find_both_branches(forked):
    values, weights = forked.predict_modes(X, 3)
    np.testing.assert_allclose(np.sort(values[:, :2]), np.outer(2 + X[:, 0], [-1, 1]), atol=0.05)
    np.testing.assert_allclose(values[:, 0], forked.predict_top(X), atol=0.01)
    assert np.isnan(weights[:, 2]).all()


def test_several_targets_and_a_forest(tmp_path):
    targets = pd.DataFrame({"u": KINKED, "v": X[:, 1] + KINKED})
    model = HMERegressor(**SMALL, forest=2, config={"model.noise": "full"}).fit(
        X[:60], targets[:60]
    )
    assert len(model.model_.trees) == 2
    assert model.predict_quantiles(X).shape == model.sample(X, 3).shape == (200, 3, 2)
    model.save(tmp_path / "forest.npz")
    reordered = HMERegressor.load(tmp_path / "forest.npz").log_density(X, targets[["v", "u"]])
    np.testing.assert_array_equal(reordered, model.log_density(X, targets))


def test_a_weight_equals_that_many_repeats():
    counts = np.arange(200) % 3
    weighted = HMERegressor(**SMALL).fit(X, KINKED, sample_weight=counts)
    repeated = HMERegressor(**SMALL).fit(X.repeat(counts, 0), KINKED.repeat(counts))
    assert weighted.ranking_ == repeated.ranking_


@pytest.mark.parametrize(
    "classes", [["NA", "ok "], [False, True], [-1, 10], [2.0, 10.0], ["01", "1"]]
)
def test_labels_keep_their_type_through_a_file(tmp_path, classes):
    labels = np.array(classes)[(X[:, 0] > 0).astype(int)]
    HMEClassifier(max_experts=1).fit(X, labels).save(tmp_path / "model.npz")
    model = HMEClassifier.load(tmp_path / "model.npz")
    assert model.classes_.dtype == labels.dtype
    assert model.score(X, labels) > 0.97
    assert np.exp(model.log_density(X, labels)).mean() > 0.9
    assert (model.sample(X, 5, random_state=0) == labels[:, None]).mean() > 0.9
    with pytest.raises(ValueError, match="Load it with HMEClassifier"):
        HMERegressor.load(tmp_path / "model.npz")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"restarts": 0}, "HMERegressor: search.restarts must be at least 1"),
        ({"config": {"model.nois": "full"}}, "Did you mean 'noise'"),
        ({"config": {"data.test": "other.csv"}}, "config cannot set data.test"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        HMERegressor(**parameters).fit(X, KINKED)


def test_the_command_needs_no_scikit_learn():
    script = (
        "import sys; sys.modules['sklearn'] = None\n"
        "from hme_cli.cli.main import main\n"
        "main(['select', '--config', 'penguins.yaml', '--dry-run'], standalone_mode=False)\n"
        "from hme_cli import HMERegressor\n"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Training on 342 rows" in result.stdout
    assert "The estimators need scikit-learn" in result.stderr


def test_a_capped_forecast_has_a_warning_and_a_way_round(recwarn):
    month = np.arange(120.0)[:, None]
    trend = 2000 * np.exp(0.03 * month[:, 0])
    y = trend * np.random.default_rng(0).lognormal(0, 0.05, 120)
    model = HMERegressor(family="lognormal", max_experts=1).fit(month[:96], y[:96])
    with pytest.warns(DataWarning, match=r"capped in \d+ rows of 120.*uncapped=True"):
        assert model.predict(month)[-1] < 0.8 * trend[-1]
    model.set_params(uncapped=True)
    np.testing.assert_allclose(model.predict(month), trend, rtol=0.05)
    low, high = model.predict_mean_interval(month)[-1]
    assert low < model.predict(month)[-1] < high
    assert model.log_density(month, y)[-1] > -12 and 0.001 < model.cdf(month, y)[-1] < 0.999
    assert not [each for each in recwarn if "capped" in str(each.message)]
