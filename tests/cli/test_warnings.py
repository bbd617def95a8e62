"""Each warning about a table fires, and its advice, as printed, leads to a good result."""

import io
import json
import re
import shlex
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

SEARCH = "--max-experts", 3, "--restarts", 2, "--jobs", 1, "--force"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def user(hme, tmp_path):
    class User:
        def saved(self, table, name):
            table.to_csv(tmp_path / name, index=False)
            return tmp_path / name

        def warned(self, table, targets):
            return hme(
                "select", self.saved(table, "t.csv"), "--target", targets, "--dry-run"
            ).stderr

        def fit(self, table, *options):
            hme("select", self.saved(table, "t.csv"), *options, *SEARCH, "--out", tmp_path / "run")
            return json.loads((tmp_path / "run/summary.json").read_bytes())

        def ask(self, command, table, *options):
            return hme(command, tmp_path / "run", self.saved(table, "new.csv"), *options)

        def scores(self, table, *options):
            return json.loads(self.ask("evaluate", table, "--json", *options).stdout)

        def predicted(self, table, *options):
            return pd.read_csv(io.StringIO(self.ask("predict", table, *options).stdout))

    return User()


def flags(warning):
    return shlex.split(re.search(r"(--target \S+ )?--exclude [\w,]*\w", warning)[0])


def test_copied_rows(user, rng):
    table = pd.DataFrame(rng.normal(size=(1080, 3)), columns=["a", "b", "y"])
    table.y += table.a
    copied = pd.concat([table[:80]] * 5)
    warning = user.warned(copied, "y")
    assert "320 rows of 400 are copies" in warning and "line 82 repeats line 2" in warning
    assert "copies" not in user.warned(copied.drop_duplicates(), "y")
    assert user.fit(copied.drop_duplicates(), "--target", "y")["experts"] == 1
    assert 0.85 < user.scores(table[80:])["coverage_90"] < 0.95


def test_rows_that_are_equal_by_chance_are_no_copies(user, rng):
    hidden = rng.normal(size=(2000, 1))
    answers = pd.DataFrame((hidden + 0.3 * rng.normal(size=(2000, 12))).round().clip(-2, 2))
    answers = answers.add_prefix("q")
    for table in (answers, answers[["q0", "q1"]], answers[["q0"]]):
        assert table.duplicated().mean() > 0.2
        assert "copies" not in user.warned(table, "q0")


def test_targets_that_sum_to_a_constant(user, rng):
    x = rng.normal(size=900)
    shares = softmax(np.outer(x, [1.5, 0, -1.5]) + 0.5 * rng.normal(size=(900, 3)), axis=1)
    table = pd.DataFrame((100 * shares).round(3), columns=["u", "v", "w"]).assign(x=x)
    warning = user.warned(table.assign(z=rng.normal(size=900)), "z,u,v,w")
    assert "'u', 'v', 'w' sum to a constant, 100." in warning
    assert "constant" not in user.warned(table.drop(columns="w"), "u,v")
    user.fit(table[:300], *flags(user.warned(table, "u,v,w")))
    ends = user.predicted(table[300:], "--quantiles", "0.01,0.99").filter(like="u_q").to_numpy()
    assert ends.min() >= 0 and ends.max() <= 100
    assert 0.85 < user.scores(table[300:])["coverage_90"] < 0.95


def test_targets_of_0_and_1(user, rng):
    x = rng.normal(size=600)
    chances = expit(np.outer(x, [2, -1]))
    table = pd.DataFrame(1 * (rng.random((600, 2)) < chances), columns=["u", "v"]).assign(x=x)
    warning = user.warned(table, "u,v")
    assert "'u', 'v': only two values" in warning and "--task" not in warning
    user.fit(table, *flags(warning))
    assert np.abs(user.predicted(table[["x"]]).u_mean - chances[:, 0]).max() < 0.08


def test_targets_of_different_kinds(user, rng):
    x, noise = rng.normal(size=(2, 600))
    table = pd.DataFrame({"x": x, "u": x + noise, "v": rng.poisson(np.exp(x))})
    warning = user.warned(table, "u,v")
    assert "('v': small counts" in warning
    assert user.fit(table, *flags(warning))["family"] == "poisson"
    assert "'v': skewed" in user.warned(table.assign(v=np.exp(x - noise)), "u,v")
    assert "'v': often exactly 0" in user.warned(table.assign(v=np.maximum(noise, 0)), "u,v")
    for alike in (table.assign(v=(170 + 9 * noise).round()), np.exp(table.assign(v=x - noise))):
        assert "separately" not in user.warned(alike, "u,v")


def test_targets_that_are_mostly_blank(user, hme, rng):
    x = rng.normal(size=400)
    whole = pd.DataFrame(x[:, None] + 0.3 * rng.normal(size=(400, 3)), columns=["u", "v", "w"])
    table = whole.mask(rng.random((400, 3)) < [0.7, 0.5, 0.7]).assign(x=x)
    warning = user.warned(table, "u,v,w")
    assert f"leaves {len(table.dropna())} rows of 400" in warning
    user.fit(table, *flags(warning))
    assert user.scores(whole.assign(x=x)[table.v.isna()])["rmse"] < 0.35
    never = user.saved(table[table.isna().any(axis=1)], "never.csv")
    assert flags(hme("select", never, "--target", "u,v,w", status=2).stderr) == flags(warning)


