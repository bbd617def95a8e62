from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

from hme_cli.families.continuous import Students
from hme_cli.model.schema import Schema, Target
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.modes import find_modes
from hme_cli.prediction.predictive import predict
from tests.model.made import REGRESSIONS, made_inputs, made_model


def mixture(weights, means, width=1.0, remoteness=1.0, **training_range):
    """One row with one target, in units of its own."""
    count = len(weights)
    students = Students(
        np.reshape(means, (1, count, 1)).astype(float),
        np.full((1, count, 1, 1), width**2),
        np.full((1, count), 1000.0),
        np.full((1, count), remoteness),
        Schema((), (Target("t", **training_range),), (0,), (0,)),
    )
    return Mixture(np.arange(count), np.log([weights]), students)


def familiar(model, x):
    """A made model's experts have no rows of their own, so let none count as extrapolating."""
    found = predict(model, x)
    return replace(found, components=replace(found.components, remoteness=0 * found.weights))


def test_separate_peaks_come_heaviest_first_and_are_padded():
    modes = find_modes(mixture([0.3, 0.4, 0.3], [-10, 10, -10.5]), 3)
    np.testing.assert_allclose(modes.values.ravel(), [-10.25, 10, np.nan], atol=1e-4)
    np.testing.assert_allclose(modes.weights.ravel(), [0.6, 0.4, np.nan])


@pytest.mark.parametrize(
    ("weights", "means"),
    [([0.5, 0.5], [0, 1.99]), ([0.55, 0.45], [0, 2.5]), ([0.99, 0.01], [0, 20])],
    ids=["a flat top", "a shallow dip", "a slight peak"],
)
def test_what_is_not_a_second_answer(weights, means):
    modes = find_modes(mixture(weights, means), 2)
    assert np.isnan(modes.weights).tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("remoteness", "count"), [([1, 1], 2), ([1, 10], 1), ([10, 1], 2), ([50, 50], 2)]
)
def test_a_lesser_expert_that_extrapolates_gives_no_answer(remoteness, count):
    modes = find_modes(mixture([0.7, 0.3], [0, 20], remoteness=remoteness), 2)
    assert np.isfinite(modes.weights).sum() == count


@pytest.mark.parametrize(("weights", "count"), [([0.55, 0.45], 2), ([0.85, 0.15], 1)])
def test_close_peaks_are_two_answers_only_if_they_are_rivals(weights, count):
    modes = find_modes(mixture(weights, [0, 0.2], width=0.01), 2)
    assert np.isfinite(modes.weights).sum() == count
    assert modes.values[0, 0, 0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("kind", REGRESSIONS)
def test_an_optimiser_cannot_improve_on_a_mode(kind):
    model = made_model(**REGRESSIONS[kind])
    x = made_inputs(6)
    modes = find_modes(familiar(model, x), 3)
    assert (np.nansum(modes.weights, axis=1) > 0.85).all()
    for row, rank in zip(*np.nonzero(~np.isnan(modes.weights)), strict=True):
        one, mode = predict(model, x[[row]]), modes.values[row, rank]
        best = optimize.minimize(lambda t, one=one: -one.log_density(t[None])[0], mode, tol=1e-6)
        np.testing.assert_allclose(mode, best.x, atol=1e-3)


def test_every_clear_peak_of_a_forest_is_found():
    model, x = made_model(["((EE)(EE))"] * 3, seed=3), made_inputs(40)
    modes, grid, several = find_modes(familiar(model, x), 8), np.linspace(50, 150, 2001), 0
    for row, found in zip(x, modes.values[..., 0], strict=True):
        rows = predict(model, np.tile(row, (len(grid), 1)))
        density = np.exp(rows.log_density(grid[:, None]))
        peaks, facts = signal.find_peaks(density, height=0.4 * density.max(), prominence=0)
        clear = grid[peaks[facts["prominences"] > 0.6 * facts["peak_heights"]]]
        assert np.nanmin(np.abs(clear[:, None] - found), axis=1).max() < 0.05
        several += len(clear) > 1
    assert several >= 10


def test_a_peak_beyond_the_training_targets_is_no_answer():
    two = [0.6, 0.4], [0, 20]
    assert np.isnan(find_modes(mixture(*two, high=14.0), 2).values.ravel()).tolist() == [0, 1]
    assert np.isfinite(find_modes(mixture(*two, high=19.5), 2).values).all()
    both_beyond = mixture([0.6, 0.4], [-20, 20], low=-10.0, high=10.0)
    assert np.isfinite(find_modes(both_beyond, 2).values).all()
