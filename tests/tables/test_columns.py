"""Which columns are used, and how each is encoded."""

import numpy as np
import pytest
from scipy import stats

from tests.tables.samples import ROWS, A, B, Y, changed, cycle, is_clean, raw, said, table

SHUFFLED = np.random.default_rng(0).permutation(ROWS) * 3
DATES = [f"2024-03-{day + 1:02}" for day in range(ROWS)]
UNUSABLE = {
    "": (SHUFFLED % 7, "row numbers"),
    "Unnamed: 0": (SHUFFLED, "row numbers"),
    "case": (range(1, ROWS + 1), "row numbers"),
    "customer_id": (SHUFFLED + 1000, "an identifier"),
    "code": ([f"K-{n}x" for n in SHUFFLED], "free text or identifiers"),
    "when": (DATES, "dates or times"),
    "sold": (cycle("31/01/2024", "1/2/2024"), "dates or times"),
    "clock": (cycle("18:00", "9:30:15"), "dates or times"),
    "date": (SHUFFLED + 45_000, "dates or times"),
    "same": (cycle(7), "constant"),
    "kind": (cycle("x"), "constant"),
    "blank": (cycle("", "NA"), "empty"),
}


def with_first(name, cells):
    lines = zip([name, *cells], table().splitlines(), strict=True)
    return "".join(f"{cell},{line}\n" for cell, line in lines)


@pytest.mark.parametrize("name", UNUSABLE)
def test_unusable_columns_are_left_out_with_a_note(load, name):
    cells, reason = UNUSABLE[name]
    training = load(with_first(name, cells))
    assert is_clean(training)
    assert f"Left out {name or '1'!r}: {reason}" in said(training)


@pytest.mark.parametrize("name", ["case", "customer_id", "code", "when", "clock", "same"])
def test_they_are_used_if_asked_for(load, name):
    training = load(with_first(name, UNUSABLE[name][0]), inputs=[name, "a"])
    assert training.schema.inputs == (name, "a")
    assert np.isfinite(training.train.x).all()


def test_a_date_that_is_asked_for_counts_days(load):
    training = load(
        table(b=changed(DATES, {1: "1970-01-02 06:00", 2: "NA"})), inputs=["b"], adapt=False
    )
    assert raw(training, "b")[:2] == pytest.approx([19783, 1.25])


@pytest.mark.parametrize(("name", "cells"), [("day", range(ROWS)), ("NO", SHUFFLED)])
def test_measurements_are_not_taken_for_row_numbers(load, name, cells):
    assert load(with_first(name, cells)).schema.inputs == (name, "a", "b")


def test_a_count_that_is_the_only_input_stays(load):
    assert load(table(a=range(ROWS), b=None)).schema.inputs == ("a",)


def test_names_match_despite_case_and_spaces(load):
    text = table().replace("a,b,y", " Arm Length ,b,Y\xa0")
    training = load(text, inputs=["arm_length", "B"])
    assert is_clean(training, ["Arm Length", "b", "Y"])


def test_an_exact_name_wins_and_a_loose_one_must_be_unique(load, refusal):
    text = table().replace("a,b", "Size,SIZE")
    assert load(text, inputs=["SIZE"]).schema.inputs == ("SIZE",)
    assert "ambiguous between the columns 'Size', 'SIZE'" in refusal(text, inputs=["size"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"targets": "hieght"}, "no column 'hieght' (data.targets). Did you mean 'height'?"),
        ({"targets": []}, "Name the column to predict with --target"),
        ({"inputs": ["a", "A"]}, "duplicate"),
        ({"inputs": ["a", "y"]}, "in both data.targets and data.inputs"),
        ({"inputs": ["a"], "gate_inputs": ["b"]}, "do not include 'b'"),
        ({"train_rows": [0, 31]}, "has only 30 rows"),
    ],
)
def test_settings_that_do_not_fit_the_table(refusal, options, cause):
    assert cause in refusal(table(height=A * B), **options)


def test_inputs_and_targets_are_standardised(load):
    train = load(table()).train
    columns = np.column_stack([A, B, Y])
    expected = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    np.testing.assert_allclose(
        np.column_stack([train.x[:, 1:], stats.zscore(train.t)]), expected, atol=1e-12
    )
    assert (train.x[:, 0] == 1).all()


def test_categories_get_a_feature_per_level(load):
    cells = cycle("red", " green ", "None", "red")
    training = load(table(b=cells))
    assert [f.level for f in training.schema.features[1:]] == ["None", "green", "red"]
    np.testing.assert_allclose(raw(training, "b=red"), np.equal(cells, "red"), atol=1e-12)


def test_levels_of_which_some_are_numbers(load):
    schema = load(table(b=cycle(2, 4, "more"))).schema
    assert [feature.level for feature in schema.features[1:]] == ["2", "4", "more"]


def test_numbers_declared_as_categories(load):
    schema = load(table(b=cycle(10, 2, "2.0", 1)), categorical=["b"]).schema
    assert [feature.level for feature in schema.features[1:]] == ["1", "2", "10"]


def test_levels_that_look_alike_get_a_warning(load):
    assert "'Male', 'male' in column 'b' look alike" in said(load(table(b=cycle("male", "Male"))))


@pytest.mark.parametrize(("gaps", "indicators"), [(4, []), (5, ["a"])])
def test_an_indicator_marks_missing_cells_if_they_are_many(load, gaps, indicators):
    holes = dict.fromkeys(range(gaps), "")
    training = load(table(a=changed(A, holes), b=changed(B, holes)))
    assert [f.column for f in training.schema.features if f.kind == "missing"] == indicators
    assert raw(training, "b")[0] == pytest.approx(B[gaps:].mean())


def test_gates_and_experts_see_their_own_inputs(load):
    text = table(c=cycle("u", "v", "w"), d=A * B)
    both = load(text, gate_inputs=["c"], expert_inputs=["a"]).schema
    assert [both.features[at - 1].name for at in both.gate_entries[1:]] == ["c=u", "c=v", "c=w"]
    assert [both.features[at - 1].name for at in both.expert_entries[1:]] == ["a"]
    assert both.inputs == ("c", "a")
    one = load(text, gate_inputs=["b"]).schema
    assert (one.gate_entries, one.expert_entries) == ((0, 2), tuple(range(7)))


def test_test_rows_are_scaled_as_the_training_rows(load, saved):
    split = load(table(), train_rows=[0, 20], test_rows=[20, 30])
    np.testing.assert_allclose(split.test.t[:, 0], Y[20:])
    other = saved(table(";", a=None, A=A), "other.csv")
    apart = load(table(), train_rows=[0, 20], test=other, test_rows=[20, 30])
    np.testing.assert_array_equal(apart.test.x, split.test.x)
    assert "overlaps the training rows" in said(load(table(), test_rows=[20, 30]))
