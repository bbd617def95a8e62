"""data.adapt: logarithms, and the columns that are set aside."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from hme_cli.model.posterior import Weights
from hme_cli.prediction.scores import evaluate
from hme_cli.search.variants.relevance import relevance
from hme_cli.storage.file import model_bytes, model_from_bytes
from tests.search.problems import fit, read

GAUSSIAN = {"model__family": "gaussian"}


def noise(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    return rng, {f"x{k}": rng.normal(size=rows) for k in range(columns)}


def seen(schema, entries):
    return {schema.features[entry - 1].column for entry in entries[1:]}


def test_two_inputs_that_matter_only_together_survive_among_100_of_noise(tmp_path):
    """Neither is correlated with the target."""
    rng, columns = noise(1000, 102)
    y = np.sign(columns["x17"]) * columns["x60"] + rng.normal(0, 0.3, 1000)
    found = fit(columns | {"y": y}, tmp_path, **GAUSSIAN)
    schema = found.model.schema
    assert "x17" in seen(schema, schema.gate_entries)
    assert "x60" in seen(schema, schema.expert_entries)
    assert len(schema.set_aside) >= 95 and len(schema.inputs) == 102
    assert found.ranking[0].experts == 2
    assert "Set aside" in found.notes[0] and "--no-adapt" in found.notes[0]


def test_two_inputs_that_only_a_gate_needs_survive(tmp_path):
    rng, columns = noise(1000, 102, seed=1)
    side = np.sign(columns["x3"] + columns["x4"])
    y = side * columns["x5"] + rng.normal(0, 0.3, 1000)
    schema = fit(columns | {"y": y}, tmp_path, **GAUSSIAN).model.schema
    assert {"x3", "x4"} <= seen(schema, schema.gate_entries)
    assert not {"x3", "x4"} & seen(schema, schema.expert_entries)


def test_a_lone_expert_needs_only_its_own_columns(tmp_path):
    rng, columns = noise(300, 30)
    found = fit(columns | {"y": columns["x0"] + rng.normal(size=300)}, tmp_path, **GAUSSIAN)
    assert found.ranking[0].experts == 1
    assert "x0" not in found.model.schema.set_aside and len(found.model.schema.set_aside) >= 27
    assert model_from_bytes(model_bytes(found.model)).schema == found.model.schema


@pytest.mark.parametrize(
    ("width", "keys"),
    [(16, {}), (20, {"data__adapt": False}), (20, {"data__inputs": [f"x{k}" for k in range(20)]})],
    ids=["narrow", "no-adapt", "listed"],
)
def test_every_column_is_kept(width, keys, tmp_path):
    rng, columns = noise(200, width)
    found = fit(columns | {"y": columns["x0"] + rng.normal(size=200)}, tmp_path, **keys, **GAUSSIAN)
    schema = found.model.schema
    assert schema.gate_entries == schema.expert_entries == tuple(range(width + 1))
    assert not found.notes


def test_collinear_spectra_are_not_harmed(tmp_path):
    rng, waves = np.random.default_rng(0), np.linspace(0, 1, 40)
    peaks = np.exp(-(((waves - np.linspace(0, 1, 8)[:, None]) / 0.2) ** 2))
    amounts = rng.normal(size=(1120, 8))
    spectra = amounts @ peaks + rng.normal(0, 0.02, (1120, 40))
    y = amounts[:, 3] - amounts[:, 4] + rng.normal(0, 0.05, 1120)
    columns = {f"x{k}": spectra[:, k] for k in range(40)} | {"y": y}
    errors = []
    for adapt in (True, False):
        keys = {"data__adapt": adapt, "data__train_rows": [0, 120]} | GAUSSIAN
        model = fit(columns, tmp_path, **keys).model
        x = [(columns[f.column][120:] - f.centre) / f.scale for f in model.schema.features]
        rest = read(columns, tmp_path, data__adapt=False)[1].take(slice(120, None))
        errors.append(evaluate(model, [rest._replace(x=np.array([np.ones(1000), *x]).T)])["rmse"])
    assert errors[0] <= 1.05 * errors[1]


@pytest.mark.parametrize(("law", "terms"), [(np.log, {"size": "log(size)"}), (np.negative, {})])
def test_a_skewed_input_is_logged_only_if_that_helps(law, terms, tmp_path):
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 2, 400)
    found = fit({"size": size, "y": law(size) + rng.normal(0, 0.3, 400)}, tmp_path, **GAUSSIAN)
    assert found.model.schema.transformed == terms
    assert found.ranking[0].experts == 1
    assert len(found.notes) == len(terms)


def weights(mean, covariance, precision):
    root = np.linalg.cholesky(covariance).T
    ones = np.ones((1, len(mean)))
    return Weights(np.array([[mean]]), root[None], precision * ones, ones)


def test_relevance_is_the_loss_of_evidence_in_a_linear_model():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 3))
    y = x @ [1.0, 0.0, 0.0] + rng.normal(size=30)
    covariance = np.linalg.inv(x.T @ x + 2 * np.eye(3))
    found = relevance([weights(covariance @ x.T @ y, covariance, 2)], {"a": [0], "b": [1, 2]})

    def evidence(columns):
        return multivariate_normal(cov=np.eye(30) + columns @ columns.T / 2).logpdf(y)

    assert found["b"] == pytest.approx(evidence(x) - evidence(x[:, :1]))
    assert found["a"] == pytest.approx(evidence(x[:, :1]) - evidence(x[:, :0]))


def test_one_of_two_copies_is_relevant():
    x = np.random.default_rng(0).normal(size=(200, 1)).repeat(2, axis=1)
    covariance = np.linalg.inv(x.T @ x + np.eye(2))
    found = relevance([weights(covariance @ x.T @ x[:, 0], covariance, 1)], {"a": [0], "b": [1]})
    assert min(found.values()) < 0.5 and max(found.values()) > 50
