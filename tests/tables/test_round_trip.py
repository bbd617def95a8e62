"""A table written in any supported form reads back the same."""

import numpy as np
import pytest

from hme_cli.tables.formats import source
from tests.tables import forms
from tests.tables.samples import encoded, raw

TEXT_WRITERS = [forms.as_delimited, forms.as_aligned]
WRITERS = [*TEXT_WRITERS, forms.as_xlsx, forms.as_parquet, forms.as_arff]
SEEDS = range(25)


def check(training, columns):
    assert training.schema.inputs == tuple(name for name in columns if name != "y")
    for name, cells in columns.items():
        present = [cell is not None for cell in cells]
        values = np.array([cell for cell in cells if cell is not None])
        if values.dtype.kind == "U":
            expected = {f"{name}={level}": values == level for level in values}
        else:
            expected = {name: values}
        for feature, wanted in expected.items():
            found = raw(training, feature)
            np.testing.assert_allclose(found[present], wanted, rtol=1e-9, atol=1e-7)
            np.testing.assert_allclose(found[np.logical_not(present)], wanted.mean(), atol=1e-7)


@pytest.mark.parametrize("writer", WRITERS)
def test_every_form_gives_the_values_that_were_written(load, writer):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        columns = forms.random_table(rng)
        check(load(writer(columns, rng)), columns)


@pytest.mark.parametrize("writer", [*TEXT_WRITERS, forms.as_xlsx])
def test_columns_without_a_header_are_named_by_position(load, writer):
    for seed in SEEDS:
        rng = np.random.default_rng([1, seed])
        columns = forms.random_table(rng)
        target = list(columns).index("y") + 1
        training = load(writer(columns, rng, header=False), target)
        np.testing.assert_allclose(raw(training, str(target)), columns["y"], atol=1e-12)
        assert len(training.schema.inputs) == len(columns) - 1


@pytest.mark.parametrize("writer", WRITERS)
def test_prediction_sees_what_training_saw_whatever_the_form(load, saved, writer):
    for seed in SEEDS[:10]:
        rng = np.random.default_rng([2, seed])
        columns = forms.random_table(rng)
        training = load(forms.as_parquet(columns, rng))
        x, _ = encoded(saved(writer(dict(reversed(columns.items())), rng)), training.schema)
        if len(x) > len(training.train.x):  # an empty row within the table is predicted too
            x = np.delete(x, np.abs(x[:-1] - training.train.x).sum(1).astype(bool).argmax(), 0)
        np.testing.assert_allclose(x, training.train.x, atol=1e-12)


@pytest.mark.parametrize("writer", [*TEXT_WRITERS, forms.as_arff])
def test_the_edges_of_blocks_change_nothing(load, monkeypatch, writer):
    monkeypatch.setattr(source, "BLOCK_BYTES", 701)
    for seed in SEEDS[:10]:
        rng = np.random.default_rng([3, seed])
        columns = forms.random_table(rng)
        check(load(writer(columns, rng)), columns)
