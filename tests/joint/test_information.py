"""The observed information against finite differences of a likelihood written with SciPy."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

from hme_cli.inference.fit import advance
from hme_cli.inference.joint import routes
from hme_cli.inference.joint.covariance import laplace, reach
from hme_cli.inference.joint.information import information
from hme_cli.inference.joint.routes import Routes, chunks
from hme_cli.model.joint import Places, parameters
from hme_cli.model.topology import Topology
from tests.inference.cases import CASES, made_objective, started, under_way
from tests.inference.experts import log_normal_mass

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def log_reach(problem, posterior, theta):
    """(units, experts)."""
    x = problem.means(problem.rows(), problem.data.x)[:, problem.variant.gate_entries]
    sides, log_odds = posterior.topology.sides, x @ theta[Places.of(posterior).gates].T
    return (np.abs(sides) * special.log_expit(log_odds[..., None] * sides)).sum(1)


def of_numbers(problem, t, means, noise, dispersion):
    """A rounded value's squared error is raised by its cell's variance."""
    targets, cells = (
        len(means.T),
        problem.family.outcomes(problem.schema, problem.data._replace(t=t)),
    )
    correlations = np.zeros((targets, targets))
    correlations[np.triu_indices(targets, 1)] = np.tanh(noise[targets:]) if noise[1:].size else 0
    widths = np.exp(-np.resize(noise[:targets], targets) / 2)
    covariance = (np.eye(targets) + correlations + correlations.T) * np.outer(widths, widths)
    precision, errors = np.linalg.inv(covariance), cells.columns[:, :targets] - means
    squares = ((errors @ precision) * errors).sum(1) + cells.columns[:, targets:-1] @ np.diag(
        precision
    )
    as_far = np.sqrt(squares)[:, None] * np.linalg.cholesky(covariance)[:, 0]
    shape = stats.multivariate_t(shape=covariance, df=dispersion or np.inf)
    found, ranged = shape.logpdf(as_far) + cells.constants, cells.columns[:, -1] != 0
    ends = np.sort([errors[ranged, 0], (errors[:, 0] + cells.columns[:, -1])[ranged]], axis=0)
    found[ranged] = log_normal_mass(*ends / widths[0])
    return found


def of_expert(problem, outputs, noise, dispersion):
    """(rows,), in the data's units."""
    data, name, masses = problem.data, problem.variant.family, problem.variant.point_masses
    t, sizes = data.t[:, 0], 1 if data.sizes is None else data.sizes
    linked = problem.schema.targets[0].centre + outputs[:, 0]
    if name == "poisson":
        return stats.poisson.logpmf(t, sizes * np.exp(linked))
    if name == "negbin":
        return stats.nbinom.logpmf(t, dispersion, 1 / (1 + sizes * np.exp(linked) / dispersion))
    if name == "binomial":
        return stats.binom.logpmf(t, sizes, special.expit(linked))
    if name == "betabinomial":
        return stats.betabinom.logpmf(t, sizes, *dispersion * special.expit([linked, -linked]))
    if name == "softmax":
        return special.log_softmax(outputs, 1)[np.arange(len(t)), t.astype(int)]
    if name == "nested":
        sides = Topology.balanced(len(problem.schema.classes)).sides.T[t.astype(int)]
        return (np.abs(sides) * special.log_expit(sides * outputs)).sum(1)
    means, log_odds = np.split(outputs, [data.t.shape[1]], axis=1)
    possible = np.where(problem.covered[:, None], data.t, data.t[problem.covered][0])
    found = of_numbers(problem, possible, means, noise, dispersion)
    for mass, own in reversed(list(zip(masses, log_odds.T, strict=True))):
        on = (t == mass) & ~problem.covered
        found = np.where(on, special.log_expit(own), special.log_expit(-own) + found)
    return found


def log_likelihood(problem, posterior, theta):
    places, data, columns = Places.of(posterior), problem.data, []
    for j, (weights, noise) in enumerate(zip(places.experts, places.noise, strict=True)):
        outputs = data.x[:, problem.variant.expert_entries] @ theta[weights].T
        dispersion = None if posterior.dispersion is None else posterior.dispersion[j]
        rows = of_expert(problem, outputs, theta[noise], dispersion)
        columns.append(
            rows if data.groups is None else np.bincount(data.groups, data.weights * rows)
        )
    joint = log_reach(problem, posterior, theta) + np.transpose(columns)
    return problem.weights @ special.logsumexp(joint, 1)


@pytest.fixture(autouse=True)
def several_chunks(monkeypatch):
    monkeypatch.setattr(routes, "CHUNK_ROWS", 16)


@every_case
def test_the_information_is_minus_the_hessian(case):
    objective = made_objective(**case)
    problem, posterior = objective.problem, under_way(objective).posterior
    theta, step = parameters(posterior), 1e-4
    complete, missing = information(problem, problem.rows(), posterior, theta)
    total = sum(Routes(c, posterior, theta).totals()[0] for c in chunks(problem, problem.rows()))
    assert total == pytest.approx(log_likelihood(problem, posterior, theta), abs=1e-6)

    for u, v in np.random.default_rng(0).normal(size=(4, 2, len(theta))):
        corners = [(a * b, theta + step * (a * u + b * v)) for a in (1, -1) for b in (1, -1)]
        bend = sum(sign * log_likelihood(problem, posterior, at) for sign, at in corners)
        scale = np.sqrt(abs(u @ complete @ u * (v @ complete @ v)))
        assert u @ (complete - missing) @ v == pytest.approx(-bend / 4 / step**2, abs=1e-5 * scale)


@every_case
def test_an_unfinished_fit_still_has_a_covariance(case):
    objective = made_objective(**case)
    found = laplace(objective.problem, objective.problem.rows(), started(objective).posterior)
    assert np.isfinite(found.root).all() and np.isfinite(found.gain)
    assert (found.root.diagonal() > 0).all() and not np.triu(found.root, 1).any()


@pytest.mark.parametrize("name", ["weighted", "deep tree", "groups", "constant gates"])
def test_the_shares_and_their_slopes(name):
    objective = made_objective(**CASES[name])
    problem, posterior = objective.problem, under_way(objective).posterior
    theta, (shares, slopes) = parameters(posterior), reach(problem, posterior)

    def at(theta):
        return np.average(np.exp(log_reach(problem, posterior, theta)), 0, problem.weights)

    moves = 1e-6 * np.eye(len(theta))[Places.of(posterior).gates.ravel()]
    np.testing.assert_allclose(shares, at(theta))
    expected = [(at(theta + move) - at(theta - move)) / 2e-6 for move in moves]
    np.testing.assert_allclose(slopes.reshape(len(shares), -1).T, expected, atol=1e-7)


def test_a_softmaxs_contrast_is_as_sure_as_logistic_regressions():
    """Only the prior holds what the classes have in common, and that must widen nothing."""
    objective = made_objective(tree="E", family="softmax", classes=2, rows=3000, prior=(1, 1))
    problem, posterior = objective.problem, advance(objective, started(objective), 500).posterior
    found, x = laplace(problem, problem.rows(), posterior), problem.data.x
    chances = special.expit(x @ (posterior.experts.mean[1, 0] - posterior.experts.mean[0, 0]))
    fisher = np.linalg.inv(x.T @ (x * (chances * (1 - chances))[:, None]))
    spread = found.root[:, 4:] - found.root[:, :4]
    assert not found.flat
    np.testing.assert_allclose((spread**2).sum(0), fisher.diagonal(), rtol=0.03)


def test_it_loads_no_numba():
    program = "import sys, hme_cli.search.sizes; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
