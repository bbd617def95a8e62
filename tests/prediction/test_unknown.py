"""Rows with unknown inputs, against predictions for many random completions of them."""

import io
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from hme_cli.config.data import DataSettings
from hme_cli.config.settings import ModelSettings
from hme_cli.model.schema import BLANK
from hme_cli.prediction.mean_interval import MeanIntervals
from hme_cli.prediction.predictive import predict
from hme_cli.storage.file import load_model
from hme_cli.tables.memory import encode_columns, prepare_columns
from tests.model.made import MIXED, made_model, made_rows, with_posterior

CORRELATION, DRAWS = 0.8, 4000
KINDS = {
    "tree": {},
    "blend": {"blend": [0]},
    "forest": MIXED,
    "isotropic": {"targets": 2},
    "full noise": {"targets": 2, "full": True},
    "counts": {"family": "negbin"},
    "trials": {"family": "binomial"},
    "ratings": {"family": "ordinal"},
    "logarithms": {"family": "lognormal"},
    "masses": {"family": "gaussian", "masses": (95.0, 101.0, 105.0)},
    "classes": {"family": "softmax", **MIXED},
}


def blank_b(**kind):
    """A model, and rows of which the first three lack b."""
    model = made_model(**kind)
    known = {"gap_flags": (0, 0), "covaried": (1, 2), "covariance": (1, CORRELATION, 1)}
    model = replace(model, schema=replace(model.schema, **known))
    data, unknown = made_rows(model, 5), np.zeros((5, 2), np.int8)
    data.x[:3, 2], unknown[:3, 1] = 0, BLANK
    return model, data._replace(unknown=unknown)


