"""A small version of scripts/recovery.py, and the priors' effects on simple lines."""

from functools import cache

import numpy as np
import pytest

from hme_cli import HMERegressor
from scripts.recovery import DESIGNS, analyse

BRIEF = {"max_experts": 3, "restarts": 3}


@cache
def analysed(design, **prior):
    return [analyse(DESIGNS[design], seed, named=True, **prior, **BRIEF) for seed in range(10)]


@pytest.fixture(scope="module")
def results():
    names = "one line, few rows", "two lines, few rows", "two lines, gated", "two rates"
    return [result for name in names for result in analysed(name)]


def test_the_true_number_of_experts_is_chosen(results):
    excesses = np.array([result.excess for result in results])
    assert (excesses == 0).sum() >= 36 and (excesses > 0).sum() <= 1


@pytest.mark.parametrize(("role", "least"), [("experts", 150), ("gates", 50)])
def test_intervals_of_90_percent_cover(role, least, results):
    """To within two binomial standard errors."""
    hits = [hit for result in results for hit in getattr(result, role)]
    assert len(hits) >= least
    assert np.mean(hits) == pytest.approx(0.9, abs=2 * np.sqrt(0.09 / len(hits)))


def test_the_papers_prior_finds_fewer_experts_on_few_rows():
    paper, default = analysed("two lines, few rows", prior="paper"), analysed("two lines, few rows")
    assert sum(result.excess for result in paper) < sum(result.excess for result in default)


def line(x, y, **options):
    model = HMERegressor(family="gaussian", max_experts=1, n_jobs=1, **options).fit(x, y)
    return model, {row["term"]: row for row in model.coefficients().to_dicts()}


def test_a_weak_slope_on_50_rows_is_not_shrunk_away():
    rng, slopes = np.random.default_rng(0), []
    for _ in range(150):
        x = rng.normal(size=(50, 1))
        slopes.append(line(x, 10 + 0.2 * x[:, 0] + rng.normal(size=50))[1]["x0"])
    assert np.mean([slope["low"] <= 0.2 <= slope["high"] for slope in slopes]) >= 0.85
    assert np.mean([slope["estimate"] for slope in slopes]) == pytest.approx(0.2, abs=0.04)


@pytest.mark.filterwarnings("ignore::hme_cli.estimators.DataWarning")
def test_a_simulator_without_noise_is_fitted_closely():
    x = np.random.default_rng(0).normal(size=(200, 2))
    model, _ = line(x, y := x @ [3, -1])
    assert np.abs(model.predict(x) - y).max() < 1e-4


def test_a_precision_for_each_input_switches_a_useless_one_off():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 8))
    y = x[:, 0] + rng.normal(size=60)

    def useless(prior, sharing):
        _, terms = line(x, y, prior=prior, config={"model.prior.sharing": sharing})
        return np.median([abs(terms[f"x{k}"]["estimate"]) for k in range(1, 8)])

    assert useless("weak", "input") == pytest.approx(useless("paper", "input"), rel=0.1)
    assert useless("weak", "input") < useless("weak", "node") / 2
