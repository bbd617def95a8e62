from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from hme_cli.families import student_curves, student_t
from hme_cli.families.quantiles import student_quantiles
from hme_cli.model.moderation import moderated_log_odds
from hme_cli.model.posterior import Noise
from hme_cli.model.schema import Target
from hme_cli.model.topology import Topology
from hme_cli.prediction.predictive import gather, predict, row_chunks
from hme_cli.prediction.sampling import Sampler
from tests.model.made import KINDS, REGRESSIONS, made_inputs, made_model, with_posterior


@pytest.fixture(params=REGRESSIONS)
def regression(request):
    return made_model(**REGRESSIONS[request.param])


@pytest.mark.parametrize("std", [0, 0.05, 0.2, 1, 3, 30, 1000])
def test_moderation_matches_quadrature(std):
    means = np.array([0, 0.1, -0.8, 2, -5, 9]) * max(std, 1)

    def integral(mean):  # the chance that a logistic variate falls below the activation
        def integrand(u):
            return special.expit(u) * special.expit(-u) * special.ndtr((mean - u) / std)

        return integrate.quad(integrand, -40, 40, points=[np.clip(mean, -39, 39)], limit=200)[0]

    expected = [integral(mean) for mean in means] if std else special.expit(means)
    found = special.expit(moderated_log_odds(means, np.full(6, float(std) ** 2)))
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("freedom", [2.5, 3.3, 4, 9.9, 10, 25, 400, 1e7])
def test_student_cdf_matches_scipy(freedom):
    z = np.geomspace(1e-4, 1e5, 500) * [[-1], [1]]
    found, expected = student_t.cdf(np.full(z.shape, freedom), z), stats.t.cdf(z, freedom)
    np.testing.assert_allclose(found, expected, rtol=0, atol=5e-10)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-30)


@pytest.mark.parametrize("made", [student_curves.exact, student_curves.tabulated])
def test_student_curves_match_scipy(made):
    freedom = (4.0, 9.9, 30.0, 1e7)
    z = np.r_[np.linspace(-12, 12, 5001), np.geomspace(12, 1e9, 200), -np.geomspace(12, 1e9, 200)]
    which, t = np.arange(len(z), dtype=np.int32) % 4, stats.t(np.resize(freedom, len(z)))
    mass, density, bend = made(freedom)(which, z)
    np.testing.assert_allclose(mass, t.cdf(z), rtol=4e-7, atol=student_curves.TABLE_ERROR)
    np.testing.assert_allclose(density, t.pdf(z), atol=1e-6)
    np.testing.assert_allclose(bend, (t.pdf(z + 1e-4) - t.pdf(z - 1e-4)) / 2e-4, atol=1e-4)


def test_a_row_that_overflowed_has_no_quantile_and_spoils_no_other():
    means, ones = np.array([[0.0], [np.nan]]), np.ones((2, 1))
    found = student_quantiles(0.9 * ones, ones, means, ones, np.array([5.0]), 1e-6)
    assert found[0, 0] == pytest.approx(stats.t.ppf(0.9, 5), rel=1e-5) and np.isnan(found[1, 0])


