"""Each family's predictions against SciPy's distributions, and against simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from hme_cli.families import FAMILIES
from hme_cli.families.binomial import BetaBinomials
from hme_cli.model.posterior import Noise
from hme_cli.model.schema import Target
from hme_cli.prediction.predictive import predict
from tests.model.made import made_model, made_rows, with_posterior

pytestmark = pytest.mark.filterwarnings("error")


def lone_expert(family, doubt, size=20.0, **options):
    """A model with a known noise level of 0.5, a row, and the mean and spread of wᵀx there."""
    model = made_model(["E"], family=family, **options)
    row, experts = made_rows(model, 1, size=size), model.trees[0].posterior.experts
    experts = experts._replace(root=doubt * experts.root)
    noise = Noise(np.array([1e7]), np.array([[[0.25e7]]])) if FAMILIES[family].has_noise else None
    model, (target,) = with_posterior(model, experts=experts, noise=noise), model.schema.targets
    means = target.centre + target.scale * experts.mean[:, 0] @ row.x[0]
    return model, row, means, target.scale * np.linalg.norm(experts.root @ row.x[0], axis=1)


def given(model, linked, size):
    """The distribution of the target, if the expert's output were known."""
    width, dispersion = 0.5 * model.schema.targets[0].scale, model.trees[0].posterior.dispersion
    return {
        "gaussian": lambda: stats.norm(linked, width),
        "student": lambda: stats.t(dispersion[0], linked, width),
        "lognormal": lambda: stats.lognorm(width, scale=np.exp(linked)),
        "logitnormal": lambda: stats.johnsonsb(-linked / width, 1 / width, scale=100),
        "poisson": lambda: stats.poisson(size * np.exp(linked)),
        "negbin": lambda: stats.nbinom(dispersion, 1 / (1 + size * np.exp(linked) / dispersion)),
        "binomial": lambda: stats.binom(int(size), special.expit(linked)),
        "betabinomial": lambda: stats.betabinom(
            int(size), dispersion * special.expit(linked), dispersion * special.expit(-linked)
        ),
    }[model.family]()


NUMERIC = [name for name, family in FAMILIES.items() if not (family.classifies or family.ordered)]
COUNTS = [name for name in NUMERIC if FAMILIES[name].discrete]


@pytest.mark.parametrize(
    ("family", "size"), [*((f, 20.0) for f in NUMERIC), *((f, n) for f in COUNTS for n in (1, 1e7))]
)
def test_known_weights_give_the_textbook_distribution(family, size):
    size = min(size, 3000) if family == "betabinomial" else size  # SciPy adds up its terms
    model, row, (linked,), _ = lone_expert(family, 0, size)
    found, expected = predict(model, row), given(model, linked, size)
    assert found.mean.item() == pytest.approx(expected.mean(), rel=1e-5)
    assert found.std.item() == pytest.approx(expected.std(), rel=1e-3)
    for level in (0.001, 0.3, 0.97):
        t = np.reshape(expected.ppf(level), (1, 1))
        log_density = expected.logpmf(t) if family in COUNTS else expected.logpdf(t)
        assert found.quantile(level).item() == pytest.approx(t.item(), rel=1e-5)
        assert found.log_density(t).item() == pytest.approx(log_density.item(), abs=0.01)
        assert found.above(t).item() == pytest.approx(expected.sf(t).item(), abs=1e-4)


@pytest.mark.parametrize("family", NUMERIC)
def test_doubt_about_the_weights_is_integrated_out(family):
    model, row, (mean,), (std,) = lone_expert(family, 2)
    points, weights = np.polynomial.hermite_e.hermegauss(15)
    found, exact = predict(model, row), given(model, mean + std * points, 20)
    weights, means = weights / weights.sum(), exact.mean()
    variance = weights @ (exact.var() + (means - weights @ means) ** 2)
    assert found.mean.item() == pytest.approx(weights @ means, rel=1e-4)
    assert found.std.item() ** 2 == pytest.approx(
        variance, rel=0.05 if family == "student" else 1e-3
    )
    for t in found.quantiles([0.05, 0.5, 0.95])[0]:
        assert found.cdf(t[None]).item() == pytest.approx(weights @ exact.cdf(t), abs=0.01)


@pytest.mark.parametrize(("classes", "error"), [(2, 1e-5), (3, 0.002), (12, 0.005)])
@pytest.mark.parametrize("doubt", [1, 8, 20])
def test_softmax_matches_draws_of_the_weights(classes, error, doubt):
    model, row, means, stds = lone_expert("softmax", doubt, classes=tuple("abcdefghijkl"[:classes]))
    draws = np.random.default_rng(0).normal(means, stds, (200_000, classes))
    expected = special.softmax(draws, axis=1).mean(axis=0)
    assert stats.entropy(expected, predict(model, row).probabilities[0]) < error  # nats lost


