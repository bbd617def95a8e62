from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from hme_cli.inference.blend.design import Design, count_weights, room_for
from hme_cli.prediction.blends import blend_outputs
from tests.blend.cases import CASES, begin, fitted, problem_of, simulate
from tests.search.problems import encode, encode_as


def log_gamma_masses(logs):
    """The default prior's mass in each cell of an even grid of logarithms."""
    return stats.gamma.logpdf(np.exp(logs), 0.01, scale=1e4) + logs + np.log(logs[1] - logs[0])


def outputs_on(outcome, x):
    return blend_outputs(outcome.fit.posterior, x.T, x.T)


@pytest.mark.parametrize(("rows", "inputs"), [(40, 3), (400, 8)])
def test_a_lone_experts_estimate_is_the_exact_evidence(rows, inputs):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, inputs))
    problem = problem_of(*encode(x, x @ rng.normal(size=inputs) + rng.normal(size=rows)))
    # Given α and τ, t ~ N(0, X Xᵀ/α + I/τ). Integrate over both on a grid.
    spectrum, axes = np.linalg.eigh(problem.data.x @ problem.data.x.T)
    turned, logs = axes.T @ problem.schema.forward(problem.data.t)[:, 0], np.linspace(-4, 6, 150)
    variances = spectrum * np.exp(-logs)[:, None, None] + np.exp(-logs)[:, None]
    given = -(turned**2 / variances + np.log(2 * np.pi * variances)).sum(2) / 2
    exact = logsumexp(given + log_gamma_masses(logs)[:, None] + log_gamma_masses(logs))
    assert fitted(problem, 1).bound == pytest.approx(exact, abs=0.1)


def test_a_lone_poisson_experts_estimate_is_the_exact_evidence():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    problem = problem_of(*encode(x, rng.poisson(np.exp(1 + 0.8 * x))), family="poisson")
    grid, logs = np.linspace(-1.5, 1.5, 151), np.linspace(-6, 8, 100)
    weights = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
    rates = problem.schema.targets[0].inverse(weights @ problem.data.x.T)
    given = stats.poisson.logpmf(problem.data.t[:, 0], rates).sum(1)
    priors = logs - np.log(2 * np.pi) - np.outer((weights**2).sum(1), np.exp(logs)) / 2
    exact = logsumexp(given[:, None] + priors + log_gamma_masses(logs)) + 2 * np.log(0.02)
    exact += 100 * np.log(problem.table_schema.targets[0].scale)
    assert fitted(problem, 1).bound == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("case", CASES)
def test_gates_gain_evidence_where_the_law_is_curved(case):
    problem = simulate(case, 300)
    assert fitted(problem, 4).bound > fitted(problem, 1).bound + 40


def test_gates_gain_nothing_on_a_straight_line():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 3))
    problem = problem_of(*encode(x, x.sum(1) + rng.normal(size=300)))
    assert fitted(problem, 4).bound < fitted(problem, 1).bound


@pytest.mark.parametrize(("case", "truth"), [("negbin", 2), ("student", 3)])
def test_the_dispersion_is_found(case, truth):
    dispersion = fitted(simulate(case, 1500), 3).fit.posterior.dispersion
    assert dispersion == pytest.approx(truth, rel=0.3)


def test_the_noise_follows_the_inputs_even_where_the_mean_is_straight():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (1000, 2))
    schema, data = encode(x, rng.normal(x[:, 0], 0.3 * np.exp(0.7 * x[:, 1])))
    probes = np.array([[0, -1.5], [0, 0], [0, 1.5]])
    blended = outputs_on(
        fitted(problem_of(schema, data), 3), encode_as(schema, probes, probes[:, 0]).x
    )
    found = schema.targets[0].scale * np.sqrt(blended.noise)
    assert found == pytest.approx(0.3 * np.exp(0.7 * probes[:, 1]), rel=0.15)


def test_a_weight_of_two_is_a_repeated_row():
    weighted = simulate("gaussian", 100)
    copies = np.repeat(np.arange(100), weighted.weights.astype(int))
    repeated = replace(weighted, data=weighted.data.take(copies)._replace(weights=copies * 0 + 1.0))
    assert fitted(weighted, 2).bound == pytest.approx(fitted(repeated, 2).bound, abs=0.3)


def test_a_fit_to_a_sample_is_judged_on_all_the_rows():
    problem = simulate("gaussian", 3000)
    whole, sampled = fitted(problem, 3), fitted(problem, 3, rows=problem.rows(1500))
    assert whole.bound - 40 < sampled.bound < whole.bound + 5


def test_on_a_wide_table_the_gates_find_the_inputs_that_matter_within_their_room():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(800, 60))
    law = np.tanh(2 * x[:, 7]) * x[:, 41]
    schema, data = encode(x, law + rng.normal(0, 0.1, 800))
    problem = problem_of(schema, data)
    fit = begin(problem, 4, room=6, iterations=16)
    fit.run()
    assert len(fit.network) <= count_weights(problem, 4, Design(room_for(problem, 6, 6), 1).room)
    found = schema.inverse(fit.point.activity.outputs[:1].T)[:, 0]
    assert np.std(found - law) < 0.05


@pytest.mark.parametrize("slope", [0.0, 4.0])
def test_a_law_without_noise_or_with_equal_columns_is_fitted(slope):
    x = np.random.default_rng(0).normal(size=(200, 1)).repeat(3, axis=1)
    schema, data = encode(x, np.abs(x[:, 0]))
    means = outputs_on(fitted(problem_of(schema, data), 4, first_slope=slope), data.x).means
    assert np.std(means[0].T - schema.forward(data.t)) < 0.02


def rough_climbs(noise, monkeypatch):
    """How often a rough fit climbs in each iteration that it makes, of up to 30."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (500, 2))
    problem = problem_of(*encode(x, np.tanh(2 * x[:, 0]) * x[:, 1] + rng.normal(0, noise, 500)))
    fit, iterations = begin(problem, 4, iterations=30, first_slope=2.0, rough=True), []
    climb = fit._climb
    monkeypatch.setattr(fit, "_climb", lambda m: (iterations.append(len(fit.trace)), climb(m)))
    fit.run()
    return np.bincount(iterations)


def test_a_rough_fit_spends_its_climbs_where_there_is_little_noise(monkeypatch):
    clean, noisy = rough_climbs(0.001, monkeypatch), rough_climbs(1.0, monkeypatch)
    assert clean.sum() > 1.5 * noisy.sum() and clean[1] > 1
    assert len(noisy) < 20 and set(noisy[1:]) == {1}
