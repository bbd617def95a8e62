"""Columns and cells that are not what they seem: outliers, identifiers, lists and weights."""

import numpy as np
import pytest

from hme_cli.config.data import DataSettings
from hme_cli.tables.features.outliers import find_wild
from hme_cli.tables.training import reread
from tests.tables.samples import ROWS, A, B, Y, changed, cycle, encoded, raw, said, table

RISING = 1000 + np.cumsum(cycle(1, 3, 2, 5))
TAILS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(0, 2.5, n),
    "Pareto": lambda rng, n: rng.pareto(1, n),
    "Student": lambda rng, n: rng.standard_t(2, n),
    "counts": lambda rng, n: rng.negative_binomial(0.3, 0.1, n).astype(float),
    "mostly zeros": lambda rng, n: rng.lognormal(5, 1.5, n) * (rng.random(n) < 0.05),
}


@pytest.mark.parametrize("rows", [50, 1000])
@pytest.mark.parametrize("tail", TAILS)
def test_a_long_tail_is_not_wild(tail, rows):
    rng = np.random.default_rng(0)
    alarms = [find_wild(TAILS[tail](rng, rows), np.ones(rows)) for _ in range(200)]
    assert sum(alarm is not None for alarm in alarms) <= 2


@pytest.mark.parametrize("cells", [[500], [-1e30], [900, 1e6, -900]])
def test_wild_cells_are_found(cells):
    values = np.append(np.random.default_rng(0).normal(50, 10, 300), [np.nan, *cells])
    wild = find_wild(values, np.ones(len(values)))
    assert values[wild.cells].tolist() == cells
    assert (wild.low, wild.high) == (values[:300].min(), values[:300].max())


def test_a_far_value_that_counts_many_times_is_not_wild():
    values = np.append(np.arange(100.0), 1e6)
    assert find_wild(values, np.ones(101))
    assert not find_wild(values, np.append(np.ones(100), 10))


@pytest.mark.parametrize(("family", "first"), [("auto", 1), ("student", 0)])
def test_a_wild_target_does_not_set_the_scale(load, saved, family, first):
    values = changed(Y, {0: 1e5})
    path = saved(table(y=values))
    training = load(path, model={"family": family})
    target = training.schema.targets[0]
    assert (target.centre, target.scale) == pytest.approx((Y[1:].mean(), Y[1:].std()))
    assert "line 2: 100000 in column 'y' is a gross outlier" in said(training)
    for read in (training, reread(DataSettings(str(path)), training.schema)):
        np.testing.assert_array_equal(read.train.t[:, 0], values[first:])
    assert load(path, adapt=False).schema.targets[0].scale == pytest.approx(np.std(values))


def test_a_large_count_with_a_large_exposure_is_not_wild(load):
    text = table(y=changed(range(ROWS), {0: 10**5}), n=changed(B, {0: 10**5}))
    assert not load(text, exposure="n").warnings


def test_a_wild_input_is_taken_as_missing(load, saved):
    path = saved(table(a=changed(A, {0: 1e5})))
    training = load(path)
    np.testing.assert_allclose(raw(training, "a"), changed(A, {0: A[1:].mean()}))
    assert "taken as missing" in said(training)
    again = reread(DataSettings(str(path)), training.schema)
    np.testing.assert_array_equal(again.train.x, training.train.x)
    assert raw(load(path, adapt=False), "a")[0] == pytest.approx(1e5)


def test_a_well_repeated_identifier_is_a_category(load, saved):
    text = table(region_id=cycle(10, 2, 3))
    training = load(text)
    assert [f.level for f in training.schema.features[2:]] == ["2", "3", "10"]
    np.testing.assert_array_equal(encoded(saved(text), training.schema)[0], training.train.x)
    assert load(text, adapt=False).schema.inputs == ("a", "b")


def test_a_serial_number_is_left_out_or_named(load):
    assert "Left out 'CASENUM': an identifier" in said(load(table(CASENUM=RISING)))
    assert "'CASENUM' rises with every row" in said(load(table(CASENUM=RISING), adapt=False))
    assert "'ref' rises with every row" in said(load(table(ref=RISING)))


@pytest.mark.parametrize(("name", "cells"), [("age", RISING), ("depth", range(0, 10 * ROWS, 10))])
def test_a_sorted_measurement_is_not(load, name, cells):
    training = load(table(**{name: cells}))
    assert name in training.schema.inputs
    assert not training.warnings


@pytest.mark.parametrize("lists", [['"1,2"', '"2,3"'], ['"1,2"', '"1,2,3"']])
def test_lists_of_choices_are_categories(load, saved, lists):
    text = table(picks=cycle(1, 2, 3, *lists))
    training = load(text)
    levels = {feature.level for feature in training.schema.features[2:]}
    assert levels == {"1", "2", "3", *(cell.strip('"') for cell in lists)}
    np.testing.assert_array_equal(encoded(saved(text), training.schema)[0], training.train.x)


def test_decimal_commas_beside_points_stay_numbers_with_a_warning(load):
    training = load(table(rating=cycle(1, '"1,5"', 2, '"2,5"')))
    np.testing.assert_allclose(raw(training, "rating")[:4], [1, 1.5, 2, 2.5])
    assert "for lists of choices" in said(training)


def test_survey_weights_get_a_warning_and_can_be_rescaled(load):
    text = table(w=600 * B)
    assert "Weights are counts" in said(load(text, weights="w"))
    training = load(text, weights="w", rescale_weights=True)
    np.testing.assert_allclose(training.train.weights, B / B.mean())
    assert not training.warnings
    assert not load(table(w=cycle(1, 5, 12)), weights="w").warnings


def test_a_capped_target_looks_censored(load, refusal):
    assert "line 4: '3+' in the target 'y' looks censored" in said(
        load(table(y=cycle(1, 2, "3+", "3+")))
    )
    message = refusal(table(y=changed(Y, {1: "<0.5"})))
    assert "line 3: '<0.5' in the target 'y' looks censored" in message
    assert "a column that is -1 in such rows" in message
