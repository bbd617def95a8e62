"""Kinds of table that the paper's model gets wrong, through the command with its defaults."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import lognorm

ROWS = 600


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def model(hme, tmp_path):
    """Fits the first half of the rows, and is asked about the second."""

    class Fitted:
        def __init__(self, **columns):
            table, self.test = pd.DataFrame(columns), tmp_path / "test.csv"
            table[: len(table) // 2].to_csv(tmp_path / "train.csv", index=False)
            table[len(table) // 2 :].to_csv(self.test, index=False)
            search = ["--max-experts", 2, "--restarts", 3, "--jobs", 1, "--force"]
            files = [tmp_path / "train.csv", "--test", self.test, "--out", tmp_path / "run"]
            hme("select", *files, "--target", "y", *search)
            self.summary = json.loads((tmp_path / "run/summary.json").read_bytes())
            self.scores = self.summary["test"]

        def ask(self, command, *options):
            printed = hme(command, tmp_path / "run", self.test, *options).stdout
            return pd.read_csv(io.StringIO(printed))

        def interval(self):
            return self.ask("predict", "--quantiles", "0.05,0.95").filter(like="y_q").to_numpy()

    return Fitted


def test_a_positive_target(model, rng):
    x = rng.normal(size=2 * ROWS)
    truth = lognorm(1.0, scale=np.exp(7 + x))
    y = truth.rvs(random_state=rng)
    fitted = model(x=x, y=y)
    assert fitted.interval().min() > 0
    assert fitted.scores["log_likelihood"] > truth.logpdf(y)[ROWS:].mean() - 0.02


def test_a_cost_that_is_mostly_zero(model, rng):
    x = rng.normal(size=2 * ROWS)
    y = (rng.random(2 * ROWS) < expit(x - 3)) * rng.lognormal(5 + 0.3 * x)
    fitted = model(x=x, y=y)
    draws = fitted.ask("sample").y
    assert draws.min() == 0 and fitted.ask("predict").y_mean.min() >= 0
    assert (draws == 0).mean() == pytest.approx((y == 0).mean(), abs=0.04)


def test_a_count(model, rng):
    x = rng.normal(size=2 * ROWS)
    fitted = model(x=x, y=rng.poisson(np.exp(0.5 + 0.4 * x)))
    for values in (fitted.interval(), fitted.ask("sample").y.to_numpy()):
        assert values.min() == 0 and not (values % 1).any()


@pytest.mark.parametrize("capped", [False, True])
def test_a_share(capped, model, rng):
    x = rng.normal(size=2 * ROWS)
    y = expit(1.5 * x + rng.normal(size=2 * ROWS))
    fitted = model(x=x, y=np.minimum(1.2 * y, 1) if capped else y)
    assert fitted.interval().min() >= 0 and fitted.interval().max() <= 1
    assert fitted.summary["point_masses"] == [1] * capped


def test_a_skewed_input(model, rng):
    size = rng.lognormal(0, 2, 2 * ROWS)
    fitted = model(size=size, y=np.log(size) + rng.normal(0, 0.3, 2 * ROWS))
    assert fitted.scores["rmse"] < 0.33
    assert fitted.summary["transformed"] == {"size": "log(size)"}
    assert fitted.summary["inputs"] == ["size"]


def test_one_wild_target(model, rng):
    x = rng.normal(size=2 * ROWS)
    y = x + rng.normal(0, 0.5, 2 * ROWS)
    y[7] = 1e6
    assert np.median(np.diff(model(x=x, y=y).interval())) == pytest.approx(1.645, rel=0.15)


def classes(rng, count):
    labels = rng.integers(count, size=2 * ROWS)
    centres = rng.normal(0, 2, (count, 4))
    x = centres[labels] + rng.normal(size=(2 * ROWS, 4))
    nearest = ((x[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    return {f"x{k}": x[:, k] for k in range(4)}, labels, (nearest == labels)[ROWS:].mean()


def test_many_classes(model, rng):
    inputs, labels, best = classes(rng, 12)
    assert model(**inputs, y=[f"c{k}" for k in labels]).scores["accuracy"] > best - 0.03


def test_the_names_of_the_classes_do_not_matter(model, rng):
    inputs, labels, _ = classes(rng, 5)
    one, other = (model(**inputs, y=np.array([*names])[labels]) for names in ("abcde", "daebc"))
    assert one.scores["accuracy"] == other.scores["accuracy"]
    assert one.summary["bound"] == pytest.approx(other.summary["bound"], abs=0.01)


def test_many_well_repeated_levels(model, rng):
    town, x = np.arange(2400) % 120, rng.normal(size=2400)
    y = rng.normal(0, 3, 120)[town] + x + rng.normal(0, 0.5, 2400)
    fitted = model(town=[f"t{k}" for k in rng.permutation(120)[town]], x=x, y=y)
    assert fitted.scores["rmse"] < 0.56 and fitted.summary["set_aside"] == []