def at_random(data, row):
    many = data._replace(unknown=None).take(np.full(DRAWS, row))
    noise = np.random.default_rng(0).normal(size=DRAWS // 2) * np.sqrt(1 - CORRELATION**2)
    many.x[:, 2] = CORRELATION * many.x[:, 1] + np.concatenate([noise, -noise])
    return many


@pytest.mark.parametrize("kind", KINDS)
def test_a_blank_number_agrees_with_monte_carlo(kind):
    model, data = blank_b(**KINDS[kind])
    found = predict(model, data)
    for row in range(3):
        each = predict(model, at_random(data, row))
        np.testing.assert_allclose(
            found.expert_weights[row], each.expert_weights.mean(0), atol=0.01
        )
        shares = each.weights[..., None] / DRAWS
        mean = (shares * each.expert_means).sum((0, 1))
        if model.schema.classes:
            np.testing.assert_allclose(found.probabilities[row], mean, atol=0.005)
            continue
        std = np.sqrt(
            (shares * (each.expert_stds**2 + (each.expert_means - mean) ** 2)).sum((0, 1))
        )
        assert (np.abs(found.mean[row] - mean) < 0.04 * std).all()
        # The log of a rate is pooled as if it were normal, and exp magnifies the error.
        np.testing.assert_allclose(found.std[row], std, rtol=0.08 if kind == "counts" else 0.06)
        for level in (0.05, 0.95):
            point = found.quantile(level)[row]
            points = np.tile(point, (DRAWS, 1))
            assert (each.below(points).mean(0) - 0.02 < level).all()
            assert (each.cdf(points).mean(0) + 0.02 > level).all()


@pytest.mark.parametrize("kind", ["forest", "isotropic", "classes"])
def test_a_row_does_not_depend_on_its_neighbours(kind):
    model, data = blank_b(**KINDS[kind])
    together = predict(model, data)
    for row in (1, 4):
        alone = predict(model, data.take([row]))
        np.testing.assert_allclose(together.expert_stds[row], alone.expert_stds[0], rtol=1e-9)
        np.testing.assert_allclose(together.mean[row], alone.mean[0], rtol=1e-9)
    if not model.schema.classes:
        np.testing.assert_allclose(
            together.components.remoteness[4], alone.components.remoteness[0]
        )


def test_the_interval_of_the_mean_spans_the_completions():
    model, data = blank_b(spellings=["E"])
    experts = model.trees[0].posterior.experts
    model = with_posterior(model, experts=experts._replace(root=experts.root / 1000))
    means = predict(model, at_random(data, 0)).mean
    ends = MeanIntervals(model, 0.8)(data)
    np.testing.assert_allclose(ends[0], np.quantile(means, [0.1, 0.9], 0), atol=0.1 * means.std())
    assert np.ptp(ends[4]) < 0.01 * np.ptp(ends[0])


def lone_expert(table, slopes, **options):
    """A model whose expert has these weights, in the data's units, and little noise."""
    table = {name: pl.Series(cells) for name, cells in table.items()}
    data = DataSettings(targets=("y",), **options)
    schema = prepare_columns(table, data, ModelSettings(), True).schema
    entries = (0, *(at for at, f in enumerate(schema.features, 1) if f.name in slopes))
    schema = replace(schema, expert_entries=entries, gate_entries=entries)
    weights = [0, *(slopes[f.name] * f.scale / schema.targets[0].scale for f in schema.used)]
    model = replace(made_model(["E"], inputs=range(len(slopes))), schema=schema)
    _, _, experts, noise, *_ = model.trees[0].posterior
    experts = experts._replace(mean=np.array([[weights]]), root=experts.root / 1e6)
    return with_posterior(model, experts=experts, noise=noise._replace(shape=noise.shape * 1e6))


def predicted(model, **cells):
    columns = {name: pl.Series(each) for name, each in cells.items()}
    return predict(model, encode_columns(columns, model.schema, False)[0][0])


@pytest.mark.parametrize("levels", [4, 200])
def test_an_unseen_level_is_any_level_and_a_blank_one_is_a_usual_one(levels):
    rng = np.random.default_rng(0)
    effects = rng.normal(size=levels)
    codes = np.concatenate([np.arange(levels).repeat(5), np.zeros(5 * levels, int)])
    slopes = {f"c=n{code}": effect for code, effect in enumerate(effects)}
    model = lone_expert({"c": [f"n{code}" for code in codes], "y": effects[codes]}, slopes)
    found = predicted(model, c=["new", None])
    for row, truth in enumerate([effects, effects[codes]]):
        assert found.mean[row, 0] == pytest.approx(truth.mean(), abs=0.05 * truth.std())
        assert found.std[row, 0] == pytest.approx(truth.std(), rel=0.08)


def test_other_cells_speak_for_a_blank_one_and_terms_follow_it():
    rng = np.random.default_rng(0)
    kind, b = rng.integers(2, size=3000), rng.normal(size=3000)
    a = 10 + 4 * kind + b + rng.normal(0, 0.5, 3000)
    table = {"a": a, "b": b, "c": np.array(["u", "v"])[kind], "y": a * a + b}
    slopes = {"a^2": 1, "b": 1, "c=v": 0}
    model = lone_expert(table, slopes, inputs=("a^2", "b", "c"))
    found = predicted(model, a=[None, None], b=[1.0, None], c=["v", "u"])
    b = rng.normal(size=10**5)
    truths = (15 + 0.5 * b) ** 2 + 1, (10 + b + rng.normal(0, 0.5, 10**5)) ** 2 + b
    np.testing.assert_allclose(found.mean[:, 0], np.mean(truths, axis=1), rtol=0.01)
    np.testing.assert_allclose(found.std[:, 0], np.std(truths, axis=1), rtol=0.06)


def test_a_skewed_input_is_normal_in_its_logarithm():
    logs = np.random.default_rng(0).normal(size=(2, 3000))
    table = {"a": np.exp(logs[0] + 0.3 * logs[1]), "b": logs[0], "y": logs.sum(0)}
    found = predicted(lone_expert(table, {"log(a)": 1, "b": 0}), a=[None, 1.0], b=[2.0, 2.0])
    assert found.mean[0, 0] - found.mean[1, 0] == pytest.approx(2, abs=0.05)
    assert found.std[0, 0] == pytest.approx(0.3, rel=0.05)


def test_a_gap_that_training_had_keeps_what_the_fit_made_of_it():
    a, b = np.random.default_rng(0).normal(size=(2, 100))
    table = {"a": [None] * 9 + [*a[9:]], "b": [None] * 9 + [*b[9:]], "y": a + b}
    model = lone_expert(table, {"a": 1, "b": 1, "a missing": 3})
    widths = predicted(model, a=[None, 0.0], b=[None, None]).std[:, 0]
    assert widths[0] < 0.01 and widths[1] == pytest.approx(b[9:].std(), rel=0.05)


def test_new_shops_and_blank_areas_are_covered_through_the_command(hme, tmp_path):
    rng = np.random.default_rng(0)
    shop, rooms = rng.integers(40, size=1400), rng.normal(4, 1, 1400)
    shop[400:900] = 40 + np.arange(500)
    area = 20 * rooms + rng.normal(0, 10, 1400)
    y = 3 * area + rng.normal(0, 30, 540)[shop] + rng.normal(0, 5, 1400)
    area[900:] = np.nan
    table = pl.DataFrame({"shop": [f"s{n}" for n in shop], "rooms": rooms, "area": area, "y": y})
    table[:400].write_csv(tmp_path / "train.csv")
    table[400:].write_csv(tmp_path / "new.csv")
    search = "--target", "y", "--max-experts", 1, "--restarts", 1, "--jobs", 1
    hme("select", tmp_path / "train.csv", *search, "--out", tmp_path / "run")
    assert len(load_model(tmp_path / "run").schema.covaried) == 2
    result = hme("predict", tmp_path / "run", tmp_path / "new.csv", "--quantiles", "0.05,0.95")
    found = pl.read_csv(io.StringIO(result.stdout))
    low, high = found.select("y_q0.05", "y_q0.95").to_numpy().T
    covered = (low < y[400:]) & (high > y[400:])
    assert 0.83 < covered[:500].mean() < 0.96 and 0.85 < covered[500:].mean() < 0.95
