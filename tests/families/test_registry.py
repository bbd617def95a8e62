"""What must hold of the predictions of every family, with and without point masses and blends."""

import numpy as np
import pytest

from hme_cli.families import FAMILIES
from hme_cli.prediction.description import describe
from hme_cli.prediction.memberships import assign
from hme_cli.prediction.modes import find_modes
from hme_cli.prediction.predictive import predict
from hme_cli.prediction.sampling import Sampler
from hme_cli.prediction.scores import evaluate
from tests.model.made import FAMILY_KINDS, made_model, made_rows

pytestmark = pytest.mark.filterwarnings("error")
LEVELS = np.array([0.001, 0.05, 0.3, 0.35, 0.5, 0.9, 0.999])


@pytest.fixture(params=FAMILY_KINDS)
def model(request):
    return made_model(**FAMILY_KINDS[request.param])


def own_draws(model, rows):
    data = made_rows(model, rows)
    return data._replace(t=Sampler(0).draw(predict(model, data), 1)[:, 0])


def cells(model, row):
    """Values that cover one row's range, and their probabilities by its `log_density`."""
    low, high = predict(model, row).quantiles([1e-10, 1 - 1e-10])[0, :, 0]
    if FAMILIES[model.family].discrete:
        values = np.arange(high + 2)
        widths = np.ones(len(values))
    else:
        (target,), masses = model.schema.targets, model.point_masses
        ends = np.arcsinh(target.forward(np.array([low, high])).clip(-1e3, 1e3))
        edges = np.unique(np.append(target.inverse(np.sinh(np.linspace(*ends, 8000))), masses))
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-12]
        values = np.append((edges[1:] + edges[:-1]) / 2, masses)
        widths = np.append(np.diff(edges), np.ones(len(masses)))
    many = predict(model, row.take(np.zeros(len(values), int)))
    return values, widths * np.exp(many.log_density(values[:, None]))


def test_probabilities_sum_to_one_and_give_the_moments_and_the_cdf(model):
    row = made_rows(model, 1, seed=4)
    found, (values, probabilities) = predict(model, row), cells(model, row)
    assert probabilities.sum() == pytest.approx(1, abs=2e-4)
    for limit in found.quantiles([0.2, 0.7])[0, :, None]:
        below = probabilities[values <= limit[0]].sum()
        assert found.cdf(limit).item() == pytest.approx(below, abs=3e-3)
        assert (found.cdf(limit) + found.above(limit)).item() == pytest.approx(1)
    if FAMILIES[model.family].classifies:
        np.testing.assert_allclose(found.probabilities[0], probabilities[:3])
    else:
        mean = probabilities @ values / probabilities.sum()
        assert found.mean.item() == pytest.approx(mean, rel=2e-4)
        assert found.std.item() ** 2 == pytest.approx(probabilities @ (values - mean) ** 2, 2e-3)


def test_quantiles_invert_the_cdf(model):
    found = predict(model, made_rows(model, 100))
    for level, quantile in zip(LEVELS, found.quantiles(LEVELS).transpose(1, 0, 2), strict=True):
        slack = 1e-5 * min(level, 1 - level)
        assert (found.below(quantile) < level + slack).all()
        assert (found.cdf(quantile) > level - slack).all()


def test_draws_match_the_moments_and_the_cdf(model):
    found = predict(model, made_rows(model, 2, seed=4))
    draws = Sampler(0).draw(found, 40_000)
    for limit in found.quantiles([0.1, 0.5, 0.9]).transpose(1, 0, 2):
        np.testing.assert_allclose((draws <= limit[:, None]).mean(1), found.cdf(limit), atol=0.01)
    if not FAMILIES[model.family].classifies:
        assert (np.abs(draws.mean(axis=1) - found.mean) < 0.02 * found.std).all()
        np.testing.assert_allclose(draws.std(axis=1), found.std, rtol=0.06)


def test_chunks_change_no_draw(model):
    data, sampler = made_rows(model, 6), Sampler(3)
    parts = [sampler.draw(predict(model, data.take(s)), 5) for s in (slice(2), slice(2, 6))]
    np.testing.assert_allclose(np.vstack(parts), Sampler(3).draw(predict(model, data), 5))


@pytest.mark.parametrize("distance", [1, 30, 1e9, 1e100])
def test_no_output_leaves_the_range(model, distance):
    data, family = made_rows(model, 30), FAMILIES[model.family]
    found = predict(model, data._replace(x=data.x * [1, distance, distance]))
    modes = find_modes(found, 2).values
    assert np.isfinite(modes[:, 0]).all()
    values = np.hstack([found.quantiles([0.01, 0.99]), Sampler(0).draw(found, 20), modes[:, :1]])
    assert not family.discrete or (values % 1 == 0).all()
    assert np.isfinite(found.std).all()
    assert np.isfinite(values := np.append(values, found.mean)).all()

    (target,) = model.schema.targets
    low, high = {"log": (0, 1e6), "logit": (0, 100)}.get(family.link, (-np.inf, np.inf))
    high = 20 if model.schema.trials else high
    low = target.low if target.low in model.point_masses else low
    high = target.high if target.high in model.point_masses else high
    assert low <= values.min() <= values.max() <= high
    if family.link == "log":
        assert found.mean.max() <= 2.000001 * target.high * (20 if family.discrete else 1)


def test_the_ranks_of_a_models_own_draws_are_uniform(model):
    ranks = assign(model, own_draws(model, 4000)).ranks(np.random.default_rng(5))
    np.testing.assert_allclose(np.quantile(ranks, LEVELS), LEVELS, atol=0.025)


def test_a_mode_is_likelier_than_its_neighbours(model):
    found = predict(model, made_rows(model, 30))
    (target,), mode = model.schema.targets, find_modes(found, 1, masses=False).values[:, 0]
    within = found.log_density(mode) > -np.inf
    if FAMILIES[model.family].discrete:
        heights = [found.log_density(mode + step) for step in (0, -1, 1)]
    else:  # the peaks are those on the scale of the link
        points = [target.inverse(target.forward(mode) + step) for step in (0, -0.01, 0.01)]
        heights = [found.log_density(t) - target.log_jacobian(t[:, 0]) for t in points]
    assert within.any()
    assert (np.argmax(heights, axis=0)[within] == 0).all()


def test_a_model_beats_the_baseline_on_its_own_draws(model):
    scores = evaluate(model, [own_draws(model, 1000)])
    baseline = scores["baseline"]
    assert scores["log_likelihood"] > baseline["log_likelihood"]
    if not FAMILIES[model.family].classifies:
        assert scores["crps"] < baseline["crps"]
        assert baseline["smse"] == pytest.approx(1)
        assert scores["coverage_90"] > 0.87


def test_every_part_of_an_expert_is_described(model):
    family = FAMILIES[model.family]
    for index, tree in enumerate(model.trees):
        found = describe(model, index)
        assert (found.link, found.blended) == (family.link, tree.posterior.blend is not None)
        assert len(found.experts) == tree.posterior.topology.experts
        expert = found.experts[-1]
        if family.classifies:
            assert len(expert.contrasts) == 2
            continue
        assert bool(expert.noise) == family.has_noise
        assert tuple(mass.value for mass in expert.point_masses) == model.point_masses
        if family.dispersions:
            assert expert.dispersion.value == tree.posterior.dispersion[-1]


def test_no_rows_give_no_results(model):
    found = predict(model, made_rows(model, 0))
    assert len(found.mean) == len(found.quantile(0.5)) == len(Sampler(0).draw(found, 2)) == 0
