"""A reference level, and the interval for a mean, against least squares."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hme_cli import HMERegressor

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": rng.normal(3, 2, 900),
        "g": rng.choice(["a", "b=c", "d"], 900),
        "h": rng.choice(["no", "yes"], 900),
    }
)
Y = TABLE.x * (1 + (TABLE.g == "d")) + 2 * (TABLE.h == "yes") + rng.normal(0, 0.5, 900)


@pytest.fixture(scope="module")
def model():
    config = {"data.inputs": ["x", "g", "h", "x:g", "g:h"]}
    return HMERegressor(family="gaussian", topologies=["E"], config=config).fit(TABLE, Y)


def least_squares(columns):
    """The design, the estimates and their covariance."""
    design = np.column_stack([np.ones(900), *columns]).astype(float)
    estimates, (squares,), *_ = np.linalg.lstsq(design, Y)
    return design, estimates, np.linalg.inv(design.T @ design) * squares / (900 - len(estimates))


def treatment_coding(g, h):
    levels = [TABLE.g == level for level in ("a", "b=c", "d") if level != g]
    other = TABLE.h != h
    crossed = [level * factor for factor in (TABLE.x, other) for level in levels]
    return least_squares([TABLE.x, *levels, other, *crossed])


@pytest.mark.parametrize(("g", "h"), [("a", "no"), ("b=c", "yes"), ("d", "no")])
def test_a_reference_gives_treatment_contrasts(hme, model, tmp_path, g, h):
    _, estimates, covariance = treatment_coding(g, h)
    errors, reference = np.sqrt(covariance.diagonal()), {"g": g, "h": h}
    table = model.coefficients(reference=reference, interval=0.95)
    assert f"g={g}" not in table["term"] and f"h={h}" not in table["term"]
    assert (np.abs(table["estimate"].to_numpy()[:-1] - estimates) < errors / 4).all()
    np.testing.assert_allclose(table["sd"][:-1], errors, rtol=0.02)
    terms, matrix = model.covariance(reference=reference)
    assert terms["term"].to_list() == [*table["term"][:-1], "(log noise)"]
    assert np.abs((matrix[:-1, :-1] - covariance) / np.outer(errors, errors)).max() < 0.03

    model.save(tmp_path / "model.npz")
    options = "--reference", f"g={g}", "--reference", f"h={h}", "--interval", 0.95
    shown = pd.read_csv(io.StringIO(hme("show", tmp_path, "--csv", *options).stdout))
    np.testing.assert_allclose(shown.low, table["low"])
    text = hme("show", tmp_path, *options).stdout
    assert text == model.summary(reference=reference, interval=0.95) + "\n"
    assert "no reference level" not in text


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ("g", "a column and a level"),
        ("x=1", "no category of the model"),
        ("g=z", "Its levels are 'a', 'b=c', 'd'"),
        ("g=a,g=d", "two levels"),
    ],
)
def test_a_bad_reference_is_explained(hme, model, tmp_path, given, advice):
    model.save(tmp_path / "model.npz")
    assert advice in hme("show", tmp_path, "--reference", given, status=2).stderr


def test_a_lone_experts_mean_interval_is_the_confidence_interval(model):
    design, estimates, covariance = treatment_coding("a", "no")
    errors = np.sqrt(((design @ covariance) * design).sum(1))
    expected = np.transpose(stats.norm.interval(0.9, design @ estimates, errors))
    assert np.abs((model.predict_mean_interval(TABLE) - expected) / errors[:, None]).max() < 0.25
