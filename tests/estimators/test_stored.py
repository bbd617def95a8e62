"""Estimators that come back from a pickle or a model file."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from hme_cli import HMERegressor
from hme_cli.files import bundled
from hme_cli.storage.file import model_bytes, save_model

pytestmark = pytest.mark.filterwarnings("ignore::hme_cli.estimators.DataWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
INPUTS = pd.read_csv(FIXTURES / "inputs.csv")

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 4))
Y = X @ [1, -2, 4, 8] + rng.normal(0, 0.1, 60)


def unpickled(name):
    return pickle.loads((FIXTURES / f"{name}.pkl").read_bytes())


def expected(name):
    return pd.read_csv(FIXTURES / f"{name}.csv")


@pytest.mark.parametrize("name", ["pickle-1-regressor", "pickle-2-regressor"])
def test_a_pickled_regressor_predicts_as_it_did(name):
    model = unpickled(name)
    found = [*model.predict(INPUTS, return_std=True), *model.predict_quantiles(INPUTS, [0.1]).T]
    np.testing.assert_allclose(np.transpose(found), expected(name), rtol=1e-6)
    assert model.ranking_[0].topology in model.summary()


def test_a_pickled_classifier_predicts_as_it_did():
    model, probabilities = unpickled("pickle-1-classifier"), expected("pickle-1-classifier")
    assert list(model.classes_) == list(probabilities)
    np.testing.assert_allclose(model.predict_proba(INPUTS), probabilities, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "target", "family"),
    [("regressor", "body_mass_g", "gaussian"), ("classifier", "species", "nested")],
)
def test_a_pickle_of_the_first_release_refits_its_own_model(name, target, family):
    old = unpickled(f"pickle-1-{name}")
    assert old.get_params().items() >= {"family": family, "adapt": False}.items()
    assert f"family='{family}'" in repr(old)
    penguins = pd.read_csv(bundled("data") / "penguins.csv").dropna(subset="body_mass_g")
    new = clone(old).fit(penguins[old.feature_names_in_], penguins[target])
    assert new.model_.family == family
    assert not any(feature.optional for feature in new.model_.schema.features)
    assert new.ranking_[0].bound > old.ranking_[0].bound - 2


def test_a_pickle_holds_the_model_as_its_file():
    model = HMERegressor(max_experts=1).fit(X, Y)
    stored = pickle.dumps(model)
    assert model_bytes(model.model_) in stored
    assert b"hme_cli.model" not in stored
    assert pickle.loads(stored).get_params() == model.get_params()


@pytest.mark.parametrize("inputs", [[3, 1, 0, 2], [1, 0], [2], [0, 1]])
@pytest.mark.parametrize("names", ["x0 x1 x2 x3", "a b c d", None])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_chosen_columns_keep_their_places_through_a_file(tmp_path, inputs, names):
    table = pd.DataFrame(X, columns=names.split()) if names else X
    chosen = [table.columns[i] if names else f"x{i}" for i in inputs]
    fitted = HMERegressor(max_experts=1, config={"data.inputs": chosen}).fit(table, Y)
    design = np.column_stack([np.ones(60), X[:, inputs]])
    by_least_squares = design @ np.linalg.lstsq(design, Y)[0]
    fitted.save(tmp_path / "model.npz")
    loaded = HMERegressor.load(tmp_path / "model.npz")
    assert loaded.n_features_in_ == 4
    for rows in (table, X):
        np.testing.assert_allclose(loaded.predict(rows), fitted.predict(rows), rtol=1e-9)
    assert np.corrcoef(loaded.predict(X), by_least_squares)[0, 1] > 0.9
    with pytest.raises(ValueError, match="5 features"):
        loaded.predict(np.ones((2, 5)))


def test_a_file_that_lists_no_columns_takes_a_matrix_by_number_or_in_order(tmp_path):
    fitted = HMERegressor(max_experts=1, config={"data.inputs": ["x3", "x1"]}).fit(X, Y)
    schema = replace(fitted.model_.schema, columns=())
    save_model(replace(fitted.model_, schema=schema), tmp_path / "model.npz")
    loaded = HMERegressor.load(tmp_path / "model.npz")
    for rows in (X, X[:, [3, 1]]):
        np.testing.assert_allclose(loaded.predict(rows), fitted.predict(X), rtol=1e-9)
