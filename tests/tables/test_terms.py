"""Terms among the inputs, tables with no inputs, and several targets in one flag."""

import numpy as np
import pytest

from hme_cli.errors import InputError
from tests.tables.samples import ROWS, A, B, changed, cycle, encoded, raw, said, table

KINDS = np.array(cycle("u", "v", "w"))


def seen(schema, entries="expert_entries"):
    return [schema.features[entry - 1].name for entry in getattr(schema, entries)[1:]]


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("log(a)", np.log(A)),
        ("ln( A + 1.5 )", np.log(A + 1.5)),
        ("sqrt(a)", np.sqrt(A)),
        ("a^2", A**2),
        ("I(a^3)", A**3),
        ("a**-1", 1 / A),
        ("(a-5)^2", (A - 5) ** 2),
        ("log(a)^2", np.log(A) ** 2),
        ("a:b", A * B),
        ("a^2 : log(b)", A**2 * np.log(B)),
    ],
)
def test_a_term_is_made_from_the_raw_table(load, saved, term, values):
    training = load(table(), inputs=["b", term])
    assert seen(training.schema) == ["b", term]
    assert training.schema.inputs == ("b", "a")
    np.testing.assert_allclose(raw(training, term), values, atol=1e-9)
    x, _ = encoded(saved(table(y=None)), training.schema)
    np.testing.assert_array_equal(x, training.train.x)


def test_a_column_of_that_very_name_wins(load):
    text = table(**{"log(a)": B + 1, "t:x": A + 1})
    training = load(text, inputs=["log(a)", "t:x:b", "t:x^2"])
    np.testing.assert_allclose(raw(training, "log(a)"), B + 1)
    np.testing.assert_allclose(raw(training, "t:x:b"), (A + 1) * B)
    np.testing.assert_allclose(raw(training, "t:x^2"), (A + 1) ** 2)


def test_a_term_for_the_experts_is_not_shown_to_the_gates(load):
    schema = load(table(), expert_inputs=["a", "a^2"]).schema
    assert (seen(schema), seen(schema, "gate_entries")) == (["a", "a^2"], ["a", "b"])
    schema = load(table(), inputs=["a:b", "a"], gate_inputs=["b : a"]).schema
    assert (seen(schema), seen(schema, "gate_entries")) == (["a", "a:b"], ["a:b"])


def test_a_product_with_a_category_has_a_slope_for_each_level(load, saved):
    training = load(table(c=KINDS), inputs=["a:c"])
    assert seen(training.schema) == ["a:c=u", "a:c=v", "a:c=w"]
    np.testing.assert_allclose(raw(training, "a:c=v"), A * (KINDS == "v"), atol=1e-12)
    x, notes = encoded(saved("a,c\n5,new\n"), training.schema)
    assert not x[0, list(training.schema.expert_entries[1:])].any()
    assert "unseen in training" in notes


def test_the_first_of_two_levels_is_implied_as_in_r(load):
    text = table(c=cycle("u", "v"), d=cycle("p", "p", "q"))
    assert seen(load(text, inputs=["a:c"]).schema) == ["a:c=u", "a:c=v"]
    assert seen(load(text, inputs=["a", "a:c"]).schema) == ["a", "a:c=v"]
    assert seen(load(text, inputs=["c", "d", "c:d"]).schema) == ["c=v", "d=q", "c:d=v:q"]


def test_a_missing_cell_gives_the_terms_mean_and_an_indicator(load):
    training = load(table(a=changed(A, dict.fromkeys(range(5), ""))), inputs=["log(a)"])
    assert seen(training.schema) == ["a missing", "log(a)"]
    np.testing.assert_allclose(raw(training, "log(a)")[:5], np.log(A[5:]).mean())


@pytest.mark.parametrize(
    ("term", "cell"), [("log(a)", 0), ("log(a)", -1), ("sqrt(a)", -1), ("a^-1", 0), ("a^9", 1e20)]
)
def test_a_value_that_a_term_cannot_take_is_named(load, refusal, saved, term, cell):
    bad = table(a=changed(A, {3: cell}))
    with pytest.raises(InputError) as at_prediction:
        encoded(saved(bad, "new.csv"), load(table(), inputs=[term]).schema)
    for message in (str(at_prediction.value), refusal(bad, inputs=[term], adapt=False)):
        assert "line 5" in message
        assert "column 'a'" in message


@pytest.mark.parametrize(
    ("terms", "fault"),
    [
        (["log(hieght)"], "no column 'hieght' (in the term 'log(hieght)' of data.inputs). Did you"),
        (["exp(a)"], "A term is log(a)"),
        (["a*b"], "such as a:b"),
        (["a:"], "cannot read the term 'a:'"),
        (["__import__('os').getcwd()"], "A term is"),
        (["log(c)"], "column 'c' holds categories"),
        (["a:y"], "which is in data.targets"),
        (["a:b", "b:a"], "duplicate"),
        ([":".join("a" * 9)], "over 8 factors"),
    ],
)
def test_a_bad_term(refusal, terms, fault):
    assert fault in refusal(table(c=KINDS, height=A * B), inputs=terms)


def test_terms_find_their_columns_without_a_header(load):
    training = load(table(header=False), "3", inputs=["1:2"])
    np.testing.assert_allclose(raw(training, "1:2"), A * B)


@pytest.mark.parametrize(
    ("text", "exclude"),
    [(table(a=None, b=None), []), (table(), ["a", "b"]), (table(a=None, b=None, id=range(30)), [])],
)
def test_a_table_with_no_inputs(load, saved, text, exclude):
    training = load(text, exclude=exclude)
    assert training.schema.features == ()
    assert "30 rows and 0 inputs" in said(training)
    for x in (training.train.x, encoded(saved(text), training.schema)[0]):
        np.testing.assert_array_equal(x, np.ones((ROWS, 1)))


def test_unusable_columns_do_not_silently_leave_no_inputs(refusal):
    assert "no usable input" in refusal(table(a=[f"{n} mm" for n in A], b=None))


def test_targets_may_be_joined_by_commas(load):
    def targets(text, name):
        return [target.column for target in load(text, name).schema.targets]

    assert targets(table(), "y, B") == ["y", "b"]
    assert targets(table(header=False), "3,2") == ["3", "2"]
    assert targets(table(";", **{"y,b": A * B}), "y,b") == ["y,b"]
