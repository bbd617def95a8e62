import gzip

import numpy as np
import pytest

from hme_cli import limits
from hme_cli.tables.formats import source, workbook
from hme_cli.tables.text import charsets
from tests.tables.forms import as_xlsx
from tests.tables.samples import A, B, Y, changed, cycle, table


def long_table(**columns):
    rows = len(next(iter(columns.values())))
    return table(**{"a": np.resize(A, rows), "b": None, "y": np.resize(Y, rows)} | columns)


def test_columns(refusal):
    row = ",".join(["1"] * (limits.MAX_COLUMNS + 1)) + "\n"
    assert "10,001 columns; the limit is 10,000" in refusal(row * 3, "1")


def test_levels(refusal):
    text = long_table(c=[f"k{n}" for n in range(limits.MAX_LEVELS + 1)])
    assert "1,001 levels; the limit is 1,000" in refusal(text, categorical=["c"])


def test_features(refusal):
    text = long_table(**{name: range(700) for name in "cde"})
    assert "the limit is 2,000" in refusal(text, categorical=list("cde"))


def test_classes(refusal):
    text = long_table(y=range(limits.MAX_CLASSES + 1))
    assert "257 classes; the limit is 256" in refusal(text, task="classification")


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("size", [limits.MAX_CELL_BYTES + 1, 3 * limits.MAX_CELL_BYTES])
def test_cell_size(refusal, quote, size):
    text = table(c=changed(cycle("u"), {8: quote + "w" * size + quote}))
    assert "line 10: a cell exceeds the limit" in refusal(text)


def test_line_size(refusal, monkeypatch):
    monkeypatch.setattr(charsets, "MAX_LINE_BYTES", 1000)
    assert "a line beyond the limit" in refusal("1," * 1000)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_file_size_is_counted_unpacked(refusal, monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_TABLE_BYTES", 5000)
    assert "exceeds the limit of 5,000 bytes" in refusal(pack(b"a,y\n" + b"1,2\n" * 5000))


def test_workbook_size_is_counted_unpacked(refusal, monkeypatch):
    content = as_xlsx({"a": list(B), "y": list(Y)}, np.random.default_rng(0))
    monkeypatch.setattr(workbook, "MAX_WORKBOOK_BYTES", len(content) + 1)
    assert "unpacks to more than the limit" in refusal(content)
