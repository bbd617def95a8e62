"""Hard but ordinary numbers, from the file through `select` to `predict`."""

import json
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from hme_cli.storage.file import load_model
from tests.tables.samples import table

rng = np.random.default_rng(0)
A, B, NOISE = rng.normal(size=(3, 120))
TRUTH = 2 * np.abs(A) + B
Y = TRUTH + 0.1 * NOISE


@pytest.fixture
def fit(hme, saved, tmp_path):
    """Searches up to three experts, and gives the predictions for the training rows."""

    def run(path=None, *options, **columns):
        path = path or saved(table(**{"a": A, "b": B, "y": Y} | columns))
        options = options or ("--target", "y")
        folder = tmp_path / "run"
        search = "--max-experts", 3, "--restarts", 6, "--jobs", 1, "--force", "--out", folder
        notes = hme("select", path, *search, *options).stderr
        summary = json.loads((folder / "summary.json").read_text())
        assert np.isfinite(summary["bound"])
        assert "failed" not in (folder / "runs.csv").read_text()
        model = folder / "model.npz"
        return SimpleNamespace(**summary | predicted(model, path) | {"notes": notes}, model=model)

    def predicted(model, path):
        result = hme("predict", model, path, "--quantiles", "0.05,0.95")
        mean, std, top, _, _, low, high = pl.read_csv(result.stdout_bytes).to_numpy().T
        assert np.isfinite([mean, std, top, low, high]).all()
        assert (std > 0).all()
        assert (low <= high).all()
        return {"mean": mean, "std": std, "low": low, "high": high, "remarks": result.stderr}

    run.predicted = predicted
    return run


def error(found, wanted):
    return np.sqrt(np.mean((found - wanted) ** 2))


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_scales_and_offsets_change_nothing(fit, scale, offset):
    plain = fit()
    moved = fit(a=A * 1e-9, b=B * 1e9 + offset * 1e6, y=Y * scale + offset)
    assert error(plain.mean, TRUTH) < 0.15
    assert moved.bound == pytest.approx(plain.bound, abs=0.01)
    np.testing.assert_allclose((moved.mean - offset) / scale, plain.mean, atol=0.01)
    np.testing.assert_allclose(moved.std / scale, plain.std, atol=0.01)


def test_duplicated_and_collinear_columns(fit):
    result = fit(copy=A, scaled=3 - 2 * B, total=A + B)
    assert error(result.mean, TRUTH) < 0.15
    assert "'a' and 'copy' are duplicates" in result.notes
    assert "'b' and 'scaled' are duplicates" in result.notes


def test_duplicate_rows(fit):
    result = fit(a=np.tile(A[:40], 5), b=np.tile(B[:40], 5), y=np.tile(Y[:40], 5))
    assert result.rows == 200
    assert error(result.mean[:40], TRUTH[:40]) < 0.15
    assert np.median(result.std) > 0.03


def test_more_inputs_than_rows(fit, saved):
    wide = {
        f"x{n}": cells for n, cells in enumerate(np.random.default_rng(1).normal(size=(40, 120)))
    }
    columns = {"a": A, "b": B, "y": Y, **wide}
    result = fit(**{name: cells[:15] for name, cells in columns.items()})
    assert "more inputs than rows" in result.notes
    new = fit.predicted(result.model, saved(table(**{k: v[15:] for k, v in columns.items()})))
    assert error(new["mean"], Y[15:]) < 1.5 * Y.std()
    assert ((new["low"] < Y[15:]) & (Y[15:] < new["high"])).mean() > 0.6


def test_twenty_rows_of_which_two_form_a_cluster(fit):
    apart = np.arange(20) < 2
    y = np.where(apart, -10 + 0.1 * NOISE[:20], A[:20] + 0.1 * NOISE[:20])
    result = fit(a=A[:20] + 12 * apart, b=None, y=y)
    assert error(result.mean[2:], y[2:]) < 0.5
    assert (result.mean[:2] < -5).all()
    assert result.std.max() < 20


def test_a_noise_free_linear_target(fit):
    result = fit(y=3 * A - B + 1)
    assert result.experts == 1
    assert error(result.mean, 3 * A - B + 1) < 1e-4
    assert result.std.max() < 0.02


@pytest.mark.parametrize("size", [1e2, 1e37])
def test_one_gross_outlier_in_the_target(fit, size):
    result = fit(y=np.append(A[:-1] + 0.1 * NOISE[:-1], size))
    assert f"line 121: {size:g} in column 'y' is a gross outlier" in result.notes
    assert error(result.mean, A) < 0.1
    assert np.median(result.high - result.low) < 0.5
    assert np.median(result.std) < 0.5


def test_one_gross_outlier_in_an_input(fit):
    result = fit(b=np.append(B[:-1], 1e6))
    assert "line 121: 1e+06 in column 'b' is a gross outlier" in result.notes
    assert error(result.mean[:-1], TRUTH[:-1]) < 0.2


def test_a_rounded_target(fit):
    result = fit(y=np.round(0.6 * (A + NOISE)))
    assert "rounded to steps of 1" in result.notes
    assert smallest_noise(result) > 0.25


def test_no_expert_collapses_on_wine_quality(fit, public_data):
    result = fit(public_data("tables/winequality-red.csv"), "--target", "quality")
    assert (result.rows, len(result.inputs)) == (1599, 11)
    assert smallest_noise(result) > 0.25


def smallest_noise(result):
    model = load_model(result.model)
    noise = model.trees[0].posterior.noise
    return model.schema.targets[0].scale * np.sqrt(noise.rate.ravel() / noise.shape).min()


def test_a_target_that_is_half_zeros(fit):
    y = np.where(A > 0, 3 + B + 0.1 * NOISE, 0)
    result = fit(y=y)
    assert "is exactly 0 in" in result.notes  # a few values are negative, so 0 is no end
    clear = np.abs(A) > 0.3
    assert error(result.mean[clear], y[clear]) < 0.2


def test_predictions_far_outside_the_training_range(fit, saved):
    result = fit()
    far = fit.predicted(result.model, saved("a,b\n1e3,0\n-1e9,0\n0,1e30\n", "far.csv"))
    assert far["mean"] == pytest.approx([2e3, 2e9, 1e30], rel=0.2)
    assert (far["std"] > 10 * np.median(result.std)).all()
    assert "far outside the training range" in far["remarks"]


def test_an_engine_has_two_branches(fit, hme, saved, public_data):
    result = fit(public_data("tables/NOdata.csv"), "--target", "Equivalence")
    modes = pl.read_csv(hme("predict", result.model, saved("NO\n2\n"), "--modes", 2).stdout_bytes)
    lean, rich = sorted(modes[f"Equivalence_mode{k}"][0] for k in (1, 2))
    assert lean < 0.85 < 1 < rich
