import numpy as np
import pytest

from hme_cli.families import FAMILIES
from hme_cli.inference.blend.algebra import covariance_root, sketch
from hme_cli.inference.blend.network import Entries, Network
from hme_cli.inference.blend.outcome import posterior_of
from hme_cli.prediction.blends import blend_outputs
from tests.blend.cases import CASES, begin, scipy_log_likelihoods, simulate

ROWS = 40
GROVES = ["masses grove", "softmax grove"]


def scrambled(case):
    """A fit at random weights, in float64, whose gates and departures each lack an input."""
    grove = {"trees": 3, "anchored": True, "first_slope": 2.0} if case.endswith(" grove") else {}
    fit = begin(simulate(case.removesuffix(" grove"), ROWS), experts=3, **grove)
    old, entries = fit.network, Entries(np.array([0, 1]), np.array([0, 2]), np.arange(3))
    x = fit.problem.data.x.T
    fit.network = Network(old.grove, x, entries, old.linear, old.anchors, noisy=old.noisy)
    fit.precisions.values[:] = 2.0
    fit.point = fit.at(np.random.default_rng(1).normal(0, 0.5, len(fit.network)))
    return fit


def test_a_network_can_be_made_from_a_plain_tree():
    fit = scrambled(next(iter(CASES)))
    old = fit.network
    plain = Network(old.topology, old.x, old.entries, old.linear, noisy=old.noisy)
    np.testing.assert_array_equal(plain.run(fit.point.weights).outputs, fit.point.activity.outputs)


def differences(function, point, step=1e-6):
    """The derivatives by each entry of `point`, on the first axis."""
    moves = step * np.eye(len(point))
    return np.array([function(point + move) - function(point - move) for move in moves]) / step / 2


def jacobian(fit):
    return differences(lambda weights: fit.network.run(weights).outputs, fit.point.weights)


def test_every_family_has_a_case():
    assert set(CASES.values()) == set(FAMILIES)


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_is_scipys(case):
    fit = scrambled(case)
    problem, outputs = fit.problem, fit.point.activity.outputs
    dispersion = (problem.family.dispersions or [None])[fit.likelihood.dispersion]
    units = sum(np.log(target.scale) for target in problem.table_schema.targets)
    expected = problem.weights @ (scipy_log_likelihoods(case, problem, outputs, dispersion) + units)
    assert fit.likelihood.total(outputs) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("case", [*CASES, *GROVES])
def test_the_gradient_equals_finite_differences(case):
    fit = scrambled(case)
    fit.likelihood.leverage[:] = 0.2
    expected = differences(lambda weights: fit.at(weights).value, fit.point.weights)
    assert fit.gradient(fit.at(fit.point.weights)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("case", ["poisson", "negbin", "binomial", "softmax grove", "nested"])
def test_the_curvature_is_the_likelihoods_carried_through_the_jacobian(case):
    fit = scrambled(case)
    outputs, by_weight = fit.point.activity.outputs, jacobian(fit)
    bends = -differences(
        lambda move: fit.likelihood.terms(outputs + move[:, None]).slopes, np.zeros(len(outputs))
    )
    expected = np.einsum("ikn,kln,jln->ij", by_weight, bends, by_weight)
    assert fit.curvature().matrix == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("case", ["gaussian", "two targets", "censored", "masses"])
def test_with_noise_the_channels_curvatures_add(case):
    fit = scrambled(case)
    (_, activity, terms, _), by_weight = fit.point, jacobian(fit)
    linear = fit.network.linear
    bends = -differences(
        lambda move: fit.likelihood.terms(activity.outputs + move[:, None]).slopes,
        np.zeros(linear + 1),
    )
    assert terms.curvatures[:linear] == pytest.approx(bends.diagonal().T[:linear], abs=1e-5)
    expected = np.einsum("ikn,kn,jkn->ij", by_weight, terms.curvatures, by_weight)
    assert fit.curvature().matrix == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("case", [*CASES, *GROVES])
def test_the_stored_tree_predicts_the_fits_outputs_and_their_linearised_variance(case):
    fit = scrambled(case)
    root = covariance_root(fit.curvature().matrix, fit.precisions.of(fit.network))
    x, linear = fit.problem.data.x.T, fit.network.linear
    blended = blend_outputs(posterior_of(fit, root, np.ones(fit.network.grove.experts), None), x, x)
    outputs, by_weight = fit.point.activity.outputs, jacobian(fit)
    if case.startswith("softmax"):
        outputs, by_weight = outputs - outputs.mean(0), by_weight - by_weight.mean(1, keepdims=True)
    variances = np.einsum("ikn,ij,jkn->kn", by_weight, root.T @ root, by_weight)
    means = np.vstack([blended.means.reshape(-1, ROWS), blended.mass_means])
    assert means == pytest.approx(outputs[:linear])
    found = np.vstack([blended.variances.reshape(-1, ROWS), blended.mass_variances])
    assert found == pytest.approx(variances[:linear], rel=1e-5)
    if fit.network.noisy:
        assert blended.noise == pytest.approx(np.exp(-outputs[-1]))


def test_a_sketch_has_the_right_covariance_on_average():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    sketches = np.array([sketch(root, 2, rng) for _ in range(4000)])
    assert np.einsum("nki,nkj->ij", sketches, sketches) / 4000 == pytest.approx(
        root.T @ root, abs=0.3
    )
