"""Finding the table in a text: its delimiter, its header and its rows."""

import gzip

import numpy as np
import pytest

from hme_cli.tables.formats import source
from tests.tables.samples import ROWS, A, B, Y, changed, cycle, is_clean, raw, said, table

HEADER, BODY = "a,b,y\n", table(header=False)
QUIET = {
    "comments above": "# made by hand, twice, today\n% and checked\n" + table(),
    "comments within": table().replace("\n", "\n# a remark\n", 3),
    "header as a comment": "# " + table(" "),
    "blank lines": "\n\n" + table().replace("\n", "\n\n  \n", 4) + "\n\n",
    "spaces after commas": table(", "),
    "spaces around semicolons": table(" ; "),
    "a delimiter ends each row": HEADER + BODY.replace("\n", ",\n"),
    "a delimiter ends the header": "a,b,y,\n" + BODY,
    "empty first column": "".join(f",{line}\n" for line in table().splitlines()),
    "tabs after commas": table(",\t"),
    "spaces, then a tab": table(" ", name=["\tx"] * ROWS),
    "Markdown": "```\n|a|b|y|\n|---|---:|---|\n"
    + "".join(f"| {line} |\n" for line in table(" | ", header=False).splitlines()),
    "mixed line endings": table().replace("\n", "\r\n", 5).replace("\n", "\r", 1),
    "the end mark of DOS": table() + "\x1a",
    "R's row names": '"a" "b" "y"\n' + table(" ", False, a=[f'"{n}" {a}' for n, a in enumerate(A)]),
}
NOTED = {
    "uneven tabs": (table("\t").replace("\t", "\t\t", 9), "use --delimiter tab"),
    "a title": ("Sales, by region\n\n" + table(), "skipped the text above line 3"),
    "a padded title": ("Sales,,\n,,\n" + table(), "skipped the text above line 3"),
    "details": ("Site,North\nOperator,7\n" + table(), "skipped the text above line 3"),
    "Excel's sep": ("sep=;\n" + table(";"), "skipped the text above line 2"),
    "groups of columns": ("in,in,out\n" + table(), "skipped the text above line 2"),
    "units": (HEADER + "mm,kg,s\n" + BODY, "skipped line 2 as units"),
    "one unit": (HEADER + ",$,\n" + BODY, "skipped line 2 as units"),
    "a total": (table() + f",{B.sum():.1f},{Y.sum():.4f}\n", "line 32: left out the last row"),
    "a mean": (table() + "Mean,5.1,4.9\n", "labelled 'Mean'"),
}


@pytest.mark.parametrize("name", QUIET)
def test_what_surrounds_the_cells_changes_nothing(load, name):
    training = load(QUIET[name])
    assert is_clean(training)
    assert not training.warnings


@pytest.mark.parametrize("name", NOTED)
def test_what_is_skipped_is_reported(load, name):
    text, note = NOTED[name]
    training = load(text)
    assert is_clean(training)
    assert note in said(training)


def test_aligned_names_may_hold_single_spaces(load):
    text = table("    ").replace("a    b", "arm length    leg length")
    assert is_clean(load(text), ["arm length", "leg length", "y"])


def test_numbers_may_be_names(load):
    assert is_clean(load("400,410,y\n" + BODY), ["400", "410", "y"])
    assert is_clean(load("2019,2020,2021\n" + BODY, "2021"), ["2019", "2020", "2021"])


def test_a_position_from_zero_is_not_taken_for_a_name(load, refusal):
    assert "its columns are named 1 to 3" in refusal("4.5,0,2\n" + BODY, "0")
    assert "was read as names. If it is data" in said(load("0,2,4.5\n" + BODY, "0"))


def test_a_first_row_that_counts_is_ambiguous(load):
    assert "--has-header" in said(load("0,1,2\n" + BODY, "2"))
    assert is_clean(load("0,1,2\n" + BODY, "2", has_header=True), "012")
    assert len(load("0,1,2\n" + BODY, "3", has_header=False).train.x) == ROWS + 1


def test_two_delimiters_that_both_fit_are_ambiguous(load):
    text = "".join(f"{side} {y:.4f}\n" for side, y in zip(cycle("up", "down"), Y, strict=True))
    assert "--delimiter settles it" in said(load(text.replace(".", ","), "2"))
    settled = load(text.replace(".", ","), "2", delimiter="space")
    np.testing.assert_allclose(raw(settled, "2"), Y)


def test_options_settle_the_layout(load):
    assert is_clean(load(table(":"), delimiter=":"))
    assert is_clean(load("1,2,3\n4,5,6\n" + BODY, "3", skip_lines=2), "123")


@pytest.mark.parametrize("block", [2**22, 97])
@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("1,2,3,4", "line 22: 4 fields where the table has 3"),
        ("1,2", "line 22: 2 fields"),
        ('1,"2,3', "line 22: a quoted cell is not closed"),
        ("1,two,3", "line 22: 'two' in column 'b' is not a number"),
        ("a,b,y", "line 22: 'y' in column 'y' is not a number. The header seems to be repeated"),
    ],
)
def test_a_bad_line_is_named(refusal, monkeypatch, block, line, fault):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    lines = table().splitlines()
    assert fault in refusal("\r\n".join([*lines[:20], "", line, *lines[20:]]))


def test_line_numbers_count_the_breaks_within_quotes(refusal):
    text = table(note=changed(cycle("u", "v"), {0: '"two\nlines"'}), b=changed(B, {5: "oops"}))
    assert "line 8: 'oops'" in refusal(text)


@pytest.mark.parametrize(
    ("cell", "level"),
    [('"u, v"', "u, v"), ('"""u"",v"', '"u",v'), ('5" pipe', '5" pipe'), (' "u,v" ', "u,v")],
)
def test_quotes(load, cell, level):
    training = load(table(c=cycle(cell, "z")))
    assert [feature.level for feature in training.schema.features[2:]] == [level, "z"]


def test_decimal_commas_in_unquoted_csv_are_refused(refusal):
    assert "line 2: 6 fields" in refusal(table().replace(".", ","))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER, "a header but no rows"),
        ('[{"a": 1, "y": 2}]', "JSON"),
        ("<!DOCTYPE html><table>", "HTML"),
        (bytes(range(256)) * 9, "binary data"),
        (gzip.compress(table().encode())[:-20], "damaged or truncated"),
        (b"PAR1\x15\x04" + bytes(50), "damaged or truncated"),
        (b"PK\x03\x04" + bytes(50), "not a readable workbook"),
        ("@relation r\n@attribute y real\n@data\n{0 1}\n", "line 4: sparse ARFF"),
        ("a,a ,y\n" + BODY, "duplicate column name 'a', in columns 1 and 2"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isalpha() else "",
)
def test_what_is_no_table_is_refused(refusal, content, cause):
    assert cause in refusal(content)


def test_a_missing_file_suggests_its_neighbour(refusal, saved):
    assert "Did you mean 'table.csv'?" in refusal(saved(table()).with_name("tabel.csv"))