def drawn_outputs(weights, node, x, draws, rng):
    """(draws, outputs): a node's outputs for one row, under draws of its weights."""
    mean, root = weights.mean[node], weights.root[node]
    covariance = np.kron(np.eye(mean.size // len(root)), root.T @ root)
    return rng.multivariate_normal(mean.ravel(), covariance, draws).reshape(draws, *mean.shape) @ x


def descend(topology, nodes, first_node, x, draws, rng):
    """The leaf that each draw reaches."""
    at = np.zeros(draws, int)
    for gate, (left, right) in enumerate(topology.children):
        log_odds = drawn_outputs(nodes, first_node + gate, x, draws, rng)[:, 0]
        at = np.where(at == gate, np.where(rng.logistic(size=draws) < log_odds, left, right), at)
    return at - topology.gates


def simulate(model, x, draws, rng):
    """Targets for one row, by the generative story, with parameters drawn from the posterior."""
    classes, results = len(model.schema.classes), []
    counts = rng.multinomial(draws, [tree.weight for tree in model.trees])
    for tree, count in zip(model.trees, counts, strict=True):
        topology, gates, experts, noise, *_ = tree.posterior
        leaves = descend(topology, gates, 0, x, count, rng)
        for expert, n in zip(*np.unique(leaves, return_counts=True), strict=True):
            if classes:
                first = expert * (classes - 1)
                results.append(descend(Topology.balanced(classes), experts, first, x, n, rng))
                continue
            means = drawn_outputs(experts, expert, x, n, rng)
            joint = len(noise.rate[expert])
            wishart = stats.wishart(2 * noise.shape[expert], np.linalg.inv(2 * noise.rate[expert]))
            precisions = wishart.rvs(n, rng).reshape(n, joint, joint)
            if joint == 1:
                precisions = precisions * np.eye(means.shape[1])
            roots = np.linalg.cholesky(np.linalg.inv(precisions))
            results.append(means + (roots @ rng.normal(size=(*means.shape, 1)))[..., 0])
    return np.concatenate(results)


@pytest.mark.parametrize("kind", KINDS)
def test_prediction_matches_the_generative_story(kind):
    model, x = made_model(**KINDS[kind]), made_inputs(1)
    simulated, found = simulate(model, x[0], 40_000, np.random.default_rng(0)), predict(model, x)
    if model.schema.classes:
        frequencies = np.bincount(simulated) / len(simulated)
        np.testing.assert_allclose(found.probabilities[0], frequencies, atol=0.008)
        return
    values = [100] + simulated * [target.scale for target in model.schema.targets]
    np.testing.assert_allclose(found.mean[0], values.mean(0), atol=0.02 * values.std(0).max())
    np.testing.assert_allclose(found.std[0], values.std(0), rtol=0.02)
    for level in (0.05, 0.5, 0.9):
        np.testing.assert_allclose((values < found.quantile(level)).mean(0), level, atol=0.01)


def test_density_integrates_to_one_and_gives_the_moments(regression):
    x = made_inputs(1)
    row = predict(regression, x)
    axes = np.linspace(row.quantile(1e-7)[0], row.quantile(1 - 1e-7)[0], 150).T
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))
    density = np.exp(predict(regression, x.repeat(len(grid), 0)).log_density(grid))
    mass = density * np.prod(axes[:, 1] - axes[:, 0])
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(mass @ grid, row.mean[0], rtol=1e-5)
    np.testing.assert_allclose(np.sqrt(mass @ (grid - row.mean) ** 2), row.std[0], rtol=1e-4)


@pytest.mark.parametrize("level", [1e-6, 0.05, 0.5, 0.95, 1 - 1e-6])
def test_quantiles_invert_the_cdf(regression, level):
    found = predict(regression, made_inputs(200) * [1, 3, 3])
    quantiles, freedom = found.quantile(level), found.components.freedom[..., None]
    widths = found.expert_stds * np.sqrt((freedom - 2) / freedom)
    parts = stats.t.cdf(quantiles[:, None], freedom, found.expert_means, widths)
    tolerance = 1e-5 * min(level, 1 - level)
    np.testing.assert_allclose(np.sum(found.weights[..., None] * parts, 1), level, 0, tolerance)
    np.testing.assert_allclose(found.cdf(quantiles), level, 0, tolerance)


def test_samples_match_the_moments_and_the_cdf(regression):
    found = predict(regression, made_inputs(3))
    draws = Sampler(0).draw(found, 40_000)
    assert (np.abs(draws.mean(1) - found.mean) < 0.02 * found.std).all()
    np.testing.assert_allclose(draws.std(1), found.std, rtol=0.03)
    np.testing.assert_allclose((draws < found.quantile(0.2)[:, None]).mean(1), 0.2, atol=0.01)


def test_samples_keep_the_correlation_of_full_noise():
    found = predict(made_model(["E"], targets=2, full=True), made_inputs(1))
    scale = found.components.scales[0, 0]
    expected = scale[0, 1] / np.sqrt(scale[0, 0] * scale[1, 1])
    assert abs(expected) > 0.1
    drawn = np.corrcoef(Sampler(0).draw(found, 40_000)[0].T)[0, 1]
    assert drawn == pytest.approx(expected, abs=0.02)


