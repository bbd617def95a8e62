"""Targets that are known only to lie within a range: --upper, --event and --censored."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hme_cli import HMERegressor
from hme_cli.config.data import DataSettings
from hme_cli.config.settings import ModelSettings
from hme_cli.errors import InputError
from hme_cli.families.likelihood import normal_between
from hme_cli.prediction.predictive import predict
from hme_cli.tables.training import load_training
from tests.inference.experts import log_normal_mass
from tests.model.made import made_model, made_rows
from tests.search.problems import read

X = np.linspace(0, 1, 6)


def test_a_range_keeps_its_probability_far_in_either_tail():
    low, width = np.meshgrid([-300, -9, -0.5, 0, 2, 40], [1e-3, 1, 1e12])
    expected = log_normal_mass(low, low + width)
    np.testing.assert_allclose(normal_between(low, low + width)[0], expected, 1e-7, 1e-12)


def test_a_predicted_range_is_the_integral_of_the_density():
    model = made_model(family="lognormal")
    row, points = made_rows(model, 1), np.linspace(8, 20, 2001)
    density = np.exp(predict(model, row.take([0] * 2001)).log_density(points[:, None]))
    found = predict(model, row).log_density(np.array([[8.0]]), np.ones(1), np.array([20.0]))
    assert np.exp(found).item() == pytest.approx(np.trapezoid(density, points), rel=1e-5)


def test_a_blank_or_an_infinity_is_an_open_end(tmp_path):
    ends = {"y": [1, 2, 3, None, -np.inf, None], "top": [1, 5, np.inf, 4, 6, None]}
    _, data, _ = read({"x": X, **ends}, tmp_path, data__upper="top")
    assert data.t[:, 0].tolist() == [1, 2, 3, 4, 6]
    assert data.censored.tolist() == [0, 1, 1, -1, -1]
    assert data.upper.tolist() == [np.inf, 5, np.inf, np.inf, np.inf]


@pytest.mark.parametrize("marks", [[1, 0, 1, 1, 0, 1], [True, False, True, True, False, True]])
def test_an_event_is_the_opposite_of_censoring(marks, tmp_path):
    _, data, _ = read({"x": X, "y": X**2, "died": marks}, tmp_path, data__event="died")
    assert data.censored.tolist() == [0, 1, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("role", "cells", "message"),
    [
        ("upper", [9, 9, -1, 9, 9, 9], "line 4: the upper end in column 'c' is -1"),
        ("upper", [9, 9, "lots", 9, 9, 9], "line 4: 'lots' in column 'c' is not a number"),
        ("upper", [np.inf] * 6, "open at the same end"),
        ("event", [1, 2, 2, 1, 2, 2], "line 3: .* subtract 1"),
        ("event", [0] * 6, "must be 1 where the target was observed"),
        ("censored", [1] * 6, "use --event"),
    ],
)
def test_marks_that_cannot_be_right_are_refused(role, cells, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read({"x": X, "y": X**2, "c": cells}, tmp_path, **{f"data__{role}": "c"})


@pytest.mark.parametrize(
    ("name", "reverse", "warned"),
    [("status", True, True), ("flag", True, True), ("flag", False, False)],
)
@pytest.mark.parametrize("follow_up", [1.2, 4])
def test_an_event_column_given_as_censoring_is_noticed(name, reverse, warned, follow_up, tmp_path):
    rng = np.random.default_rng(0)
    life, end = rng.exponential(size=300), follow_up * rng.uniform(0.5, 1, 300)
    columns = {"x": rng.random(300), "y": np.minimum(life, end), name: (life > end) ^ reverse}
    pd.DataFrame(columns).to_csv(path := tmp_path / "t.csv", index=False)
    data = DataSettings(train=str(path), targets=("y",), censored=name)
    assert ("--event" in str(load_training(data, ModelSettings()).warnings)) == warned


def test_one_expert_of_brackets_agrees_with_lifelines(public_data):
    """The figures are those of its LogNormalAFTFitter.fit_interval_censoring."""
    table = pd.read_csv(public_data("cases/brackets/train.csv"))
    X, y = table.drop(columns="low"), table.low
    model = HMERegressor(max_experts=2, restarts=3).fit(X, y, upper="high")
    assert (model.model_.family, model.ranking_[0].experts) == ("lognormal", 1)
    found, errors = model.coefficients(), np.array([0.09489, 0.005203, 0.001407, 0.0139])
    expected = [2.36609, 0.08859, 0.005072, np.exp(-0.98223)]
    assert (np.abs(found["estimate"].to_numpy() - expected) < 0.2 * errors).all()
    np.testing.assert_allclose(found["sd"], errors, rtol=0.03)
    assert model.log_density(X, y).sum() == pytest.approx(-671.186, abs=0.3)


def test_an_estimator_takes_open_ends_and_events():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 1))
    y = x[:, 0] + rng.normal(size=200)
    seen, lone = np.minimum(y, 1), {"family": "gaussian", "max_experts": 1}
    by_event = HMERegressor(**lone).fit(x, seen, event=y < 1)
    low, high = np.where(y < 1, -y, np.nan), -seen  # the mirror image
    mirrored = HMERegressor(**lone).fit(x, low, upper=high)
    np.testing.assert_allclose(mirrored.predict(x), -by_event.predict(x), atol=1e-3)
    found = mirrored.log_density(x, low, upper=high)
    np.testing.assert_allclose(found, by_event.log_density(x, seen, event=y < 1), atol=1e-3)
    chances = stats.norm.sf(1, x[y > 1, 0])
    np.testing.assert_allclose(np.exp(found[y > 1]), chances, atol=0.1)
