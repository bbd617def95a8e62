"""ARFF, as Weka reads it."""

import numpy as np
import pytest

from hme_cli.config.data import DataSettings
from hme_cli.tables.training import reread
from tests.tables.samples import ROWS, A, B, changed, cycle, encoded, is_clean, raw, said, table


def arff(delimiter=",", ends=("",), kinds=None, **changes):
    header, *rows = table(delimiter, **changes).splitlines()
    kinds = dict.fromkeys(header.split(delimiter), "numeric") | (kinds or {})
    declared = [f"@attribute\t{name}\t{kind} % it's {name}" for name, kind in kinds.items()]
    rows = [row + end for row, end in zip(rows, cycle(*ends), strict=True)]
    return "\n".join(["% first", "@relation r % a name", *declared, "@data % rows", *rows, ""])


@pytest.mark.parametrize("delimiter", [",", "\t", " ", " ,\t"])
@pytest.mark.parametrize("end", ["", ",", " % it's 1, 2 {3}", "%", ", {1}", "\t{ 1 } % one"])
def test_separators_and_comments(load, delimiter, end):
    training = load(arff(delimiter, (end, "")))
    assert is_clean(training)
    assert (training.train.weights == 1).all()
    assert "Weighted" not in said(training)


def test_tabs_and_commas_in_one_row(load):
    assert is_clean(load(arff(b=[f"{b}\t" for b in B]).replace("\t,", "\t")))


def test_quotes_keep_what_would_be_syntax(load):
    cells = [
        "'5% off'",
        '"a, b"',
        r"'it\'s'",
        "'?'",
        "'{2}'",
        r"'u\tv'",
        "O'Brien",
        "New York",
        "?",
    ]
    kinds = {"y": f"{{{','.join(cells[:-1])}}}"}
    training = load(arff(ends=("", " % it's so"), kinds=kinds, y=cycle(*cells)))
    expected = {"5% off", "a, b", "it's", "?", "{2}", "u\tv", "O'Brien", "New York"}
    assert set(training.schema.classes) == expected
    assert "Dropped 3 rows" in said(training)


def test_a_quoted_comma_among_spaces_and_an_empty_cell_among_commas(load):
    kinds = {"y": "{'u, v',w}"}
    assert load(arff(" ", kinds=kinds, b=None, y=cycle("'u, v'", "w"))).schema.classes[0] == "u, v"
    training = load(arff(kinds=kinds, b=changed(B, {0: ""}), y=cycle("New York", "w")))
    assert training.schema.classes == ("New York", "w")


def test_rows_have_their_weights(load, saved):
    path = saved(arff(ends=(",{2}", "", " {0.5}", ",{0}"), w=cycle(3)))
    expected = np.array([weight for weight in cycle(2, 1, 0.5, 0) if weight])
    training = load(path, missing_values=["2"])
    assert "Weighted the rows" in said(training)
    np.testing.assert_array_equal(training.train.weights, expected)
    again = reread(DataSettings(train=str(path)), training.schema)
    np.testing.assert_array_equal(again.train.weights, expected)
    np.testing.assert_array_equal(load(path, weights="w").train.weights, 3 * expected)
    assert load(path, rescale_weights=True).train.weights.mean() == pytest.approx(1)
    assert len(encoded(path, training.schema)[0]) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (arff(ends=("", ",{-1}")), "line 8: the row's weight, '-1'"),
        (arff(ends=("", ",{heavy}")), "line 8: the row's weight, 'heavy'"),
        (arff(ends=("", ",1")), "line 8: 4 fields"),
        (arff("\t", ends=("", "\t1")), "line 8: 4 fields"),
        (arff(kinds={"y": "{5%,9%}"}, y=cycle("5%", "9%")), "line 5: the list of categories"),
    ],
    ids=range(5),
)
def test_a_fault_is_named_by_its_line(refusal, content, message):
    assert message in refusal(content)


@pytest.mark.parametrize(
    ("kind", "cell", "days"),
    [
        ("date", "1970-02-03T12:00:00", 33.5),
        ('DATE "yyyy-MM-dd HH:mm:ss"', '"1970-02-03 06:00:00"', 33.25),
        ("date dd/MM/yyyy", "03/02/1970", 33),
        ("date MM/dd/yy", "03/02/70", 60),
        ("date yyyy-dd-MM", "1970-03-02", 33),
        ("date yyyyMMdd", "19700203", 33),
        ("date yyyy-MM", "1970-02", 31),
        ("date 'd MMM yyyy h:mm a'", "'3 Feb 1970 6:00 PM'", 33.75),
        ("date \"yyyy.MM.dd'T'HH:mmZ\"", "1970.02.03T13:00+0100", 33.5),
    ],
)
def test_a_date_is_read_by_its_pattern(load, saved, kind, cell, days):
    path = saved(arff(kinds={"d": kind}, d=cycle(cell, cell.replace("70", "71"), "?")))
    assert is_clean(load(path))
    training = load(path, inputs=["d"])
    assert raw(training, "d")[:3] == pytest.approx([days, days + 365, days + 182.5])
    np.testing.assert_array_equal(encoded(path, training.schema)[0], training.train.x)


def test_a_wrong_date_matters_only_if_it_is_used(load, refusal):
    dates = changed([f"{day + 1}/01/2024" for day in range(ROWS)], {2: "31/02/2024"})
    content = arff(kinds={"d": "date dd/MM/yyyy"}, d=dates)
    assert is_clean(load(content))
    assert "line 10: '31/02/2024' in column 'd' is not a date" in refusal(content, inputs=["d"])


@pytest.mark.parametrize(
    ("pattern", "cells"),
    [("yyyyMMdd", (20240131, 20240301)), ("yyyy", (2001, 2002)), ("d/M/yy", ("1/2/03", "2/2/03"))],
)
def test_a_model_fitted_to_dates_as_written_goes_on_reading_them_so(load, saved, pattern, cells):
    training = load(table(d=cycle(*cells)), inputs=["d"])
    path = saved(arff(kinds={"d": f"date {pattern}"}, d=cycle(*cells)))
    np.testing.assert_array_equal(encoded(path, training.schema)[0], training.train.x)


def test_a_relational_attribute_is_one_column(load):
    kinds = {"bag": "relational\n@attribute inner numeric\n@end bag"}
    assert is_clean(load(arff(kinds=kinds, bag=[rf"'{a}\n1'" for a in A])))