def test_sampled_classes_match_their_probabilities():
    found = predict(made_model(**KINDS["forest of classes"]), made_inputs(4))
    frequencies = (Sampler(0).draw(found, 40_000) == np.arange(3)).mean(axis=1)
    np.testing.assert_allclose(frequencies, found.probabilities, atol=0.01)


@pytest.mark.parametrize("targets", [1, 2])
def test_an_expert_with_no_rows_spoils_nothing(targets):
    healthy = made_model(targets=targets)
    shape, rate = (array.copy() for array in healthy.trees[0].posterior.noise)
    shape[0], rate[0] = healthy.prior
    x = made_inputs(50)
    found, usual = (
        predict(with_posterior(healthy, noise=Noise(shape, rate)), x),
        predict(healthy, x),
    )
    np.testing.assert_allclose(found.mean, usual.mean)
    assert (found.std < 1.5 * usual.std).all()
    for level in (0.001, 0.999):
        assert (np.abs(found.quantile(level) - usual.quantile(level)) < 2 * usual.std).all()
    assert (np.abs(Sampler(0).draw(found, 200) - 100) < 200).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("distance", [1e3, 1e9, 1e100])
def test_far_inputs_give_finite_predictions(kind, distance):
    found = predict(made_model(**KINDS[kind]), made_inputs(20) * [1, distance, distance])
    np.testing.assert_allclose(found.weights.sum(axis=1), 1)
    if "classes" in kind:
        assert (found.probabilities > 0).all()
    else:
        results = found.std, found.quantile(0.05), found.log_density(np.zeros_like(found.mean))
        assert all(np.isfinite(result).all() for result in results)


def test_an_average_mixes_its_trees_densities():
    forest, x = made_model(**KINDS["forest"]), made_inputs(30)
    targets = np.linspace(85, 115, 30)[:, None]
    alone = [replace(forest, trees=(tree._replace(weight=1.0),)) for tree in forest.trees]
    densities = [np.exp(predict(each, x).log_density(targets)) for each in alone]
    expected = np.log(np.dot([tree.weight for tree in forest.trees], densities))
    np.testing.assert_allclose(predict(forest, x).log_density(targets), expected)
    assert predict(forest, x).experts.tolist() == list(range(1, 8))


def test_chunks_change_nothing():
    model, x = made_model([str(Topology.balanced(64))] * 8), made_inputs(2500)
    assert len(list(row_chunks(model, len(x)))) > 2
    np.testing.assert_allclose(gather(model, x, lambda part, _: part.std), predict(model, x).std)


@pytest.mark.parametrize(
    ("weight", "distance", "high", "counts"),
    [
        (1e-5, 1e4, 200, False),
        (0.1, 1e4, 200, True),
        (1e-5, 1e4, 1e6, True),
        (1e-3, 1, 101, True),
        (1e-6, 50, 101, True),
    ],
    ids=["a stray", "heavy", "a rare regime", "near", "harmless"],
)
def test_only_a_slight_far_expert_that_extrapolates_is_left_out(weight, distance, high, counts):
    model, x = made_model(["(EE)"]), np.array([[1.0, 0, 0]])
    gates, experts = model.trees[0].posterior.gates, model.trees[0].posterior.experts
    model = with_posterior(
        replace(model, schema=replace(model.schema, targets=(Target("y", 100, 5, high=high),))),
        gates=gates._replace(mean=special.logit(weight) * x[None], root=0 * gates.root),
        experts=experts._replace(mean=np.array([distance * x, 0 * x])),
    )
    found = predict(model, x)
    shares = np.array([weight, 1 - weight]) if counts else np.array([0, 1])
    means, stds = found.expert_means[0, :, 0], found.expert_stds[0, :, 0]
    variance = shares @ (stds**2 + (means - shares @ means) ** 2)
    assert (found.mean.item(), found.std.item() ** 2) == pytest.approx(
        (shares @ means, variance), 1e-4
    )


def test_many_rows_at_once_get_what_each_gets_alone():
    model, x = made_model([str(Topology.balanced(16))] * 2), made_inputs(10)
    alone = [predict(model, row[None]).expert_stds[0] for row in x]
    np.testing.assert_allclose(predict(model, x).expert_stds, alone)