@pytest.mark.parametrize("trials", [1, 30, 120, 20_000])
@pytest.mark.parametrize(("a", "b"), [(0.3, 0.5), (2, 40), (60, 25), (4e4, 1e5)])
def test_the_beta_binomials_cdf_is_the_sum_of_its_probabilities(a, b, trials):
    expected = stats.betabinom.pmf(np.arange(trials + 1), trials, a, b).cumsum()
    t = np.unique([0, trials, *np.searchsorted(expected, np.linspace(0.001, 0.999, 40))])
    found = BetaBinomials(*np.array([[a], [b], [trials]], float)).at_most(t.astype(float))
    np.testing.assert_allclose(found, expected[t], atol=2e-6)


@pytest.mark.parametrize("family", COUNTS)
@pytest.mark.parametrize("size", [700, 1e5, 1e9])
def test_a_mixtures_large_counts_have_the_least_whole_quantile(family, size):
    model = made_model(family=family)
    found = predict(model, made_rows(model, 30, size=size))
    for level in (0.02, 0.5, 0.9):
        quantile = found.quantile(level)
        assert (quantile % 1 == 0).all()
        assert (found.cdf(quantile - 1) < level + 1e-6).all()
        assert (found.cdf(quantile) > level - 1e-6).all()


def test_the_masses_are_a_chain_of_logistic_nodes():
    model, row, *_ = lone_expert("logitnormal", 1, masses=(0.0, 100.0))
    nodes = model.trees[0].posterior.masses
    found = predict(with_posterior(model, masses=nodes._replace(root=0 * nodes.root)), row)
    first, second = special.expit(nodes.mean[:, 0] @ row.x[0])
    chances = [np.exp(found.log_density(np.array([[t]]))).item() for t in (0.0, 100.0)]
    np.testing.assert_allclose(chances, [first, (1 - first) * second], atol=1e-4)


def test_exp_is_untouched_within_the_training_targets_and_levels_off_beyond():
    model, row, (linked,), _ = lone_expert("lognormal", 0)
    exact = np.exp(linked + 0.3**2 / 2)

    def mean(high):
        schema = replace(model.schema, targets=(replace(model.schema.targets[0], high=high),))
        return predict(replace(model, schema=schema), row).mean.item()

    assert mean(exact) == pytest.approx(exact)
    assert mean(exact / 1.1) == pytest.approx(exact, rel=0.001)
    assert mean(exact / 1000) == pytest.approx(2 * exact / 1000)


def test_an_expert_with_no_rows_is_little_wider_than_the_training_targets():
    model, row, *_ = lone_expert("lognormal", 1000)
    found = predict(with_posterior(model, noise=Noise(np.array([0.01]), np.ones((1, 1, 1)))), row)
    assert (found.std / found.mean).item() ** 2 == pytest.approx(np.expm1(0.6**2 + 0.5))


@pytest.mark.parametrize("family", ["lognormal", "poisson", "negbin"])
def test_a_wild_input_counts_as_one_just_beyond_the_training_range(family):
    model = made_model(["E"], family=family)
    a, b = model.schema.features
    schema = replace(model.schema, features=(replace(a, low=8.0, high=12.0), b))
    x = np.array([[1, entry, 0] for entry in (1.1, 1.2, 500)])  # a = 10 + 2 × entry
    inside, edge, wild = predict(replace(model, schema=schema), x).mean[:, 0]
    assert wild == pytest.approx(edge)
    assert inside == pytest.approx(predict(model, x).mean[0, 0]) != edge


@pytest.mark.parametrize("family", ["lognormal", "poisson"])
@pytest.mark.parametrize(("largest", "room"), [(100, 1.05), (150, 1.5), (900, 2)])
def test_a_long_tail_leaves_more_room_above_the_training_targets(family, largest, room):
    model = made_model(["E"], family=family)
    data = made_rows(model, 20, size=1.0)._replace(t=np.array([[largest, *[100.0] * 18, 50]]).T)
    targets = FAMILIES[family].fit_targets((Target("y", low=50, high=largest),), data)
    experts = model.trees[0].posterior.experts
    model = with_posterior(model, experts=experts._replace(mean=np.array([[[1e6, 0, 0]]])))
    found = predict(replace(model, schema=replace(model.schema, targets=targets)), data)
    np.testing.assert_allclose(found.mean, room * largest)
