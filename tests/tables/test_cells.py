"""How numbers, missing values and letters are spelt."""

import numpy as np
import pytest

from tests.tables.samples import ROWS, A, B, changed, cycle, raw, said, table


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1e-4", "+2.", ".5", "1D3", "−3"], [1e-4, 2, 0.5, 1000, -3]),
        (["1,234.5", "12,34,567", "7"], [1234.5, 1234567, 7]),
        (["1.234,5", "1.000", "2,5e3"], [1234.5, 1000, 2500]),
        (["1 234,5", "1\u202f000", "1'000"], [1234.5, 1000, 1000]),
        (["$1,200.50", "-$3", "4"], [1200.5, -3, 4]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["12.5%", "-3 %"], [0.125, -0.03]),
        (["(1.5)", "2", "($3.25)"], [-1.5, 2, -3.25]),
        (["1.5-", "2"], [-1.5, 2]),
        (['="007"', '="1.5"'], [7, 1.5]),
    ],
)
def test_spellings_of_numbers(load, cells, values):
    training = load(table("\t", b=cycle(*cells)))
    np.testing.assert_allclose(raw(training, "b"), cycle(*values), atol=1e-9)


def test_a_notation_is_reported(load):
    assert "'12%' in column 'b' as numbers (0.12)" in said(load(table(b=cycle("12%", "7%"))))


@pytest.mark.parametrize(
    ("column", "cell"),
    [(B, "12%"), (B, "2,5"), (B, "<0.5"), (B, "#DIV/0!"), (-B, "(3)"), (cycle(1, 2), "l")],
)
def test_a_stray_cell_is_named_and_never_makes_categories(refusal, column, cell):
    message = refusal(table(";", b=changed(column, {4: cell})))
    assert f"line 6: {cell!r} in column 'b' is not a number" in message


def test_currencies_are_not_mixed(load):
    training = load(table(b=[f"{sign}{a}" for sign, a in zip(cycle("$", "€"), A, strict=True)]))
    assert "Left out 'b': numbers mixed with text or units" in said(training)


def test_numbers_with_units_are_never_levels(load, refusal):
    text = table(b=[f"{a} mm" for a in A])
    assert "Left out 'b': numbers mixed with text or units" in said(load(text))
    assert f"line 2: '{A[0]} mm'" in refusal(text, inputs=["a", "b"])


def test_other_columns_settle_an_ambiguous_mark(load):
    points = table(";", b=cycle("1_234", "5_678"))
    assert raw(load(points.replace("_", ",")), "b")[0] == pytest.approx(1234)
    assert raw(load(points.replace("_", ".")), "b")[0] == pytest.approx(1.234)
    commas = points.replace(".", ",")
    assert raw(load(commas.replace("_", ",")), "b")[0] == pytest.approx(1.234)
    assert raw(load(commas.replace("_", ".")), "b")[0] == pytest.approx(1234)


def test_a_mark_that_nothing_settles_is_reported(load):
    text = table(";", a=None, b=cycle("1,234", "5,678"), y=cycle(3, 9, 4))
    assert "'1,234' in column 'b' is ambiguous, and was read as 1.234" in said(load(text))
    settled = load(text, decimal=".")
    assert raw(settled, "b")[0] == pytest.approx(1234)
    assert "ambiguous" not in said(settled)


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "NaN", "NULL", "None", "?", "-", "\\N"])
def test_usual_markers_are_missing(load, cell):
    training = load(table(b=changed(B, {3: cell})))
    assert raw(training, "b")[3] == pytest.approx(np.delete(B, 3).mean())
    assert "Filled 1 missing cell of 'b'" in said(training)


@pytest.mark.parametrize(
    ("cell", "marker"), [("-200.0", "-200"), ("n.d.", "n.d."), ("inf", "inf"), ("9,999", "9,999")]
)
def test_declared_markers_are_missing(load, cell, marker):
    training = load(table(";", b=changed(B, {3: cell, 4: 9.999})), missing_values=[marker])
    assert "Filled 1 missing cell of 'b'" in said(training)
    assert raw(training, "b")[4] == pytest.approx(9.999)


def test_a_marker_with_a_comma_is_missing_under_either_mark(load):
    text = table(";", b=changed(B, {3: "9.999"})).replace(".", ",")
    assert "Filled 1 missing cell" in said(load(text, decimal=",", missing_values=["9,999"]))


@pytest.mark.parametrize("marker", [-200, -999, 9999])
def test_an_undeclared_marker_gets_a_warning(load, marker):
    assert f"--missing={marker}" in said(load(table(b=changed(B, {3: marker, 9: marker}))))


def test_a_marker_that_recurs_need_not_be_far_from_the_values(load):
    cells = changed(np.linspace(-500, 2000, ROWS), dict.fromkeys([3, 5, 8], -999))
    assert "--missing=-999" in said(load(table(b=cells)))


def test_a_round_number_among_its_like_is_no_marker(load):
    assert not load(table(b=np.linspace(-200, 90, ROWS))).warnings


@pytest.mark.parametrize("column", ["b", "y"])
@pytest.mark.parametrize(("cell", "fault"), [("-Inf", "infinite"), ("1e200", "beyond the limit")])
def test_infinite_values_are_refused(refusal, column, cell, fault):
    message = refusal(table(**{column: changed(B, {2: cell})}))
    assert "line 4" in message
    assert f"column {column!r} is {fault}" in message


@pytest.mark.parametrize(
    ("encoding", "levels"),
    [
        ("cp1252", ("Köln", "Zürich")),
        ("cp1251", ("Москва", "Новосибирск")),
        ("cp932", ("おおさか", "東京タワー")),
    ],
)
def test_a_code_page_is_guessed_aloud(load, encoding, levels):
    training = load(table(b=cycle(*levels)).encode(encoding))
    assert tuple(feature.level for feature in training.schema.features[1:]) == levels
    assert f"read as {encoding}" in said(training)
    assert "--encoding" in said(training)


def test_a_name_or_an_option_settles_the_code_page(load):
    content = table(b=cycle("Łódź", "Kraków")).replace("y", "długość", 1).encode("cp1250")
    assert load(content, "długość").schema.features[-1].level == "Łódź"
    assert not load(content, "długość", encoding="cp1250").warnings


def test_a_stray_byte_in_utf8_is_named(refusal):
    content = table(b=changed(cycle("Köln", "Genève"), {7: "@"})).encode().replace(b"@", b"\xe9")
    assert "line 9: the text is not valid utf-8" in refusal(content)


def test_full_width_digits(load):
    assert raw(load(table(b=changed(B, {0: "－５．２５"}))), "b")[0] == pytest.approx(-5.25)
