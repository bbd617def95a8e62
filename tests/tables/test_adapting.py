"""What `data.adapt` offers the search: optional columns, logarithms and many levels."""

from dataclasses import replace

import numpy as np
import pytest

from hme_cli.config.data import DataSettings
from hme_cli.tables.features import predictors
from hme_cli.tables.training import reread
from tests.tables.samples import ROWS, A, changed, cycle, encoded, raw, said, table

SKEWED = np.exp(np.random.default_rng(1).normal(0, 1.5, ROWS)).round(3)


def optional(training):
    return {name for f in training.schema.features if f.optional for name in f.sources}


def test_listed_columns_are_not_optional(load):
    text = table(c=cycle(1, 2, 3))
    assert optional(load(text, categorical="c")) == {"a", "b", "c"}
    assert optional(load(text, gate_inputs="a")) == {"b", "c"}
    assert not optional(load(text, inputs=["a", "b"]))
    assert not optional(load(text, adapt=False))


@pytest.mark.parametrize(
    ("values", "name", "shift"),
    [(SKEWED, "log(a)", 0), (np.floor(2 * SKEWED), "log(a+1)", 1)],
)
def test_a_skewed_input_gains_a_logarithm_that_no_node_sees_yet(load, values, name, shift):
    training, plain = load(table(a=values)), load(table(a=values), adapt=False)
    np.testing.assert_allclose(raw(training, name), np.log(values + shift), atol=1e-12)
    np.testing.assert_array_equal(training.train.x[:, :3], plain.train.x)
    assert training.schema.expert_entries == training.schema.gate_entries == (0, 1, 2)


@pytest.mark.parametrize(
    ("values", "options"), [(A, {}), (SKEWED - 1, {}), (SKEWED, {"inputs": ["a", "b"]})]
)
def test_other_inputs_gain_none(load, values, options):
    assert len(load(table(a=values), **options).schema.features) == 2


def test_an_automatic_logarithm_takes_any_new_value(load, saved):
    training = load(table(a=SKEWED))
    schema = replace(training.schema, gate_entries=(0, 2, 3), expert_entries=(0, 2, 3))
    x, notes = encoded(saved(table(a=changed(SKEWED, {0: 0, 1: -5, 2: 1e-300}))), schema)
    np.testing.assert_allclose(x[:3, 3], training.train.x[:, 3].min() - 1)
    assert "3 values far outside the training range, in 'a'" in notes


def test_a_column_set_aside_is_not_needed(load, saved):
    path = saved(table(), "train.csv")
    training = load(path)
    schema = replace(training.schema, gate_entries=(0, 1), expert_entries=(0, 1))
    for b in (None, cycle("words")):
        x, notes = encoded(saved(table(b=b)), schema)
        np.testing.assert_array_equal(x[:, :2], training.train.x[:, :2])
        assert not notes
    again = reread(DataSettings(str(path), test=str(path)), schema)
    np.testing.assert_array_equal(again.train.x, training.train.x)


def towns(*counts, rows=1500):
    columns = {
        f"c{count}": [f"town {row % count}!{count}" for row in range(rows)] for count in counts
    }
    return table(a=None, b=np.sin(range(rows)), y=np.cos(range(rows)), **columns)


def test_well_repeated_levels_are_kept(load):
    assert load(towns(120, 700)).schema.inputs == ("b", "c120")
    assert "too many levels: 120" in said(load(towns(120), adapt=False))


def test_unasked_levels_never_pass_the_limit_on_features(load, monkeypatch):
    monkeypatch.setattr(predictors, "MAX_FEATURES", 300)
    assert load(towns(200, 120)).schema.inputs == ("b", "c120")