def test_rows_beyond_the_training_range(user, rng):
    day, x = np.arange(780), rng.normal(size=780)
    table = pd.DataFrame({"day": day, "x": x, "y": 5 * x + 3 * np.sin(day / 60)})
    table.y += rng.normal(size=780)
    user.fit(table[:400], "--target", "y")
    warning = user.ask("predict", table[400:]).stderr
    assert "'day' is outside the training range, 0 to 399, in 380 rows of 380" in warning
    assert "'x'" not in warning and "outside" not in user.ask("predict", table[:420]).stderr
    assert user.scores(table[400:])["coverage_90"] < 0.7
    user.fit(table[:400], "--target", "y", *flags(warning))
    assert user.scores(table[400:])["coverage_90"] > 0.85


@pytest.mark.parametrize(("family", "rate"), [("lognormal", 0.03), ("poisson", -0.03)])
def test_capped_forecasts(user, hme, rng, family, rate):
    month = np.arange(120)
    trend = 2000 * np.exp(rate * month)
    y = rng.poisson(trend) if family == "poisson" else trend * rng.lognormal(0, 0.05, 120)
    table = pd.DataFrame({"month": month, "y": y})
    user.fit(table[:96], "--target", "y", "--family", family)
    held, free = (user.predicted(table, *more).y_mean for more in ([], ["--uncapped"]))
    np.testing.assert_allclose(free, trend, rtol=0.05)
    count = (np.abs(np.log(held / free)) > np.log(1.1)).sum()
    for command in ("predict", "sample", "evaluate"):
        warning = user.ask(command, table).stderr
        assert f"capped in {count} rows of 120" in warning and "add --uncapped" in warning
        assert "capped" not in user.ask(command, table, "--uncapped").stderr
    assert "capped" not in user.ask("predict", table[:96]).stderr
    whole, rows = user.saved(table, "whole.csv"), "data.train_rows=[0, 96]"
    model = "--target", "y", "--family", family, "--topology", "E", "--set", rows
    said = hme("select", whole, *model, "--test", whole, "--out", whole.with_suffix("")).stderr
    assert re.search(r"Test rows: the forecast is capped in \d+ rows of 120", said)


def test_a_noise_free_grid(user, rng):
    def simulated(points):
        table = pd.DataFrame(points, columns=["a", "b", "c"])
        return table.assign(y=table.a * table.b**3 / (1 + table.c))

    grid = simulated(list(product(np.linspace(1, 2, 4), repeat=3)))
    warning = user.warned(grid, "y")
    assert "form a grid" in warning and "Add rows at random points" in warning
    assert "form a grid" in user.warned(grid[1:], "y")
    assert "grid" not in user.warned(grid.assign(y=grid.y * rng.lognormal(0, 0.02, 64)), "y")
    filled = pd.concat([grid, simulated(rng.uniform(1, 2, (200, 3)))])
    assert "grid" not in user.warned(filled, "y")
    user.fit(filled, "--target", "y")
    assert user.scores(simulated(rng.uniform(1, 2, (500, 3))))["coverage_90"] > 0.85


def test_impossible_values(user, hme, rng, tmp_path):
    """A zero rules the log-normal out, and one alone is not taken for a point mass."""
    x, noise = rng.normal(size=(2, 300))
    table = pd.DataFrame({"u": rng.lognormal(x / 2), "v": 9 + x + noise, "x": x})
    table.loc[0, "u"] = 0
    command = "select", user.saved(table, "t.csv"), "--topology", "E", "-j", 1, "--force"

    def advice(*options):
        said = hme(*command, *options, "--out", tmp_path / "run").stderr
        return shlex.split("".join(re.findall(r"'u' below 0.*?(--.*)\.\n", said)))

    alone = advice("--target", "u,v")
    assert not advice(*alone, *advice(*alone))
    assert user.predicted(table, "--quantiles", "0.01")["u_q0.01"].min() >= 0


def test_an_event_column_given_as_censoring(user, hme, rng):
    x = rng.normal(size=500)
    life, end = rng.lognormal(3 + x / 2, 0.6), rng.uniform(20, 80, 500)
    table = pd.DataFrame({"x": x, "y": np.minimum(life, end), "status": 1 * (life < end)})
    given = user.saved(table, "t.csv"), "--target", "y", "--censored", "status", "--dry-run"
    flag = re.search(r"give it as (--\w+)", hme("select", *given).stderr)[1]
    assert user.fit(table, "--target", "y", flag, "status")["family"] == "lognormal"
    medians = user.predicted(table, "--quantiles", "0.5")["y_q0.5"]
    np.testing.assert_allclose(medians, np.exp(3 + x / 2), rtol=0.15)
