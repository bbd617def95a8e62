"""Which entries of x the shared inputs give to experts and to gates."""

import pytest

from tests.tables.samples import ROWS, A, changed, cycle, said, table

KINDS = cycle("u", "v", "w")


def names(schema, entries):
    return [schema.features[entry - 1].name for entry in entries if entry]


@pytest.mark.parametrize(
    ("options", "shared", "own", "gates"),
    [
        ({"shared_inputs": "a"}, "a", "b c=v", "b c=v"),
        ({"shared_inputs": "a", "inputs": "b"}, "a", "b", "b"),
        ({"shared_inputs": "a", "inputs": ["a", "b"]}, "a", "b", "a b"),
        ({"shared_inputs": "a", "gate_inputs": "a"}, "a", "b c=v", "a"),
        ({"shared_inputs": "a", "inputs": "b", "gate_inputs": "a"}, "a", "b", "a"),
        ({"shared_inputs": "a", "expert_inputs": ["a", "b"]}, "a", "b", "a b c=v"),
        ({"shared_inputs": "c", "gate_inputs": "a", "expert_inputs": "b"}, "c=v", "b", "a"),
        ({"shared_inputs": "log(a)"}, "log(a)", "b c=v", "b c=v"),
        ({"shared_inputs": ["c", "a:c"]}, "c=v a:c=v", "a b", "a b"),
        ({"shared_inputs": ["a", "b", "c"]}, "a b c=v", "", ""),
    ],
)
def test_experts_always_see_them_and_gates_only_if_listed(load, options, shared, own, gates):
    schema = load(table(c=cycle("u", "v")), **options).schema
    assert names(schema, schema.shared_entries) == shared.split()
    assert {*names(schema, schema.expert_entries)} == {*shared.split(), *own.split()}
    assert {*names(schema, schema.gate_entries)} == {*gates.split()}


def test_levels_and_the_missing_flag_are_shared_and_nothing_is_optional(load):
    gappy = changed(KINDS, dict.fromkeys(range(6), ""))
    training = load(table(a=10**A, c=gappy), shared_inputs=["a", "c"])
    schema = training.schema
    assert names(schema, schema.shared_entries) == ["a", "c=u", "c=v", "c=w", "c missing"]
    assert [feature.name for feature in schema.features if feature.optional] == ["b"]
    assert "Shared by all experts: 'a', 'c'" in said(training)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared_inputs": "aa"}, "data.shared_inputs"),
        ({"shared_inputs": "k"}, "the shared input 'k' is the same in every training row"),
        ({"shared_inputs": "k^2"}, "the shared input 'k^2' is the same in every training row"),
        ({"shared_inputs": "y"}, "both data.targets and data.shared_inputs"),
        ({"shared_inputs": "y^2"}, "is made from 'y'"),
        ({"shared_inputs": "a", "exclude": "a"}, "both data.exclude and data.shared_inputs"),
        ({"shared_inputs": "a", "weights": "a"}, "both data.weights and data.shared_inputs"),
        ({"shared_inputs": "c", "groups": "c"}, "both data.groups and data.shared_inputs"),
    ],
)
def test_what_cannot_be_shared_is_refused(refusal, options, message):
    assert message in refusal(table(c=KINDS, k=[3] * ROWS), **options)


def test_shared_levels_have_one_scale_however_rare_or_many(load):
    labels = [f"s{min(row, 20)}" for row in range(ROWS)]
    schema = load(table(c=labels), shared_inputs="c").schema
    assert [schema.features[at - 1].scale for at in schema.shared_entries] == [0.5] * 21
