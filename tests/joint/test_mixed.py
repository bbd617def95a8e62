"""Shared coefficients and random intercepts, through the commands, against other software."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

from hme_cli.config.settings import InferenceSettings, ModelSettings, PriorSettings
from hme_cli.inference.fit import advance
from hme_cli.inference.joint.covariance import laplace
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import random_start
from hme_cli.model.schema import Dataset, Feature, Schema, Target
from hme_cli.model.topology import EXPERT
from hme_cli.storage.file import load_model

LONE = "--topology", "E"


@pytest.fixture
def select(hme, tmp_path):
    def run(table, target, *arguments, status=0):
        folder = tmp_path / f"run{len(list(tmp_path.iterdir()))}"
        given = "--target", target, "--restarts", 3, "--jobs", 1, "--out", folder, *arguments
        result = hme("select", table, *given, status=status)
        return result.output if status else folder

    return run


def read(result):
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.fixture
def shown(hme):
    return lambda *arguments: read(hme("show", *arguments, "--csv")).set_index(["node", "term"])


def assert_agrees(row, estimate, error):
    assert row.estimate == pytest.approx(estimate, abs=error / 2)
    assert row.sd == pytest.approx(error, rel=0.2)


def test_betablocker_agrees_with_flexmix(public_data, select, shown, hme):
    roles = "--trials", "Total", "--groups", "Center", "--shared-inputs", "Treatment"
    model = "--topology", "(E(EE))", "--set", "model.random_intercepts=false"
    run = select(public_data("mixtures/betablocker.csv"), "Deaths", *roles, *model)
    table = shown(run)
    assert_agrees(table.loc["shared", "Treatment=Treated"], -0.258, 0.050)
    assert (table.index.get_level_values("term") == "Treatment=Treated").sum() == 1
    intercepts = table.xs("(intercept)", level="term").filter(like="expert", axis=0)
    published = (-2.834, 0.075), (-2.250, 0.041), (-1.610, 0.056)
    for row, pair in zip(intercepts.sort_values("estimate").itertuples(), published, strict=True):
        assert_agrees(row, *pair)
    assert pd.read_csv(run / "sizes.csv").bic[0] == pytest.approx(341.4, abs=0.2)

    covariance = json.loads(hme("show", run, "--json").stdout)["trees"][0]["covariance"]
    stds = [table.sd[term["node"], term["term"]] for term in covariance["terms"]]
    np.testing.assert_allclose(np.sqrt(np.diag(covariance["matrix"])), stds, rtol=1e-6)
    assert covariance["terms"][-1]["node"] == "shared"


@pytest.mark.parametrize("role", ["--groups", "--shared-inputs"])
def test_orthodont_agrees_with_nlme(public_data, select, shown, role):
    model = "--inputs", "age,Sex", role, "Subject", "--family", "gaussian", *LONE
    run = select(public_data("textbook/Orthodont.csv"), "distance", *model)
    table = shown(run)
    assert_agrees(table.loc["expert1", "(intercept)"], 15.39, 0.90)
    assert_agrees(table.loc["expert1", "age"], 0.660, 0.062)
    assert_agrees(table.loc["expert1", "Sex=Male"], 2.32, 0.76)
    assert table.estimate["expert1", "(noise)"] == pytest.approx(1.43, abs=0.05)
    spread = table.loc["shared", "(sd of Subject)"]
    assert spread.estimate == pytest.approx(1.81, abs=0.1)
    assert spread.low < 1.55 < 2.2 < spread.high < 2.7


def test_epil_agrees_with_a_mixed_model_by_quadrature(public_data, select, shown):
    rows = pd.read_csv(path := public_data("textbook/epil.csv"))
    x = np.column_stack([np.ones(len(rows)), rows.trt != "placebo", rows.lbase, rows.lage, rows.V4])
    points = np.linspace(-5, 5, 201)

    def deviance(theta):
        rates = np.exp((x @ theta[:-1])[:, None] + np.exp(theta[-1]) * points)
        by_subject = stats.poisson.logpmf(rows.y.to_numpy()[:, None], rates).reshape(59, 4, -1)
        return -logsumexp(by_subject.sum(1) + stats.norm.logpdf(points), 1, b=0.05).sum()

    best = optimize.minimize(deviance, [1.8, 0, 1, 0, 0, -0.7])
    hessian = optimize.approx_fprime(
        best.x, lambda t: optimize.approx_fprime(t, deviance, 1e-4), 1e-4
    )
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))

    model = "--inputs", "trt,lbase,lage,V4", "--groups", "subject", "--family", "poisson", *LONE
    table = shown(run := select(path, "y", *model))
    assert_agrees(table.loc["expert1", "trt=progabide"], best.x[1], errors[1])
    assert_agrees(table.loc["expert1", "V4"], best.x[4], errors[4])
    assert table.estimate["shared", "(sd of subject)"] == pytest.approx(np.exp(best.x[5]), rel=0.1)
    assert pd.read_csv(run / "sizes.csv").total_log_likelihood[0] == pytest.approx(
        -best.fun, abs=0.6
    )


def test_subjects_levels_are_not_sliced_into_experts(public_data, select, shown):
    table = public_data("cases/repeated/train.csv")
    run = select(table, "score", "--groups", "subject", "--max-experts", 4)
    (tree,) = load_model(run).trees
    assert (tree.posterior.topology.experts, tree.posterior.intercepts is None) == (1, False)
    # The design is balanced, so the t test of the subjects' means is exact. Its p is 0.08.
    means = pd.read_csv(table).groupby(["arm", "subject"]).score.mean()
    placebo, treated = means["placebo"], means.drop("placebo")
    difference = placebo.mean() - treated.mean()
    effect = shown(run, "--interval", 0.95).loc["expert1", "arm=placebo"]
    assert_agrees(effect, difference, difference / stats.ttest_ind(placebo, treated).statistic)
    assert effect.low < 0 < effect.high


def trial(rng, subjects=30, visits=5, spread=2.0):
    """The arm has no effect."""
    subject = np.arange(subjects).repeat(visits)
    week = np.tile(np.arange(visits), subjects)
    score = 0.5 * week + rng.normal(0, spread, subjects)[subject] + rng.normal(size=len(week))
    return pd.DataFrame({"subject": subject, "week": week, "arm": subject % 2, "score": score})


def test_the_interval_of_an_effect_between_groups_holds():
    rng, held = np.random.default_rng(0), 0
    features = tuple(Feature(name, "number", 0.0, 1.0, -3.0, 3.0) for name in ("week", "arm"))
    schema = Schema(features, (Target("score"),), (0,), (0, 1, 2))
    model = ModelSettings(random_intercepts="true", prior=PriorSettings(name="weak"))
    for _ in range(200):
        rows = trial(rng, rng.choice([12, 30, 60]), spread=rng.choice([0.3, 0.6, 2.0]))
        values = stats.zscore(rows[["week", "arm", "score"]].to_numpy())
        x, ones = np.insert(values[:, :2], 0, 1, axis=1), np.ones(len(rows))
        data = Dataset(x, values[:, 2:], ones, groups=rows.subject.to_numpy())
        problem = Problem.build(schema, data, model, InferenceSettings(tolerance=1e-4))
        objective = Objective(problem, EXPERT, problem.rows())
        start = random_start(objective, rng, joint=False)._replace(float32=False)
        posterior = advance(objective, start, 100).posterior
        std = np.linalg.norm(laplace(problem, problem.rows(), posterior).root[:, 2])
        held += abs(posterior.experts.mean[0, 0, 2]) < stats.norm.ppf(0.95) * std
    assert 170 <= held <= 190


def test_predictions_are_those_of_the_linear_mixed_model(select, shown, hme, tmp_path):
    rows = trial(np.random.default_rng(1), subjects=80)
    train, new = rows[(rows.subject < 60) & (rows.week != 2)], rows[rows.subject >= 60]
    for name, part in {"train": train, "known": rows[rows.subject < 60], "new": new}.items():
        part.to_csv(tmp_path / f"{name}.csv", index=False)
    model = "--groups", "subject", "--family", "gaussian", "--shared-inputs", "week", *LONE
    table = shown(run := select(tmp_path / "train.csv", "score", *model))
    noise, spread = (
        table.estimate["expert1", "(noise)"],
        table.estimate["shared", "(sd of subject)"],
    )

    x = np.column_stack([np.ones(len(rows)), rows.week, rows.arm, np.eye(80)[rows.subject]])
    seen = x[train.index]
    covariance = np.linalg.inv(seen.T @ seen / noise**2 + np.diag([0] * 3 + [spread**-2] * 80))
    means = pd.Series(x @ covariance @ seen.T @ train.score.to_numpy() / noise**2)
    doubts = pd.Series(np.einsum("np,pq,nq->n", x, covariance, x))
    for name, kept, slack in (("known", rows.subject < 60, 0.03), ("new", rows.subject >= 60, 0.1)):
        found = read(hme("predict", run, tmp_path / f"{name}.csv", "--mean-interval", 0.9))
        np.testing.assert_allclose(found.score_mean, means[kept], atol=slack)
        np.testing.assert_allclose(found.score_std, np.sqrt(doubts[kept] + noise**2), rtol=0.03)
        widths = (found.score_mean_high - found.score_mean_low) / (2 * stats.norm.ppf(0.95))
        of_mean = doubts[kept] - (name == "new") * spread**2
        np.testing.assert_allclose(widths, np.sqrt(of_mean), rtol=0.1)

    # A new subject's rows are scored together.
    together = stats.multivariate_normal(None, noise**2 * np.eye(5) + spread**2)
    joint = together.logpdf((new.score - means[new.index]).to_numpy().reshape(-1, 5)).sum()
    scores = json.loads(hme("evaluate", run, tmp_path / "new.csv", "--json").stdout)
    assert scores["log_likelihood"] == pytest.approx(joint / len(new), abs=0.03)
    assert (read(hme("assign", run, tmp_path / "new.csv")).expert == 1).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "model.random_intercepts=true"], "no groups"),
        (["--shared-inputs", "week", "--gating", "blend"], "cannot hold a coefficient"),
        (
            [
                "--groups",
                "subject",
                "--target",
                "arm",
                "--set",
                "model.noise=full",
                "--set",
                "model.random_intercepts=true",
            ],
            "model.noise: full",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(select, tmp_path, arguments, message):
    trial(np.random.default_rng(0)).to_csv(path := tmp_path / "trial.csv", index=False)
    assert message in " ".join(select(path, "score", *arguments, status=2).split())


def test_targets_with_unlike_noises_get_full_noise_unless_it_is_the_papers_model(
    public_data, select
):
    table = public_data("cases/two-noises/train.csv")
    (tree,) = load_model(select(table, "length,hardness", "--max-experts", 3)).trees
    assert tree.posterior.noise.rate.shape == (1, 2, 2)
    (tree,) = load_model(select(table, "length,hardness", *LONE, "--no-adapt")).trees
    assert tree.posterior.noise.rate.shape == (1, 1, 1)
