"""Targets: classes, the rounding grid, and row weights."""

from dataclasses import astuple

import numpy as np
import pytest

from hme_cli.tables.features.scaling import grid_step
from tests.tables.samples import ROWS, A, B, Y, changed, cycle, raw, said, table


@pytest.mark.parametrize(
    ("labels", "task", "classes"),
    [
        (["yes", "no"], "auto", ("no", "yes")),
        (["TRUE", "FALSE", "true"], "auto", ("FALSE", "TRUE")),
        (["10", "9", "-1"], "classification", ("-1", "9", "10")),
        (["01", "02"], "classification", ("01", "02")),
        (["1.0", "0.0", "1"], "classification", ("0.0", "1.0")),
        (["5%", "10%"], "classification", ("10%", "5%")),
        (["None", "Some"], "auto", ("None", "Some")),
    ],
)
def test_classes_are_spelt_as_in_training(load, labels, task, classes):
    training = load(table(y=cycle(*labels)), task=task)
    assert training.schema.classes == classes
    assert [classes[int(index)] for index in training.train.t[:2, 0]] == labels[:2]


def test_two_numbers_are_regressed_with_a_hint(load):
    training = load(table(y=cycle(0, 1)))
    assert not training.schema.classes
    assert "--task classification" in said(training)


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        (cycle("cat", "NA"), {}, "a single class, 'cat'"),
        (cycle(1), {"task": "classification"}, "a single class, '1'"),
        (cycle(3.5), {}, "is constant"),
        (cycle(""), {}, "no row with a value of 'y'"),
        (cycle("cat", "dog"), {"task": "regression"}, "line 2: 'cat'"),
        (cycle("cat", "dog"), {"targets": ["y", "b"]}, "a classifier has a single target"),
        (changed(Y, {6: "high"}), {}, "line 8: 'high'"),
        ([f"name {n}!{n}" for n in range(ROWS)], {}, "free text or identifiers"),
    ],
)
def test_targets_that_cannot_be_learnt(refusal, cells, options, cause):
    assert cause in refusal(table(y=cells), **options)


def test_a_row_without_every_target_is_dropped(load):
    training = load(table(y=changed(Y, {0: "NA"}), b=changed(B, {1: ""})), ["y", "b"])
    np.testing.assert_allclose(raw(training, "a"), A[2:])
    assert training.schema.features[0].centre == pytest.approx(A[2:].mean())
    assert "Dropped 2 rows with a missing target" in said(training)


@pytest.mark.parametrize(
    ("rounded", "step"),
    [
        (np.round, 1),
        (lambda v: v.round(1) + 1e6, 0.1),
        (lambda v: 25 * v.round() + 3, 25),
        (lambda v: (np.round(3 * v) / 3).round(2), 1 / 3),
        (lambda v: np.append(v[1:].round(), 0.37), 1),
        (lambda v: 1e-9 * v.round(), 1e-9),
        (lambda v: v, 0),
        (lambda v: np.maximum(v, 0), 0),
        (lambda v: np.tile(v[:100], 4), 0),
    ],
)
def test_the_rounding_grid(rounded, step):
    values = rounded(np.random.default_rng(0).normal(0, 2, 400))
    assert grid_step(values, np.ones(400), values.std()) == pytest.approx(step, rel=0.01, abs=0)


def test_the_grid_can_be_given(load, refusal):
    assert load(table(y=Y.round()), target_steps=[0]).schema.targets[0].step == 0
    assert load(table(), target_steps=[0.5]).schema.targets[0].step == 0.5
    assert "one step for each" in refusal(table(), target_steps=[1, 1])


@pytest.mark.parametrize("y", [Y, Y.round(), np.array(cycle("p", "q", "r"))])
def test_a_weight_equals_that_many_repeats(load, y):
    weights = np.array(cycle(2, 1, 0, 3, 1))
    columns = {
        "a": np.array(changed(A, {0: "", 3: ""})),  # two rows, but enough weight for an indicator
        "b": np.array(cycle("u", "v", "unseen", "w", "u")),
        "y": y,
    }
    weighted = load(table(**columns, w=weights), weights="w")
    repeated = load(table(**{name: np.repeat(c, weights) for name, c in columns.items()}))
    for part in ("features", "targets"):
        pairs = zip(getattr(weighted.schema, part), getattr(repeated.schema, part), strict=True)
        for one, other in pairs:
            assert astuple(one)[:7] == pytest.approx(astuple(other)[:7])
    counts = weighted.train.weights.astype(int)
    np.testing.assert_allclose(weighted.train.x.repeat(counts, 0), repeated.train.x, atol=1e-12)
    np.testing.assert_allclose(weighted.train.t.repeat(counts, 0), repeated.train.t, atol=1e-12)


@pytest.mark.parametrize(
    ("cell", "fault"), [(-1, "negative"), ("", "missing"), ("inf", "infinite")]
)
def test_bad_weights_are_named(refusal, cell, fault):
    message = refusal(table(w=changed(cycle(1), {3: cell})), weights="w")
    assert "line 5" in message
    assert fault in message


def test_weights_that_sum_to_one_get_a_warning(load):
    assert "scales them to average 1" in said(load(table(w=cycle(1 / ROWS)), weights="w"))
