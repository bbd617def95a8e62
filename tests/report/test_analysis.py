"""What the report works out, against direct calculations."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from hme_cli.config.data import DataSettings
from hme_cli.config.settings import ModelSettings
from hme_cli.model.schema import Dataset
from hme_cli.prediction.predictive import predict
from hme_cli.prediction.sampling import Sampler
from hme_cli.report import samples
from hme_cli.report.analysis.effects import effects, importances
from hme_cli.report.analysis.members import distinctness, separation
from hme_cli.report.analysis.variables import Observed, in_use, variables
from hme_cli.report.figures.checks import ranks
from hme_cli.tables.frames import frame_table
from hme_cli.tables.inputs import encode_table
from hme_cli.tables.training import prepare_training
from tests.model.made import FAMILY_KINDS, made_model, made_rows, with_posterior


def simulated(model, rows):
    data = made_rows(model, rows)
    return data._replace(t=Sampler(0).draw(predict(model, data), 1)[:, 0])


@pytest.mark.parametrize("column", ["a", "b", "kind"])
def test_writing_a_column_equals_encoding_the_changed_table(column):
    rng = np.random.default_rng(0)
    a, b, y = rng.uniform(1, 5, (3, 60))
    a[:8] = np.nan
    frame = pl.DataFrame({"a": a, "b": b, "kind": rng.choice(["p", "q", "r"], 60), "y": y})
    data = DataSettings(targets=("y",), inputs=("a", "a^2", "log(b)", "kind", "b:kind", "a:b"))
    schema, train, *_ = prepare_training(
        frame_table(frame.lazy(), "", ""), data, ModelSettings(), []
    )
    changed = frame_table(frame.with_columns(pl.col(column).reverse()).lazy(), "", "")
    (batch,) = encode_table(changed, schema, DataSettings(), print)
    variable = variables(schema)[column]
    written = variable.written(schema, train.x, variable.read(train.x)[::-1])
    np.testing.assert_allclose(written, batch.data.x, atol=1e-9)


def test_a_lone_experts_importances_follow_from_its_slopes():
    """Shuffling an input of variance 1 adds 2 w² to the squared error, and loses w² τ."""
    model = made_model(["E"])
    experts = model.trees[0].posterior.experts
    sure = experts._replace(mean=np.array([[[0, 0.1, 0.3]]]), root=1e-3 * experts.root)
    noise = model.trees[0].posterior.noise._replace(
        shape=np.array([1e4]), rate=np.full((1, 1, 1), 1e3)
    )
    model = with_posterior(model, experts=sure, noise=noise)
    found = importances(model, simulated(model, 3000))
    assert list(found) == ["b", "a"]
    assert found == pytest.approx({"b": 0.9, "a": 0.1}, rel=0.2)


@pytest.mark.parametrize("blend", [(), (0,)])
def test_a_lone_experts_effect_is_its_line_with_the_posteriors_interval(blend):
    model = made_model(["E"], blend=blend)
    posterior = model.trees[0].posterior
    (effect,) = effects(model, None, in_use(model)[:1])
    x = np.column_stack([np.ones_like(effect.values), (effect.values - 10) / 2, 0 * effect.values])
    root = posterior.blend if blend else posterior.experts.root[0]
    line, sd = 100 + 5 * x @ posterior.experts.mean[0, 0], 5 * np.linalg.norm(x @ root.T, axis=1)
    assert (np.abs(effect.mean[:, 0] - line) < 0.5 * sd).all()
    assert np.ptp(effect.interval[..., 0], axis=0) == pytest.approx(3.29 * sd, rel=0.35)
    assert (np.ptp(effect.spread, axis=0) > 3 * sd[:, None]).all()


@pytest.mark.parametrize("kind", FAMILY_KINDS)
def test_every_family_has_effects_and_even_ranks(kind):
    model = made_model(**FAMILY_KINDS[kind])
    data = simulated(model, 1500)
    (effect,) = effects(model, data.take(slice(10)), in_use(model)[:1])
    x = data.x[:10].copy()
    x[:, 1] = (effect.values[5] - 10) / 2
    direct = predict(model, Dataset.of_inputs(x)).mean.mean(axis=0)
    assert (effect.interval[0, 5] <= direct).all()
    assert (direct <= effect.interval[1, 5]).all()
    if not model.schema.classes:
        assert stats.kstest(ranks(model, data)[:, 0], "uniform").pvalue > 1e-3


def test_censored_rows_keep_the_ranks_even():
    model = made_model()
    model = replace(model, schema=replace(model.schema, censored="c"))
    data = simulated(model, 1500)
    data = data._replace(t=np.minimum(data.t, 100), censored=1.0 * (data.t[:, 0] > 100))
    assert stats.kstest(ranks(model, data)[:, 0], "uniform").pvalue > 1e-3


def test_separation():
    memberships = np.array([[0.9, 0.1, 0], [0.7, 0.3, 0], [0.2, 0.8, 0]])
    found = separation(memberships, np.tile([0.6, 0.4, 0], (3, 1)), np.array([1.0, 1, 2]))
    assert found.assigned == pytest.approx([0.5, 0.5, 0])
    assert found.certainty == pytest.approx([0.8, 0.8, np.nan], nan_ok=True)
    assert found.foreseen == 0.5
    left = stats.entropy(memberships, axis=1) @ [0.25, 0.25, 0.5]
    assert found.overall == pytest.approx(1 - left / np.log(2))


def test_distinctness_is_kruskal_and_wallis_share_of_the_ranks_variance():
    rng = np.random.default_rng(0)
    expert = rng.integers(0, 3, 90)
    values, shares = rng.normal(expert), np.eye(3)[expert]
    statistic = stats.kruskal(*(values[expert == each] for each in range(3))).statistic
    assert distinctness(Observed("a", values, ()), shares) == pytest.approx(statistic / 89)
    assert distinctness(Observed("a", 1.0 * expert, "pqr"), shares) == pytest.approx(1)


def test_a_sample_of_a_long_table_keeps_groups_whole(monkeypatch):
    monkeypatch.setattr(samples, "MAX_ROWS", 25)
    data = Dataset.of_inputs(np.ones((100, 1)))._replace(groups=np.arange(100) % 10)
    assert list(np.unique(samples.sampled(data).groups, return_counts=True)[1]) == [10, 10]
