"""Reading rows to predict, through a schema that training fitted."""

import numpy as np
import polars as pl
import pytest

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.tables.cells.levels import LevelMatcher
from hme_cli.tables.features.companions import GroupIndex
from hme_cli.tables.formats import source
from hme_cli.tables.inputs import read_inputs
from tests.tables.samples import ROWS, A, cycle, encoded, table


@pytest.fixture
def training(load):
    return load(table(c=cycle("Red", "Green", "Blue")), missing_values=[-200])


def test_columns_are_found_by_name(training, saved):
    text = table(";", a=None, y=None, extra=cycle("?!"), C=cycle("Red", "Green", "Blue"), A=A)
    x, notes = encoded(saved(text), training.schema)
    np.testing.assert_array_equal(x, training.train.x)
    assert not notes


def test_every_missing_column_is_named(training, saved):
    with pytest.raises(InputError, match="no column 'a', 'c'"):
        encoded(saved("b,y\n1,2\n"), training.schema)


def test_missing_cells_and_unseen_levels_are_neutral(training, saved):
    x, notes = encoded(saved("a,b,c\nNA,-200,Pink\n,,\n5,5,red\n"), training.schema)
    np.testing.assert_array_equal(x[:2, 1:], 0)
    np.testing.assert_array_equal(x[2, 3:], training.train.x[0, 3:])
    assert "took 5 missing cells as unknown" in notes
    assert "unseen in training, such as 'Pink'" in notes
    assert "read 'red' as 'Red'" in notes


def test_text_in_a_numeric_column_is_named(training, saved):
    with pytest.raises(InputError, match="line 2: 'five' in column 'b'"):
        encoded(saved("a,b,c\n1,five,Red\n"), training.schema)


def test_a_value_far_outside_the_training_range_gets_a_warning(training, saved):
    assert "1 value far outside" in encoded(saved("a,b,c\n5,900,Red\n"), training.schema)[1]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a\n1,5\n2,25\n", [1.5, 2.25]),
        ("a\n1\n\n3\n\n", [1, A.mean(), 3]),
        ('a\n1\n""\n', [1, A.mean()]),
        ("a,k\n1,u\n,\n,\n", [1]),
        ("a,k\n1,u\n,\n", [1, A.mean()]),
        ("a\n4", [4]),
    ],
)
def test_one_row_out_per_row_in(load, saved, text, values):
    schema = load(table(b=None)).schema
    x, _ = encoded(saved(text), schema)
    np.testing.assert_allclose(x[:, 1] * A.std() + A.mean(), values)


def test_empty_rows_of_parquet_are_rows(load, tmp_path):
    pl.DataFrame({"a": [1.0, None, None], "b": [2, None, None]}).write_parquet(tmp_path / "in")
    assert len(encoded(tmp_path / "in", load(table()).schema)[0]) == 3


def test_without_a_header_the_target_may_be_there_or_not(load, saved):
    training = load(table(header=False), "1")
    for text in (table(header=False), table(header=False, a=None)):
        x, notes = encoded(saved(text), training.schema)
        np.testing.assert_array_equal(x, training.train.x)
        assert "has no header" in notes


def test_rows_arrive_in_batches_with_their_kept_cells(load, saved, monkeypatch):
    schema = load(table()).schema
    monkeypatch.setattr(source, "BLOCK_BYTES", 200)
    path = saved(table(id=[f"{n:03}" for n in range(ROWS)]))
    batches = list(read_inputs(str(path), schema, DataSettings(), print, keep=["ID"]))
    assert len(batches) > 1
    assert [cell for b in batches for cell in b.kept["ID"]] == [f"{n:03}" for n in range(ROWS)]


def test_a_space_that_does_not_break_is_a_space(load):
    towns = cycle("New York", "New\xa0York", "Oslo")
    schema = load(table(c=towns, g=towns), groups="g").schema
    assert [feature.level for feature in schema.features[2:]] == ["New York", "Oslo"]
    assert schema.group_labels == ("New York", "Oslo")
    apart = ["New York", "New\xa0York"]  # as the first release stored them
    assert LevelMatcher(apart).codes(pl.Series(apart)).tolist() == [0, 1]
    assert GroupIndex(tuple(apart)).of(pl.Series(apart)).tolist() == [0, 1]
