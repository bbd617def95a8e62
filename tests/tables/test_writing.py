"""Users' text stays text in the CSV that we write."""

import csv
import io

import numpy as np
import pytest

from hme_cli.tables.writing import write_csv


def written(columns):
    stream = io.BytesIO()
    write_csv(stream, columns)
    return list(csv.reader(io.StringIO(stream.getvalue().decode(), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =A1", "\t=A1"])
def test_a_formula_is_made_inert(text):
    assert written({text: [text]}) == [[f"'{text}"], [f"'{text}"]]


@pytest.mark.parametrize("text", ["-1", "+1", "-1.5e-3", "-", 'a,"b"', "two\nlines", "[red]", "é"])
def test_other_text_is_unchanged(text):
    assert written({text: np.array([text])}) == [[text], [text]]


def test_escape_codes_are_spelt_out():
    assert written({"\x1b[31mred": ["\x9b2J"]}) == [["\\x1b[31mred"], ["\\x9b2J"]]


def test_numbers_keep_every_digit_and_nan_is_empty():
    values = np.array([-1 / 3, 1e-300, 1e9 + 1e-6, np.nan])
    _, *rows = written({"v": values})
    assert [float(row[0]) for row in rows[:3]] == list(values[:3])
    assert rows[3] == [""]
