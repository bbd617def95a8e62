"""Targets in steps, of 0 and 1, and of counts that vary much or little."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

from hme_cli import HMERegressor
from hme_cli.errors import InputError
from hme_cli.prediction.description import describe
from hme_cli.prediction.predictive import predict
from hme_cli.prediction.sampling import Sampler
from tests.model.made import FAMILY_KINDS, made_model, made_rows
from tests.search.problems import fit, read

RNG = np.random.default_rng(0)
X = RNG.normal(size=300)
CHANCES = special.expit(X - 1)
FLIPS = 1 * (RNG.random(300) < CHANCES)


@pytest.mark.parametrize(
    "kind", ["gaussian", "student forest", "lognormal", "logitnormal", "zeros", "both ends"]
)
def test_a_target_in_steps_is_the_hidden_one_rounded(kind):
    hidden = made_model(**FAMILY_KINDS[kind])
    (target,) = hidden.schema.targets
    target = replace(target, step=2.0, low=0.0 if hidden.point_masses else 2.0)
    hidden = replace(hidden, schema=replace(hidden.schema, targets=(target,)))
    model = replace(
        hidden, schema=replace(hidden.schema, targets=(replace(target, in_steps=True),))
    )
    found, unrounded = (predict(each, made_rows(model, 3)) for each in (model, hidden))
    draws = Sampler(0).draw(found, 20_000)
    assert (draws % 2 == 0).all()
    assert ((draws == 0) == (Sampler(0).draw(unrounded, 20_000) == 0)).all()
    for level in (0.02, 0.5, 0.9):
        t = found.quantile(level)
        assert (
            (t % 2 == 0).all() and (found.below(t) < level).all() and (found.cdf(t) > level).all()
        )
        np.testing.assert_allclose(found.above(t + 1.9), (draws > t[:, None]).mean(1), atol=0.012)
        inner = (t > 0) & (t < 98)
        np.testing.assert_allclose(found.above(t)[inner], unrounded.above(t + 1)[inner])


@pytest.mark.parametrize(
    ("stray", "adapt", "stepped"), [(0, True, True), (0.03, True, False), (0, False, False)]
)
def test_steps_are_kept_if_every_value_is_on_them(stray, adapt, stepped):
    y = (X + np.random.default_rng(1).normal(size=300)).round(1)
    y[5] += stray
    model = HMERegressor(family="gaussian", adapt=adapt, max_experts=1).fit(X[:, None], y)
    found = model.predict_quantiles(X[:, None])
    assert (found == found.round(1)).all() == stepped


def test_a_target_of_0_and_1_is_a_logistic_regression(tmp_path):
    model = HMERegressor(max_experts=2, restarts=3).fit(X[:, None], FLIPS)
    assert model.model_.family == "binomial"
    labels = fit({"x": X, "y": FLIPS}, tmp_path, model__family="logistic", search__max_experts=1)
    assert labels.model.family == "nested"
    data = read({"x": X, "y": FLIPS}, tmp_path)[1]
    expected = predict(labels.model, data).probabilities[:, 1]
    np.testing.assert_allclose(model.predict(X[:, None]), expected, atol=0.02)
    assert {*model.sample(X[:, None], 5, 0).flat} == {0, 1}


def test_the_advice_on_binomial_leads_somewhere(tmp_path):
    columns = {"x": X, "y": np.where(FLIPS, "yes", "no")}
    for task in ("auto", "classification"):
        with pytest.raises(InputError, match="--family logistic") as caught:
            read(columns, tmp_path, model__family="binomial", model__task=task)
        assert "use --task" not in str(caught.value)
    assert read(columns, tmp_path, model__family="logistic")[0].classes == ("no", "yes")


@pytest.mark.parametrize(("family", "dispersion"), [("betabinomial", 40), ("negbin", 5000)])
def test_one_expert_takes_up_the_spread_of_large_counts(family, dispersion, tmp_path):
    rng = np.random.default_rng(0)
    n = rng.integers(10**5, 10**6, 300)
    if family == "negbin":
        role, y = "exposure", rng.poisson(n * np.exp(X / 3) * rng.gamma(5000, 1 / 5000, 300))
    else:
        role, y = "trials", rng.binomial(n, rng.beta(40 * CHANCES, 40 * (1 - CHANCES)))
    found = fit({"x": X, "n": n, "y": y}, tmp_path, **{f"data__{role}": "n"})
    (expert,) = describe(found.model).experts
    assert found.model.family == family
    assert expert.dispersion.value == pytest.approx(dispersion, rel=0.3)


def test_the_advice_on_exposure_for_a_cost_works(hme, tmp_path):
    rng = np.random.default_rng(0)
    years = rng.uniform(0.05, 1, 600)
    cost = (rng.random(600) < years / 2) * rng.lognormal(6, 1, 600)
    table = tmp_path / "t.csv"
    pd.DataFrame({"x": rng.random(600), "years": years, "cost": cost}).to_csv(table, index=False)
    command = (
        "select",
        table,
        "--target",
        "cost",
        "--max-experts",
        1,
        "-j",
        1,
        "--out",
        tmp_path / "r",
    )
    words = shlex.split(hme(*command, "--exposure", "years", status=2).stderr.partition("give")[2])
    hme(*command, *words[:2])
    hme("predict", tmp_path / "r", table, "--above", 0, "-o", tmp_path / "p.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.csv").cost_above0, years / 2, atol=0.07)
